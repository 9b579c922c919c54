"""What a newcomer gets wrong on the command line, and whether the message shows the way out."""

import json
import re

import psutil
import pytest
from click.testing import CliRunner

from rejuv.act import polkit
from rejuv.cli import rejuv, status
from rejuv.config import load
from rejuv.daemon import protocol
from rejuv.errors import InputError
from tests.rigs.server import reply, serving
from tests.show import examples


def _run(*arguments):
    return CliRunner().invoke(rejuv, list(map(str, arguments)))


@pytest.fixture
def default(tmp_path, monkeypatch):
    """Stands in for the system service's configuration."""
    path = tmp_path / "rejuv.toml"
    for module in (polkit, status, load):
        monkeypatch.setattr(module, "DEFAULT_PATH", path)
    monkeypatch.setattr(polkit, "RULE_FILE", tmp_path / "50-rejuv.rules")
    monkeypatch.setattr(load, "SYSTEM_STATE_DIR", tmp_path)
    monkeypatch.delenv("STATE_DIRECTORY", raising=False)
    return path


@pytest.mark.parametrize(("word", "hint"), [("analyse", "mean 'analyze'"), ("reload", "SIGHUP")])
def test_a_command_that_does_not_exist(word, hint):
    result = _run(word)
    assert (result.exit_code, hint in result.stderr) == (2, True)


def test_a_forgotten_configuration(default):
    with pytest.raises(InputError, match="with -c FILE"):
        load.load(default)


def test_the_service_is_found_from_its_own_folder(default, monkeypatch):
    default.touch()
    monkeypatch.chdir(default.parent)
    assert load.state_dir(default.relative_to(default.parent)) == default.parent


def test_a_size_with_no_unit(default, rig):
    service = rig.service()
    for limit, code in (("512", 1), ('"512GiB"', 0)):
        default.write_text(f"[targets.web]\npid = {service.pid}\nsignals.memory.limit = {limit}")
        result = _run("check", "-c", default)
        assert (result.exit_code, "past its limit" in result.stdout) == (code, bool(code))


def test_a_file_with_no_target(default):
    default.touch()
    result = _run("check", "-c", default)
    assert (result.exit_code, "warning: no target" in result.stderr) == (0, True)


def test_check_shows_where_a_hooks_arguments_are_split(default, rig):
    hook = 'cold.command = ["env", "restart web", "now"]'
    default.write_text(f"[targets.web]\npid = {rig.service().pid}\n{hook}")
    assert "run env 'restart web' now\n" in _run("check", "-c", default).stdout


def test_check_finds_a_variable_that_no_shell_will_expand_and_a_mistyped_path(default, rig):
    with serving(reply("", 404)) as app:
        hook = f'cold.command = ["echo", "$REJUV_PID"]\nready.http = "{app.url}/helth?key=secret"'
        default.write_text(f"[targets.web]\npid = {rig.service().pid}\n{hook}")
        shown = _run("check", "-c", default).stdout
    assert "no shell expands $REJUV_PID" in shown
    assert "/helth" in shown
    assert "secret" not in shown


def test_check_names_the_worker_that_would_be_recycled(default, rig):
    master = rig.service("--workers", 2).pid
    default.write_text(f'[targets.web]\npid = {master}\nworkers.signal = "QUIT"')
    shown = _run("check", "-c", default).stdout
    pid = re.search(r"workers hook +send SIGQUIT to the most worn of 2, now PID (\d+)", shown)[1]
    assert psutil.Process(int(pid)).ppid() == master


def test_a_container_whose_engine_is_not_running(default, monkeypatch):
    socket = default.with_name("absent.sock")
    for variable in ("DOCKER_HOST", "CONTAINER_HOST"):
        monkeypatch.setenv(variable, f"unix://{socket}")
    default.write_text('[targets.web]\ncontainer = "web"')
    checked, watched = _run("check", "-c", default), _run("watch", "--container", "web")
    assert (checked.exit_code, str(socket) in checked.stdout) == (1, True)
    assert "restart it through its engine" in checked.stdout
    assert (watched.exit_code, str(socket) in watched.stderr) == (2, True)


def test_check_prints_scraped_bytes_as_bytes(default):
    with serving(reply("cache_bytes 3145728\n")) as app:
        source = f'{{ url = "{app.url}", metric = "cache_bytes" }}'
        default.write_text(f"[targets.web]\nsignals.cache.scrape = {source}")
        assert re.search(r"cache +3 MiB\n", _run("check", "-c", default).stdout)


@pytest.mark.parametrize(
    "text", ['[targets."a\\u001b]0;b\\u0007"]\nhost = true', '[targets.a]\n"\\u009b2J" = 1']
)
def test_an_error_sends_no_escapes_to_the_terminal(default, text):
    odd = default.with_name("\x1b[2J.toml")
    odd.write_text(text)
    result = _run("check", "-c", odd)
    assert (result.exit_code, result.stderr.rstrip("\n").isprintable()) == (2, True)


def test_a_forgotten_polkit_rule(default, monkeypatch, rig):
    service = rig.service()
    rule = polkit.RULE_FILE
    systemctl = default.with_name("systemctl")
    systemctl.touch(0o755)
    default.write_text(
        f'[targets.web]\npid = {service.pid}\nmode = "enforce"\n'
        f'cold.command = ["{systemctl}", "restart", "web@*.service"]'
    )
    rule.write_text("// No target needs a rule.\n")
    result = _run("check", "-c", default)
    assert (result.exit_code, "systemctl reload rejuv" in result.stderr) == (1, True)
    monkeypatch.setattr(protocol, "send", lambda *_: examples.agent())
    assert "warning: The polkit rule" in _run("status", "-c", default).stdout
    assert json.loads(_run("status", "-c", default, "--json").stdout)
    rule.write_text(_run("check", "-c", default, "--polkit").stdout)
    assert _run("check", "-c", default).exit_code == 0
    assert "polkit" not in _run("status", "-c", default).output
