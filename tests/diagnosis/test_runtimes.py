"""Asking real runtimes, and never a process that only looks like one."""

import os
import signal
import sys
from collections import defaultdict
from pathlib import Path

import pytest

from rejuv.diagnosis.evidence import Deadline, Source, Tally
from rejuv.diagnosis.leads import leads
from rejuv.diagnosis.runtimes import go, jvm
from rejuv.diagnosis.wording import first_line
from tests.diagnosis.driven import SERVICES, java_service, python_service
from tests.rigs.fetch import built_once, debian, pypi, run

SAMPLES = Path(__file__).with_name("samples")


def test_a_jvms_leaking_class_is_first_by_name(drive, jcmd):
    evidence = drive(java_service()).gather(1000, 2000, runtime=True)
    found = leads(evidence)
    assert (
        first_line(evidence, found) == "heap: +3,000 instances of Leak$Session, about 1 a request"
    )
    assert (found[1].what, found[1].per_request) == ("byte[]", pytest.approx(4096, rel=0.05))
    assert evidence.runtime[-1].tables[Source.INSTANCES].amount("Leak$Product") == 100_000


@pytest.mark.parametrize(
    ("flag", "cause"),
    [
        ("-Xrs", "does not catch SIGQUIT"),
        ("-XX:+DisableAttachMechanism", "does not let tools attach"),
        ("-XX:-UsePerfData", "the JVM was not read"),
    ],
)
def test_a_jvm_that_cannot_be_asked_safely_is_left_alone(drive, jcmd, flag, cause):
    service = drive(java_service(flag))
    assert cause in service.collector.ask_runtime(service.subject, Deadline(60)).notes["runtime"]
    service.serve(1)


def test_a_heap_too_large_for_the_time_allowed_is_not_counted(drive, jcmd, monkeypatch):
    service = drive(java_service())
    monkeypatch.setattr(jvm, "_PAUSE_PER_BYTE", 1.0)
    evidence = service.collector.ask_runtime(service.subject, Deadline(60))
    assert "could pause it for too long" in evidence.notes["runtime"]
    assert not evidence.runtime


def test_a_process_with_a_jvms_names_gets_no_sigquit(drive, jcmd, tmp_path):
    (program := tmp_path / "java").symlink_to(sys.executable)
    script = f"""
import ctypes, signal, threading
signal.signal({signal.SIGQUIT.value}, signal.SIG_DFL)
named = threading.Barrier(4)
def thread(name):
    ctypes.CDLL(None).prctl(15, name); named.wait(); signal.pause()
for name in (b"VM Thread", b"VM Periodic Tas", b"Signal Dispatch"):
    threading.Thread(target=thread, args=(name,), daemon=True).start()
named.wait(); print("ready", flush=True); input(); print("done", flush=True)
"""
    service = drive([program, "-S", "-c", script])
    note = service.collector.ask_runtime(service.subject, Deadline(60)).notes["runtime"]
    assert note.startswith("the JVM was not read")
    service.serve(1)


def test_pythons_threads_are_told_by_stack(drive, tmp_path, monkeypatch):
    service = drive(python_service("threads", tmp_path))
    monkeypatch.setenv("PATH", str(tmp_path))
    missing = service.collector.ask_runtime(service.subject, Deadline(60)).notes["runtime"]
    assert missing == "Python was not read: cannot run py-spy: No such file or directory"

    monkeypatch.undo()
    monkeypatch.setenv("PATH", str(pypi("py-spy==0.4.1") / "bin"))
    evidence = service.gather(10, 20, runtime=True)
    if os.geteuid() and "runtime" in evidence.notes:
        # Yama lets only root read a process that is not its child.
        assert "py-spy ended with exit status 1" in evidence.notes["runtime"]
        return
    lead = leads(evidence)[0]
    assert (lead.what, lead.growth) == ("named retry-N in wait_for_reply()", 30)
    assert next(iter(lead.places)).startswith("at leak.py:")


def test_gos_samples_are_scaled_to_the_heap_that_it_reports():
    tallies = defaultdict(Tally)
    go.count_heap((SAMPLES / "go-1.19-heap.txt").read_text(), tallies)
    go.count_goroutines((SAMPLES / "go-1.19-goroutines.txt").read_text(), tallies)
    heap, goroutines = tallies[Source.HEAP].table(), tallies[Source.GOROUTINES].table()
    assert sum(heap.amounts.values()) == pytest.approx(76476600, rel=0.1)  # its HeapAlloc
    assert heap.amount("objects from main.openSession") == pytest.approx(2500 * 4096, rel=0.15)
    assert sum(goroutines.amounts.values()) == 1004
    assert goroutines.places["in main.idle"] == {"at ./leak.go:23": 1000}


def _build_go(folder):
    (root,) = debian("golang-go").glob("usr/lib/go-1.*")
    settings = {"GOROOT": str(root), "GOCACHE": str(folder / "cache"), "CGO_ENABLED": "0"}
    build = ("build", "-trimpath", "-o", folder / "leak", SERVICES / "leak.go")
    run(root / "bin/go", *build, env=os.environ | settings)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("leak", "first"),
    [("heap", "objects from main.openSession"), ("goroutines", "in main.awaitReply")],
)
def test_a_go_programs_leaking_function_is_first(drive, leak, first):
    service = drive([built_once("go-leak", _build_go) / "leak", leak])
    assert leads(service.gather(1, 1, 1, runtime=True))[0].what == first
