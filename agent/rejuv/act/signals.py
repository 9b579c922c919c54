"""Signal one process, by its identity."""

import os
import signal

from rejuv.sense.procfs import ProcessId, Procfs


class SignalError(Exception):
    """The signal was not sent."""


def send_signal(process: ProcessId, number: int) -> None:
    """Signal this very process or none. Number 0 only tests that it could be done."""
    if process.pid in (1, os.getpid()):
        raise SignalError(f"PID {process.pid} is never signalled")
    try:
        pidfd = os.pidfd_open(process.pid)
        try:
            # Once the pidfd is open, and against the real /proc whatever --procfs says.
            if not Procfs().is_running(process):
                raise ProcessLookupError
            signal.pidfd_send_signal(pidfd, number)
        finally:
            os.close(pidfd)
    except ProcessLookupError:
        raise SignalError(f"PID {process.pid} is no longer the target") from None
    except OSError as error:
        raise SignalError(f"cannot signal PID {process.pid}: {error.strerror}") from None
