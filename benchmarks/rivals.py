"""Other ways to watch a crowd. Each has a `pid` to charge, and sweeps once when it is told to."""

import os
import signal
import subprocess
from contextlib import ExitStack, contextmanager, suppress
from typing import NamedTuple

import psutil

from benchmarks.crowd import cpu_seconds
from tests.rigs.daemon import fetch
from tests.rigs.fetch import debian, debian_environment
from tests.rigs.wait import free_port, wait_for

# The signals that rejuv reads by default. With no program and in passive mode, it cannot act.
_MONIT_CHECK = """check process {path.stem} with pidfile {path}
  mode passive
  if total memory > 100 GB then alert
  if threads > 10000 then alert
  if total filedescriptors > 10000 then alert
"""


class Rival(NamedTuple):
    pid: int
    sweep: object


@contextmanager
def _running(program, *arguments):
    tree = debian("monit", "prometheus-process-exporter")
    process = subprocess.Popen(
        [tree / "usr/bin" / program, *arguments],
        env=debian_environment(tree),
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    try:
        yield process
    finally:
        process.kill()
        process.wait()


def _wait_until_idle(pid, since):
    seen = since

    def is_idle():
        nonlocal seen
        before, seen = seen, cpu_seconds(pid)
        return since < before == seen and psutil.Process(pid).status() == psutil.STATUS_SLEEPING

    wait_for(is_idle, "monit to finish its cycle", timeout=600, every=0.025)


@contextmanager
def monit(folder, crowd):
    control, log = folder / "monitrc", folder / "monit.log"
    files = "".join(f"set {name}file {folder}/monit.{name}\n" for name in ("pid", "id", "state"))
    checks = "".join(_MONIT_CHECK.format(path=path) for path in crowd.pidfiles)
    control.write_text(f"set daemon 86400\nset log {log}\n{files}{checks}")
    control.chmod(0o600)
    with _running("monit", "-I", "-c", control) as process:

        def sweep():
            before = cpu_seconds(process.pid)
            process.send_signal(signal.SIGUSR1)
            _wait_until_idle(process.pid, before)

        wait_for(lambda: log.exists() and " started" in log.read_text(), "monit to start", 600)
        _wait_until_idle(process.pid, 0)
        yield Rival(process.pid, sweep)
    assert "not running" not in log.read_text(), "monit missed a target"


@contextmanager
def process_exporter(folder, crowd):
    config, address = folder / "exporter.yml", f"127.0.0.1:{free_port()}"
    names = f"[{crowd.name}s, {crowd.name}m]"
    config.write_text(f'process_names: [{{name: "{{{{.PID}}}}", comm: {names}}}]\n')
    arguments = "-config.path", config, "-web.listen-address", address
    with _running("prometheus-process-exporter", *arguments) as process:

        def sweep():
            with suppress(OSError):
                return fetch(f"http://{address}/metrics")

        page = wait_for(sweep, "process-exporter to start", 600)
        assert page.count("\nnamedprocess_namegroup_num_procs{") == len(crowd.pidfiles)
        yield Rival(process.pid, sweep)


@contextmanager
def floor(folder, crowd):
    """The least that Python can do: read a kept-open stat file a target, and decide nothing."""
    with ExitStack() as stack:
        files = []
        for process in crowd.processes.values():
            files.append(os.open(f"/proc/{process.pid}/stat", os.O_RDONLY))
            stack.callback(os.close, files[-1])

        def sweep():
            rows = (os.pread(file, 1024, 0).rpartition(b")")[2].split() for file in files)
            return [(int(row[17]), int(row[21])) for row in rows]

        yield Rival(os.getpid(), sweep)
