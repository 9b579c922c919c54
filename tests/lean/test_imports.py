"""What is imported is most of the agent's memory, and most of a command's time."""

import os
import re
import subprocess

from tests.rigs.daemon import REJUV, fetch, rejuv, target
from tests.rigs.wait import wait_for

_LISTING_IMPORTS = os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}


def imported(log):
    return set(re.findall(r"^import time:.*\| +(\S+)$", log, re.MULTILINE))


def test_the_resident_agent_imports_nothing_heavy_and_its_commands_less(rig, tmp_path):
    service = rig.service()
    daemon = rig.daemon(target(service, mode="advise"), interval="50ms", start=False)
    # Started by hand, since the rig takes anything but JSON in the log for a fault.
    with (log := tmp_path / "imports").open("w") as errors:
        agent = subprocess.Popen(
            [*REJUV, "run", "-c", daemon.config], stderr=errors, env=_LISTING_IMPORTS
        )
    try:
        for life in range(1, 5):
            wait_for(lambda n=life: log.read_text().count(": watching PID") >= n, "a life")
            sweeps = daemon.status()["sweeps"]
            wait_for(lambda n=sweeps: daemon.status()["sweeps"] > n + 12, "its first verdicts")
            service.process.kill()
        unasked = imported(log.read_text())
        for path in ("/metrics", "/", "/?target=web"):
            fetch(daemon.url + path)
        status = rejuv("status", "-c", daemon.config, env=_LISTING_IMPORTS)
    finally:
        agent.kill()
        agent.wait()

    resident = imported(log.read_text())
    assert {"numpy", "rejuv.show.site.detail"} <= resident
    heavy = {"scipy", "rich", "dateutil", "asyncio", "numpy.ma", "python_calamine", "psutil"}
    assert not resident & {*heavy, "zoneinfo"}
    heavy |= {"prometheus_client", "ssl"}
    assert not unasked & {*heavy, "_hashlib"}
    for done in (status, rejuv("--help", env=_LISTING_IMPORTS)):
        assert done.returncode == 0
        assert "click" in imported(done.stderr)
        assert not imported(done.stderr) & {*heavy, "numpy", "sqlite3"}
