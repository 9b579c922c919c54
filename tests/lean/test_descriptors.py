import functools
import signal

import psutil

from benchmarks.crowd import Crowd, limit_descriptors

TARGETS = 100


def test_with_fewer_descriptors_than_targets_the_agent_sees_the_same(rig, tmp_path):
    def readings(daemon):
        return {
            one["name"]: (one["readings"], one["problems"]) for one in daemon.status()["targets"]
        }

    with Crowd(tmp_path, TARGETS) as crowd:
        plenty = rig.daemon(crowd.targets())
        starved = rig.daemon(crowd.targets(), start=False)
        starved.start(preexec_fn=functools.partial(limit_descriptors, TARGETS // 2))
        for daemon in (plenty, starved):
            daemon.wait_event("found", TARGETS)
        assert psutil.Process(plenty.process.pid).num_fds() > TARGETS
        starved.wait_for(lambda: readings(starved) == readings(plenty), "the same readings")
        for values, problems in readings(starved).values():
            assert (values["memory"] > 0, values["threads"], problems) == (True, 1, {})

        crowd.replace(7, signal.SIGKILL)
        starved.wait_event("found", 2, target="t7")
        assert [event["target"] for event in starved.events("failure")] == ["t7"]
