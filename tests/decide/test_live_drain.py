"""The real daemon, and a real service that leaks on while it is drained."""

import pytest

from tests.rigs.daemon import KILL, target, toml


@pytest.mark.slow
def test_a_service_that_leaks_on_through_its_drain_stays_under_its_limit(rig, tmp_path):
    usage = tmp_path / "usage"
    service = rig.service("--leak", "memory", "--rate", 3, "--usage", usage)
    daemon = rig.daemon(
        target(
            service,
            'signals.memory.limit = "160MiB"',
            'drain = { command = ["sleep", "8"], timeout = "10s" }',
            f"cold.command = {toml(['sh', '-c', KILL])}",
        )
    )
    for done in (1, 2, 3):
        daemon.wait_for(lambda done=done: len(service.lives) >= done, "a rejuvenation", 120)
    used = [int(line.split()[1].rstrip(",")) >> 20 for line in usage.read_text().splitlines()]
    at_the_end = used[1:6:2]
    assert all(90 < mebibytes < 160 for mebibytes in at_the_end), at_the_end
    assert daemon.status("web")["failures"] == 0
