import contextlib
import os
import signal

import pytest

from tests.rigs.runtimes import APPS


@pytest.fixture
def launch(rig):
    """Runs any command as one of the rig's services, and at the end stops its workers too."""
    services = []

    def start(command, environment=None, **options):
        script = APPS / "launch.py"
        services.append(rig.service(*command, script=script, environment=environment, **options))
        return services[-1]

    yield start
    for service in services:
        service.supervised = False
        with contextlib.suppress(ProcessLookupError):
            os.killpg(service.pid, signal.SIGKILL)
