import json
import os
import pty
import signal
import subprocess
import sys
from contextlib import contextmanager

import psutil
import pytest
from click.testing import CliRunner

from rejuv.cli import rejuv
from tests.rigs.daemon import REJUV
from tests.rigs.wait import wait_exec, wait_for


@pytest.fixture
def watch(tmp_path):
    """Starts `rejuv watch`, and checks afterwards that it left nothing behind."""
    home = tmp_path / "home"
    home.mkdir()
    environment = os.environ | {"TMPDIR": str(home), "HOME": str(home), "TERM": "xterm"}

    @contextmanager
    def start(*arguments, stdout=subprocess.PIPE):
        command = [*REJUV, "watch", "--interval", "100ms", *map(str, arguments)]
        streams = {"stdout": stdout, "stderr": subprocess.PIPE, "text": True}
        with subprocess.Popen(command, env=environment, cwd=home, **streams) as process:
            try:
                yield process
                process.wait(60)
            finally:
                process.kill()
            assert process.stderr.read() == ""
        assert not list(home.iterdir())

    return start


def _read_until(lines, words):
    text = ""
    for line in lines:
        text += line
        if words in text:
            return text
    raise AssertionError(f"it ended without {words!r}:\n{text}")


def test_piped_it_advises_touches_nothing_and_ends_with_its_pid(rig, watch):
    service = rig.service("--leak", "fds", "--rate", 20, supervised=False)
    with watch(service.pid, "--limit", "fds=160") as watcher:
        text = _read_until(watcher.stdout, "advice: cold")
        assert not psutil.Process(watcher.pid).net_connections("inet")
        assert service.process.poll() is None
        service.stop()
        text += watcher.stdout.read()
    assert watcher.returncode == 0
    assert " of 160, " in text
    assert "\x1b" not in text
    assert text.endswith(f"PID {service.pid} has exited\n")


def test_on_a_terminal_it_redraws_and_ctrl_c_restores_the_cursor(rig, watch):
    ours, theirs = pty.openpty()
    with os.fdopen(ours, encoding="utf-8") as screen:
        with watch(rig.service().pid, "--limit", "1GiB", stdout=theirs) as watcher:
            text = _read_until(screen, "over the last")
            watcher.send_signal(signal.SIGINT)
            _read_until(_letters(screen), "\x1b[?25h")
        os.close(theirs)
    assert watcher.returncode == 0
    assert " of 1 GiB" in text
    assert "\x1b[2K" in text


def _letters(stream):
    return iter(lambda: stream.read(1), "")


def test_a_name_is_followed_through_a_restart_until_the_pipe_closes(tmp_path, watch):
    program = tmp_path / f"svc-{os.urandom(4).hex()}"
    program.symlink_to(sys.executable)

    @contextmanager
    def running():
        with subprocess.Popen([program, "-c", "open(0).read()"], stdin=subprocess.PIPE) as process:
            yield wait_exec(process)

    with running() as first, watch("--name", program.name, "--json") as watcher:
        assert json.loads(watcher.stdout.readline())["pid"] == first.pid
        first.kill()
        _read_until(watcher.stdout, '"state":"missing"')
        with running() as second:
            _read_until(watcher.stdout, f'"pid":{second.pid},')
            watcher.stdout.close()
            wait_for(lambda: watcher.poll() is not None, "it to notice the closed pipe")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("", "give one of"),
        ("7 --name web", "give one of"),
        ("nginx", "put --name or --unit before it"),
        ("4194304", "no process has PID 4194304"),
        ("--name no-such-program", "no process is named"),
        ("7 --limit fd=3", "did you mean 'fds'"),
        ("7 --limit lots", "--limit: expected a number or a size"),
        ("7 --limit 0", "above 0"),
        ("7 --interval soon", "--interval: expected a duration"),
    ],
)
def test_bad_input_is_named(arguments, cause):
    result = CliRunner().invoke(rejuv, ["watch", *arguments.split()])
    assert result.exit_code == 2
    assert cause in result.stderr
