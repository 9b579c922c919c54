"""`rejuv diagnose --now`, with no agent."""

import contextlib
import json
import os

from click.testing import CliRunner

from rejuv.cli import rejuv
from rejuv.diagnosis import on_demand
from rejuv.store.database import FILE_NAME, Database
from rejuv.store.records import Life, TargetState
from tests.diagnosis.driven import python_service
from tests.rigs.daemon import toml


def test_it_watches_once_runs_the_dump_in_advise_mode_and_remembers(drive, tmp_path, monkeypatch):
    service = drive(python_service("sockets", tmp_path))
    (state := tmp_path / "state").mkdir()
    (config := tmp_path / "rejuv.toml").write_text(
        f"state_dir = {toml(state)}\n[targets.web]\npid = {service.process.pid}\n"
        'diagnose.command = ["sh", "-c", "echo $REJUV_TARGET $REJUV_PID"]\n'
        "[targets.gone]\nname = 'no-such-name'\n"
    )
    monkeypatch.setattr(on_demand, "sleep", lambda _seconds: service.serve(10))

    def diagnose(*arguments):
        return CliRunner().invoke(rejuv, ["diagnose", *arguments, "-c", str(config)])

    for arguments, status, cause in (
        (["web"], 1, "--now looks at it"),
        (["wbe"], 2, "web"),
        (["wbe", "--now"], 2, "no target named 'wbe'"),
        (["gone", "--now"], 1, "gone was not found"),
    ):
        refused = diagnose(*arguments)
        assert (refused.exit_code, cause in refused.stderr) == (status, True), refused.output

    first = diagnose("web", "--now")
    assert "watching for 9s" in first.stderr
    assert first.stdout.startswith("web: descriptors: +30 sockets in CLOSE_WAIT\n")
    assert f"+30 to 127.0.0.1:{service.greeting[0]}\n" in first.stdout

    service.serve(10)
    second = diagnose("web", "--now", "--json")
    found = json.loads(second.stdout)
    assert (second.stderr, found["snapshots"], found["leads"][0]["growth"]) == ("", 5, 40)
    with open(found["dump_output"]) as output:  # noqa: PTH123
        assert output.read() == f"web {service.process.pid}\n"

    service.stop()
    assert json.loads(diagnose("web", "--json").stdout) == found


def test_what_root_writes_belongs_to_the_agents_user(tmp_path, monkeypatch):
    owner = 42999 if os.geteuid() == 0 else os.geteuid()
    os.chown(tmp_path, owner, -1)
    monkeypatch.chdir(tmp_path)
    path = on_demand._OwnersFiles(type(tmp_path)("/proc/self/cwd"), "web").write_output("a", "b")
    assert {each.stat().st_uid for each in (path, *path.parents[:2])} == {owner}
    assert os.geteuid() == os.getuid()


def test_a_recorded_target_is_found_by_its_short_name(tmp_path):
    (config := tmp_path / "rejuv.toml").write_text(f"state_dir = {toml(tmp_path)}\n")
    names = ("services/nginx.service", "services/db.service", "containers/db")
    with contextlib.closing(Database(tmp_path / FILE_NAME, writable=True)) as store:
        store.write(TargetState(id=name, target=name, at=1) for name in names)
        store.write(Life(target=name, at=1) for name in names)

    def diagnose(name):
        return CliRunner().invoke(rejuv, ["diagnose", name, "--json", "-c", str(config)])

    assert json.loads(diagnose("nginx").stdout)["target"] == "services/nginx.service"
    assert "could be containers/db or services/db.service" in diagnose("db").stderr
