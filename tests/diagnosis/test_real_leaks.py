"""The right lead comes first, for real leaks that sit beside larger steady use."""

import os
import re
import sys

import msgspec
import psutil
import pytest

from rejuv.diagnosis import snapshot
from rejuv.diagnosis.collector import Subject
from rejuv.diagnosis.evidence import Deadline, Source
from rejuv.diagnosis.leads import leads
from rejuv.diagnosis.wording import first_line
from rejuv.sense.procfs import Procfs
from tests.diagnosis.driven import python_service
from tests.rigs.fetch import pypi

UNEVEN = (4, 10, 2, 8)


@pytest.mark.parametrize(
    ("leak", "line", "place"),
    [
        ("sockets", "descriptors: +24 sockets in CLOSE_WAIT, about 1", "to 127.0.0.1:{port}"),
        ("deleted", "descriptors: +24 deleted files, about 1", "in {folder}/spool"),
        ("threads", "threads: +24 named retry-N, about 1", None),
        ("zombies", "children: +24 zombies of convert, about 1", None),
        ("children", "children: +24 running convert, about 1", None),
        ("segments", "memory: +6 MiB in shared memory, about 256 KiB", "/dev/zero (deleted)"),
        ("memfd", "memory: +6 MiB in shared memory, about 256 KiB", "/memfd:frames (deleted)"),
    ],
)
def test_the_leak_is_first(drive, tmp_path, leak, line, place):
    service = drive(python_service(leak, tmp_path))
    evidence = service.gather(*UNEVEN)
    found = leads(evidence)
    assert first_line(evidence, found) == f"{line} a request"
    places = [place.format(port=service.greeting[0], folder=tmp_path)] if place else []
    assert list(found[0].places) == places
    assert not evidence.notes


def test_one_worker_of_a_pool_is_named_though_another_is_larger(drive, tmp_path):
    service = drive(python_service("worker", tmp_path))
    evidence = service.gather(*UNEVEN)
    pid = service.greeting[1]
    expected = rf"memory: \+12(\.\d)? MiB in .*, in one of 3 worker workers \(PID {pid}\), about 5"
    assert re.match(expected, first_line(evidence, leads(evidence)))
    assert max(evidence.snapshots[-1].processes, key=lambda each: each.memory).pid != int(pid)


def test_multidict_is_told_with_its_rate_for_each_request_and_its_fix_is_clean(drive, tmp_path):
    def run(release):
        path = {"PYTHONPATH": str(pypi(f"multidict=={release}"))}
        service = drive(python_service("multidict", tmp_path), path)
        service.serve(500)
        process = psutil.Process(service.process.pid)
        before = process.memory_info().rss
        evidence = service.gather(1000, 3000, 500, 2000)
        return leads(evidence), (process.memory_info().rss - before) / 6500

    (lead, *_), measured = run("6.3.1")
    assert (lead.resource, lead.steady) == ("memory", True)
    assert measured > 1000
    assert lead.per_request == pytest.approx(measured, rel=0.05)
    assert run("6.4.4")[0] == []


def test_use_that_comes_and_goes_is_no_lead(drive, tmp_path):
    evidence = drive(python_service("nothing", tmp_path)).gather(*[3] * 7)
    assert (
        len({s.tables[Source.DESCRIPTORS].amount("Unix sockets") for s in evidence.snapshots}) > 2
    )
    assert first_line(evidence, leads(evidence)) == "nothing stands out"


def test_no_secret_is_kept_and_paths_are_told_only_on_request(drive, tmp_path):
    folder = tmp_path / "tenant\x1b[2J\n<b>\udcff"
    folder.mkdir()
    command = python_service("deleted", folder, "--password", "hunter2")
    evidence = drive(command, {"TOKEN": "swordfish"}).gather(*UNEVEN)
    assert not re.search(rb"hunter2|swordfish", msgspec.json.encode(evidence))
    assert "tenant" not in first_line(evidence, leads(evidence))
    assert r"tenant\x1b[2J\n<b>\udcff/spool" in first_line(
        evidence, leads(evidence), show_paths=True
    )


def test_with_no_right_to_look_inside_the_sockets_of_its_user_still_tell(
    drive, tmp_path, monkeypatch
):
    """The kernel refuses these to the shipped unit. Only root can be two users, so it is acted."""
    as_root = os.geteuid() == 0
    user = ("--user", 43000 + os.getpid() % 1000) if as_root else ()
    service = drive(python_service("sockets", tmp_path, *user))
    if as_root:
        os.seteuid(42999)
    else:
        monkeypatch.setattr(os, "readlink", _refuse)
    try:
        evidence = service.gather(*UNEVEN)
    finally:
        os.seteuid(os.getuid())
    lead = leads(evidence)[0]
    assert (lead.resource, lead.growth) == ("descriptors", 24)
    # A user who is not root has other sockets, and then the kind may not be told.
    assert lead.what == "sockets in CLOSE_WAIT (its user's)" or not as_root
    assert "CAP_SYS_PTRACE" in evidence.notes["descriptors"]


def _refuse(_path):
    raise PermissionError


def test_a_table_that_there_is_no_time_to_finish_is_left_out_whole(drive, tmp_path):
    class Countdown(Deadline):
        checks = 0

        def check(self):
            self.checks += sys._getframe(1).f_code.co_name == "links"
            if self.checks > 50:
                raise TimeoutError

    service = drive(python_service("nothing", tmp_path))
    taken, notes = snapshot.take(Procfs(), [service.identity], Countdown(60))
    assert notes["descriptors"] == "there was no time to read its descriptors"
    assert Source.THREADS in taken.tables
    assert not {Source.DESCRIPTORS, Source.MAPPINGS} & taken.tables.keys()


def test_what_was_gathered_outlasts_the_process_and_a_reused_pid_is_not_read(drive, tmp_path):
    service = drive(python_service("sockets", tmp_path))
    before = service.gather(*UNEVEN)
    other = service.identity._replace(ticks=service.identity.ticks + 1)
    assert service.collector.snapshot(Subject([other], {}, 99), Deadline(60)) == before
    service.stop()
    assert service.collector.snapshot(service.subject, Deadline(60)) == before


def test_a_host_is_told_by_the_names_of_its_processes(drive, tmp_path):
    (program := tmp_path / f"leak{os.getpid()}").symlink_to(sys.executable)
    service = drive([program, *python_service("deleted", tmp_path)[1:]])
    counts = []
    for requests in (0, 24):
        service.serve(requests)
        taken, _ = snapshot.take(Procfs(), None, Deadline(60))
        counts.append(
            taken.tables[Source.DESCRIPTOR_TOTALS].amount(f"of processes named {program.name}")
        )
    assert counts[1] - counts[0] == 24
    assert taken.tables[Source.MEMORY_TOTALS].amount("the kernel's slabs") > 0
