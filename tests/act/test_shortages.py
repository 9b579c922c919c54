"""When a thread cannot be started, or the agent dies with a hook in hand."""

import queue
import subprocess
import sys
import threading

from rejuv import workers
from rejuv.daemon.loop import Loop, NoThreadError
from rejuv.sense.procfs import ProcessId, Procfs
from tests.rigs.wait import wait_for

HOLD_AND_DIE = """
import os, sys
from rejuv.act import hooks
from rejuv.config.settings import Hook
print(hooks.prepare(Hook(command=("touch", sys.argv[1])), {}, None).process, flush=True)
os.kill(os.getpid(), 9)
"""


def no_thread(_):
    raise RuntimeError("can't start new thread")


def test_a_job_that_gets_no_thread_fails_at_once_and_never_runs(monkeypatch):
    loop, pool, results = Loop(), workers.Workers("test", 4), []
    with monkeypatch.context() as shortage:
        shortage.setattr(threading.Thread, "start", no_thread)
        loop.offload(pool, lambda: results.append("ran"), results.append, results.append)
    loop.offload(pool, lambda: "later", results.append, results.append)
    wait_for(lambda: loop.serve(0) or "later" in results, "the second job")
    assert (type(results[0]), results[1:]) == (NoThreadError, ["later"])


def test_a_job_that_may_wait_runs_once_the_shortage_is_over(monkeypatch):
    pool, done = workers.Workers("test", 4), queue.SimpleQueue()
    with monkeypatch.context() as shortage:
        shortage.setattr(threading.Thread, "start", no_thread)
        pool.submit(lambda: done.put(True))
        workers.retry_waiting_jobs()
    assert done.empty()
    workers.retry_waiting_jobs()
    assert done.get(timeout=60)


def test_a_hook_whose_agent_dies_before_letting_it_go_never_runs(tmp_path):
    command = [sys.executable, "-c", HOLD_AND_DIE, tmp_path / "ran"]
    held = ProcessId.parse(subprocess.run(command, capture_output=True, text=True).stdout.strip())
    wait_for(lambda: not Procfs().is_running(held), "the held hook to exit")
    assert not (tmp_path / "ran").exists()
