"""What is kept is private and bounded, and a dump command keeps to its bounds."""

import os
import shutil
import stat
import time
from pathlib import Path

import pytest

from rejuv.config.settings import Diagnose
from rejuv.daemon.diagnoser import _Following
from rejuv.diagnosis import files as files_module
from rejuv.diagnosis.collector import Collector, Subject
from rejuv.diagnosis.evidence import Deadline
from rejuv.diagnosis.files import Files
from rejuv.diagnosis.finding import finding
from rejuv.diagnosis.leads import leads
from rejuv.sense.procfs import Procfs
from rejuv.store.records import Life
from tests.diagnosis.driven import blank, python_service
from tests.rigs.wait import wait_for


def dump(folder, script, seconds=60):
    collector = Collector(blank(), Procfs(), Files(folder, "web"), "life")
    command = ["sh", "-c", script] if isinstance(script, str) else script
    return collector.dump(
        Subject((), {}, None), Diagnose(command=command), {"REJUV_PID": "7"}, Deadline(seconds)
    )


def test_a_dumps_output_is_kept_where_only_the_agents_user_can_read_it(tmp_path):
    evidence = dump(tmp_path, "echo pid $REJUV_PID")
    assert Path(evidence.output).read_text() == "pid 7\n"
    assert {stat.S_IMODE(path.stat().st_mode) for path in tmp_path.rglob("*")} == {0o700, 0o600}


@pytest.mark.parametrize(
    ("script", "note"),
    [
        ("echo hunter2; echo hunter2 >&2; exit 3", "sh ended with exit status 3"),
        ("yes", "sh printed more than 1,048,576 bytes"),
        (["/no/such/dump"], "cannot run /no/such/dump: No such file or directory"),
    ],
)
def test_a_dump_that_fails_or_floods_is_noted_without_its_words(tmp_path, script, note):
    assert dump(tmp_path, script).notes == {"dump": f"the dump failed: {note}"}
    assert sum(path.stat().st_size for path in tmp_path.glob("*/*/*")) < 1000


def test_a_dump_that_hangs_is_killed_with_its_children(tmp_path):
    script = f"trap '' TERM; sleep 600 & echo $! > {tmp_path}/child; wait"
    assert "did not finish within" in dump(tmp_path, script, seconds=1).notes["dump"]
    pid = int((tmp_path / "child").read_text())

    def is_gone():
        try:
            return Procfs().stat(pid).exited
        except OSError:
            return True

    wait_for(is_gone, "the child's end")


def test_with_a_full_disk_nothing_is_dumped_and_the_finding_is_kept_later(
    drive, tmp_path, monkeypatch
):
    files = Files(tmp_path / "state", "web")
    files.state_dir.mkdir()
    service = drive(python_service("sockets", tmp_path), files=files)
    monkeypatch.setattr(files_module, "RESERVE", shutil.disk_usage(tmp_path).total + 1)
    evidence = service.gather(10, 10)
    assert leads(evidence)[0].growth == 20
    assert evidence.notes == {"disk": "the finding cannot be kept: the disk is nearly full"}
    assert "skipped" in dump(files.state_dir, f"touch {files.state_dir}/ran").notes["dump"]
    assert not list(files.state_dir.iterdir())

    monkeypatch.undo()
    service.gather()
    assert (len(files.read("life").snapshots), files.read("life").notes) == (4, {})


def test_the_oldest_files_go_by_count_and_by_size(tmp_path, monkeypatch):
    def write(target, count, size):
        files = Files(tmp_path, target)
        for number in range(count):
            path = files.write_output(str(number), "x" * size)
            os.utime(path, (0, time.time() - 1000 + len(written)))
            written.append(path)
        return sorted(int(path.stem) for path in files.folder.iterdir())

    written = []
    monkeypatch.setattr(files_module, "MOST_BYTES_OF_A_TARGET", 1 << 20)
    monkeypatch.setattr(files_module, "MOST_BYTES", 3 << 19)
    assert write("small", 13, 10) == list(range(3, 13))
    assert write("large", 5, 300 << 10) == [2, 3, 4]
    assert write("larger", 2, 400 << 10) == [0, 1]
    assert [path for path in written if path.exists()] == written[-4:]
    assert not Files(tmp_path, "small").folder.exists()


def test_no_name_of_a_target_leads_out_of_the_folder_or_into_anothers(tmp_path):
    folders = {Files(tmp_path, name).folder for name in ("..", "../..", "a/b", "a_b", "é" * 200)}
    assert {folder.parent for folder in folders} == {tmp_path / "diagnosis"}
    assert len(folders) == 5


def test_the_first_format_still_opens_beside_a_damaged_file(tmp_path):
    files = Files(tmp_path, "web")
    files.folder.mkdir(parents=True)
    content = (Path(__file__).with_name("samples") / "evidence-1.json").read_bytes()
    (files.folder / "whole.json").write_bytes(content)
    (files.folder / "cut.json").write_bytes(content[:100])
    (evidence,) = files.read_all()
    line = finding("web", evidence, [], {}).first_line
    assert line == "descriptors: +20 sockets in CLOSE_WAIT, about 1 a request"


@pytest.mark.parametrize(("end", "most"), [(30 * 86400, 7), (3600, 20)])
def test_a_far_end_draws_few_snapshots_and_a_near_one_several(end, most):
    following, taken = _Following(Life(target="web", at=0), None), 0
    for now in range(0, 3600, 10):
        if following.is_due(now, end):
            following.plan_next(now, end, 50)
            taken += 1
    assert 3 <= taken <= most
