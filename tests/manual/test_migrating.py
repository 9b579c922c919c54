"""The recipes that restart through another supervisor, against that supervisor."""

import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.rigs import fetch, manual
from tests.rigs.daemon import SERVICE
from tests.rigs.runtimes import node_environment
from tests.rigs.wait import wait_for

pytestmark = pytest.mark.slow
QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}


@contextmanager
def _running(command, environment):
    with subprocess.Popen(command, env=environment, **QUIET) as supervisor:
        try:
            yield
        finally:
            supervisor.terminate()


def _assert_restarts(rig, text, name, environment):
    daemon = rig.daemon(text, start=False).start(env=environment)
    old = daemon.wait_for(lambda: daemon.status(name)["pid"], "the service")
    daemon.now(name)
    (ended,) = daemon.wait_event("outcome")
    assert ended["outcome"] == "success", ended["message"]
    assert daemon.status(name)["pid"] not in (old, None)


def test_monit(rig):
    folder, environment = rig.folder, fetch.debian_environment(fetch.debian("monit"))
    pidfile, control = folder / "web.pid", folder / "monitrc"
    lines = [
        "set daemon 1",
        *(f"set {name}file {folder}/monit.{name}" for name in ("pid", "id", "state")),
        f"set httpd unixsocket {folder}/monit.sock allow admin:test",
        f"check process web with pidfile {pidfile}",
        f"start program = \"/bin/sh -c '{sys.executable} {SERVICE} --pidfile {pidfile} &'\"",
        f"stop program = \"/bin/sh -c 'kill $(cat {pidfile})'\"",
    ]
    control.write_text("\n".join(lines) + "\n")
    control.chmod(0o600)
    swaps = {"/run/web.pid": pidfile, '["monit",': f'["monit", "-c", "{control}",'}
    with _running(["monit", "-I", "-c", control], environment):
        try:
            wait_for(pidfile.exists, "monit to start the service")
            text = manual.recipe("docs/migrating.md", "monit", swaps)
            _assert_restarts(rig, text, "web", environment)
        finally:
            subprocess.run(["monit", "-c", control, "stop", "web"], env=environment, **QUIET)
            last = Path(f"/proc/{int(pidfile.read_text())}/exe")
            wait_for(lambda: not last.exists(), "monit to stop the service")


def test_supervisor(rig):
    folder, library = rig.folder, fetch.pypi("supervisor==4.3.0")
    environment = os.environ | {
        "PYTHONPATH": str(library),
        "PATH": f"{library}/bin{os.pathsep}{os.environ['PATH']}",
    }
    worker, control = folder / "worker.py", folder / "supervisord.conf"
    worker.write_text("import time\ntime.sleep(600)\n")
    lines = [
        f"[supervisord]\nnodaemon=true\nlogfile={folder}/log\npidfile={folder}/supervisord.pid",
        f"childlogdir={folder}",
        f"[unix_http_server]\nfile={folder}/s.sock",
        f"[supervisorctl]\nserverurl=unix://{folder}/s.sock",
        "[rpcinterface:supervisor]",
        "supervisor.rpcinterface_factory=supervisor.rpcinterface:make_main_rpcinterface",
        f"[program:worker]\ncommand={sys.executable} {worker}",
    ]
    control.write_text("\n".join(lines))
    swaps = {"/srv/app": folder, '["supervisorctl",': f'["supervisorctl", "-c", "{control}",'}
    with _running(["supervisord", "-c", control], environment):
        text = manual.recipe("docs/migrating.md", "supervisor's memmon", swaps)
        _assert_restarts(rig, text, "worker", environment)


def test_pm2(rig):
    home, app = rig.folder / "pm2", rig.folder / "api.js"
    # The variable and the file keep pm2 from reporting its version to its makers.
    environment = node_environment() | {"PM2_HOME": str(home), "PM2_DISABLE_VERSION_CHECK": "1"}
    home.mkdir()
    (home / "touch").touch()
    app.write_text("setInterval(() => {}, 1000)")
    try:
        subprocess.run(["pm2", "start", app], env=environment, check=True, **QUIET)
        text = manual.recipe("docs/migrating.md", "pm2", {"/home/app/.pm2": home})
        _assert_restarts(rig, text, "api", environment)
    finally:
        subprocess.run(["pm2", "kill"], env=environment, **QUIET)
