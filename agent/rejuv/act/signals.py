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
        if not _send_through_pidfd(process, number):
            # The PID would have to be reused between these two lines.
            _require_running(process)
            os.kill(process.pid, number)
    except ProcessLookupError:
        raise SignalError(f"PID {process.pid} is no longer the target") from None
    except OSError as error:
        raise SignalError(f"cannot signal PID {process.pid}: {error.strerror}") from None


def _send_through_pidfd(process: ProcessId, number: int) -> bool:
    """False where Python, the kernel (before 5.3) or a system call filter does not allow it."""
    try:
        pidfd = os.pidfd_open(process.pid)
        try:
            _require_running(process)
            signal.pidfd_send_signal(pidfd, number)
        finally:
            os.close(pidfd)
    except (AttributeError, OSError):
        return False
    return True


def _require_running(process: ProcessId) -> None:
    # Against the real /proc, whatever --procfs says.
    if not Procfs().is_running(process):
        raise ProcessLookupError
