"""Why a process that is not our child ended."""

import contextlib
import fcntl
import os
import signal
import struct
import time

from rejuv.sense.instance import Exit
from rejuv.sense.machine import Machine
from rejuv.sense.procfs import ProcessId

# From linux/pidfd.h. Linux 6.15 and later keep the exit status for whoever holds a pidfd.
_PIDFD_GET_INFO = 0xC040FF0B
_PIDFD_INFO_EXIT = 1 << 3
_PIDFD_INFO = struct.Struct("=Q52xi")
_LONGEST_EXIT = 20.0
_POLITE = (signal.SIGTERM, signal.SIGINT, signal.SIGHUP)

#: A missing pidfile is no clue: pm2 and systemd remove it after a crash too.
UNKNOWN_EXIT = Exit(True, "exited, cause unknown", cause_unknown=True)
OUT_OF_MEMORY = Exit(True, "killed for want of memory")


def classify(wait_status: int) -> Exit:
    code = os.waitstatus_to_exitcode(wait_status)
    if code < 0:
        name = signal.Signals(-code).name if -code in list(signal.Signals) else f"signal {-code}"
        return Exit(-code not in _POLITE, f"killed by {name}", signal=-code)
    # Shells and the JVM turn a signal into 128 plus its number.
    failed = code != 0 and code - 128 not in _POLITE
    return Exit(
        failed,
        f"exit status {code}",
        signal=code - 128 if 128 < code <= 128 + signal.SIGRTMAX else 0,
    )


class ExitReader:
    """Opened while the process runs, and asked once it has gone."""

    def __init__(self, machine: Machine, process: ProcessId) -> None:
        self._machine, self._process = machine, process
        self._pidfd = -1
        if machine.procfs.is_real and machine.take_descriptors(1):
            try:
                self._pidfd = os.pidfd_open(process.pid)
            except (OSError, AttributeError):  # an old kernel, or a Python built for one
                machine.return_descriptors(1)

    def close(self) -> None:
        if self._pidfd >= 0:
            os.close(self._pidfd)
            self._machine.return_descriptors(1)
        self._pidfd = -1

    def exit(self) -> Exit:
        """Blocks while the process is still exiting."""
        status = self._status_of_zombie()
        status = self._status_of_reaped() if status is None else status
        return UNKNOWN_EXIT if status is None else classify(status)

    def _status_of_zombie(self) -> int | None:
        deadline = time.monotonic() + _LONGEST_EXIT
        with contextlib.suppress(OSError):
            while (stat := self._machine.procfs.stat(self._process.pid)).exited:
                if stat.ticks != self._process.ticks or time.monotonic() > deadline:
                    break
                if stat.wait_status is not None:
                    # Another user's zombie shows a status of 0, whatever it was.
                    return stat.wait_status if stat.wait_status or self._is_ours() else None
                time.sleep(0.01)
        return None

    def _status_of_reaped(self) -> int | None:
        with contextlib.suppress(OSError, ValueError):
            asked = _PIDFD_INFO.pack(_PIDFD_INFO_EXIT, 0)
            known, status = _PIDFD_INFO.unpack(fcntl.ioctl(self._pidfd, _PIDFD_GET_INFO, asked))
            if known & _PIDFD_INFO_EXIT:
                return int(status)
        return None

    def _is_ours(self) -> bool:
        return os.geteuid() in (0, self._machine.procfs.status(self._process.pid).get("Uid"))
