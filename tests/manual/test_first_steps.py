"""What a newcomer types first, taken from the manual. The guest runs the steps for units."""

import os
import shlex
import shutil
import signal
import subprocess

import pytest

from tests.rigs import manual
from tests.rigs.daemon import REJUV, rejuv
from tests.rigs.fetch import ROOT
from tests.rigs.wait import wait_exec, wait_for


@pytest.fixture
def nginx(tmp_path):
    """The name of a running program that no other process has."""
    program = shutil.copy(shutil.which("sleep"), tmp_path / f"web{os.getpid()}")
    with subprocess.Popen([program, "600"]) as process:
        wait_exec(process)
        yield program.name
        process.kill()


def _arguments(line):
    program, *arguments = shlex.split(line.removesuffix("&"))
    assert program == "rejuv"
    return arguments


def test_without_installing(nginx, tmp_path):
    watch, analyze = manual.commands("docs/start.md", "Without installing", {"nginx": nginx})
    with subprocess.Popen([*REJUV, *_arguments(watch)], stdout=subprocess.PIPE, text=True) as view:
        assert any(" memory " in line for line in view.stdout)
        view.send_signal(signal.SIGINT)
    assert view.returncode == 0

    shutil.copy(ROOT / "tests/trend/traces/leak_multidict-6.3.1.csv", tmp_path / "memory.csv")
    assert "aging" in rejuv(*_arguments(analyze), cwd=tmp_path, check=True).stdout
    assert "<svg" in (tmp_path / "report.html").read_text()


def test_the_agent_by_hand(nginx, tmp_path):
    text = manual.recipe("docs/start.md", "Run the agent by hand", {"nginx": nginx})
    (tmp_path / "rejuv.toml").write_text(f'listen = "127.0.0.1:0"\n{text}')
    check, run, explain = map(_arguments, manual.commands("docs/start.md", "Run the agent by hand"))
    home = {key: value for key, value in os.environ.items() if key != "STATE_DIRECTORY"}
    here = {"cwd": tmp_path, "env": home | {"XDG_STATE_HOME": str(tmp_path)}}
    assert "is valid: 1 target" in rejuv(*check, check=True, **here).stdout
    with subprocess.Popen([*REJUV, *run], stderr=subprocess.PIPE, text=True, **here) as agent:
        try:
            assert any("watching PID" in line for line in agent.stderr)
            assert wait_for(lambda: rejuv(*explain, **here).stdout, "it").startswith("Aging: ")
        finally:
            agent.terminate()
    assert agent.returncode == 0
