import os
import socket
import time
from pathlib import Path


def wait_for(condition, what, timeout=60, every=0.05):
    """The first true value of `condition()`. `what` is text, or a function that gives it."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise AssertionError(f"waited {timeout}s for {what() if callable(what) else what}")
        time.sleep(every)
    return value


def wait_exec(process):
    """Popen returns before the kernel has given the process its name and command line."""
    wait_for(Path(f"/proc/{process.pid}/cmdline").read_bytes, "its exec", every=0.002)
    return process


_claims = []


def free_port():
    """A loopback port that no other test will take, even while nothing listens on it."""
    # Below the range that outgoing connections draw from.
    for port in range(20000 + os.getpid() % 100 * 100, 32000):
        claim = socket.socket(socket.AF_UNIX)
        try:
            claim.bind(f"\0rejuv-test-port-{port}")
            with socket.socket() as listener:
                listener.bind(("127.0.0.1", port))
        except OSError:
            claim.close()
            continue
        _claims.append(claim)
        return port
    raise AssertionError("no port is free")
