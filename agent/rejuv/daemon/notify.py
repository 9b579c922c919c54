"""Tell systemd how the agent is doing, as sd_notify(3) describes. Silent without systemd."""

import contextlib
import math
import os
import socket


def notify(message: str) -> None:
    address = os.environ.get("NOTIFY_SOCKET")
    if not address:
        return
    kind = socket.SOCK_DGRAM | socket.SOCK_NONBLOCK
    with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, kind) as connection:
        connection.sendto(message.encode(), "\0" + address[1:] if address[0] == "@" else address)


def watchdog_period() -> float:
    """How often the watchdog must be fed, with room to spare."""
    microseconds = os.environ.get("WATCHDOG_USEC", "")
    if not microseconds.isdecimal() or os.environ.get("WATCHDOG_PID") not in (
        None,
        str(os.getpid()),
    ):
        return math.inf
    return int(microseconds) / 3e6 or math.inf
