"""Finding real processes."""

import contextlib
import errno
import os
import shutil
import subprocess
import sys
import time
import uuid

import pytest

from rejuv.act.signals import SignalError, send_signal
from rejuv.config.settings import Target
from rejuv.sense.instance import AmbiguousError, NotFoundError
from rejuv.sense.locate import locator_for
from rejuv.sense.machine import Machine
from rejuv.sense.procfs import Procfs
from tests.rigs.wait import wait_exec, wait_for


def find(**selector):
    return locator_for(Target(**selector), Machine()).find()


@pytest.fixture
def spawn():
    started = []

    def start(*command):
        started.append(subprocess.Popen(command, stdin=subprocess.PIPE))
        return wait_exec(started[-1])

    yield start
    for process in started:
        process.stdin.close()
        process.kill()
        process.wait()


def test_workers_are_no_ambiguity_but_a_look_alike_is(rig, spawn):
    service = rig.service("--workers", 3)
    pattern = str(service.pidfile)
    assert find(cmdline=pattern).process.pid == service.pid
    health_check = spawn(sys.executable, "-c", "input()", pattern)
    with pytest.raises(AmbiguousError, match=f"{health_check.pid}"):
        find(cmdline=pattern)


def test_a_wrapper_is_not_taken_for_the_service_that_it_names(spawn):
    mark = uuid.uuid4().hex
    spawn("sh", "-c", f"{sys.executable} -c 'import sys; sys.stdin.read()' {mark}; true")

    def is_refused():
        try:
            find(cmdline=mark)
        except AmbiguousError:
            return True

    assert wait_for(is_refused, "both to be seen")


def test_a_name_longer_than_the_kernel_keeps_is_matched_whole(tmp_path, spawn):
    stem = uuid.uuid4().hex
    script = tmp_path / f"{stem}-one"
    script.write_text(f"#!{shutil.which('sh')}\nread line\n")
    script.chmod(0o755)
    process = spawn(script)
    assert find(name=f"{stem}-one").process.pid == process.pid
    with pytest.raises(NotFoundError, match="no process is named"):
        find(name=f"{stem}-two")


def test_the_agent_never_selects_or_signals_itself():
    with pytest.raises(NotFoundError, match="the agent itself"):
        find(pid=os.getpid())
    with pytest.raises(SignalError, match="never signalled"):
        send_signal(Procfs().identify(os.getpid()), 0)


@pytest.mark.parametrize("call", ["os.pidfd_open", "signal.pidfd_send_signal"])
@pytest.mark.parametrize("fault", [None, "absent", errno.ENOSYS, errno.EPERM])
def test_a_signal_reaches_that_very_process_with_or_without_pidfds(spawn, monkeypatch, call, fault):
    def refuse(*_):
        raise OSError(fault, os.strerror(fault))

    if fault == "absent":
        monkeypatch.delattr(call, raising=False)
    elif fault:
        monkeypatch.setattr(call, refuse, raising=False)
    process = spawn("cat")
    with contextlib.closing(find(pid=process.pid)) as instance:
        assert instance.read()["threads"] == 1
    identity = Procfs().identify(process.pid)
    for other in (identity._replace(ticks=identity.ticks - 1), identity._replace(boot_id="old")):
        with pytest.raises(SignalError, match="no longer the target"):
            send_signal(other, 15)
    send_signal(identity, 9)
    assert process.wait() == -9


def test_a_stale_pidfile_is_refused_but_a_clock_step_does_not_make_it_stale(
    tmp_path, spawn, monkeypatch
):
    pidfile = tmp_path / "service.pid"
    pidfile.write_text(f"{spawn('cat').pid}\n")
    locator = locator_for(Target(pidfile=str(pidfile)), Machine())
    real_time = time.time
    with monkeypatch.context() as patch:
        patch.setattr(time, "time", lambda: real_time() + 3600)
        assert locator.find().process.pid == int(pidfile.read_text())

    os.utime(pidfile, (0, time.time() - 60))
    with pytest.raises(NotFoundError, match="is stale"):
        find(pidfile=str(pidfile))


@pytest.mark.parametrize("content", ["", "0", "-1", "12abc", "9" * 30])
def test_a_pidfile_that_holds_no_pid(tmp_path, content):
    (tmp_path / "p").write_text(content)
    with pytest.raises(NotFoundError, match="does not hold a PID"):
        find(pidfile=str(tmp_path / "p"))


@pytest.mark.parametrize(("number", "failed"), [(9, True), (15, False)])
def test_a_zombie_has_exited_and_tells_why(spawn, number, failed):
    process = spawn("cat")
    instance = find(pid=process.pid)
    assert instance.read()["threads"] == 1
    process.send_signal(number)
    os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOWAIT)

    assert instance.read() is None
    assert instance.exit().failed == failed
    instance.close()
    with pytest.raises(NotFoundError, match="has exited"):
        find(pid=process.pid)


def test_a_process_has_ended_for_everyone_once_it_begins_to_free_its_memory(spawn):
    # Page tables alone, which take a while to free.
    code = "import mmap; m = mmap.mmap(-1, 2 << 30, mmap.MAP_PRIVATE, mmap.PROT_READ)\n"
    code += "m.madvise(mmap.MADV_NOHUGEPAGE); m[::4096]; input(); import os; os._exit(3)"
    process = spawn(sys.executable, "-c", code)
    with contextlib.closing(find(pid=process.pid)) as instance:
        assert instance.read()
        process.stdin.write(b"\n")
        process.stdin.flush()
        wait_for(lambda: instance.read() is None, "its end", every=0.001)
        with pytest.raises(NotFoundError, match="has exited"):
            find(pid=process.pid)
        assert instance.exit().detail == "exit status 3"


def test_a_process_whose_first_thread_has_exited_runs_on(spawn):
    code = "import ctypes, threading; threading.Thread(target=input).start()\n"
    process = spawn(sys.executable, "-c", code + "ctypes.CDLL(None).pthread_exit(0)")
    wait_for(lambda: b") Z " in Procfs().read(f"{process.pid}/stat"), "its first thread to exit")
    with contextlib.closing(find(pid=process.pid)) as instance:
        assert instance.read()["memory"] > 0
