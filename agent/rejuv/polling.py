"""Waiting for something that can only be asked."""

import time
from collections.abc import Iterator


def polls(timeout: float) -> Iterator[float]:
    """The time waited so far: often at first, then more rarely."""
    begun = time.monotonic()
    while True:
        waited = time.monotonic() - begun
        yield waited
        if waited >= timeout:
            return
        time.sleep(min(max(waited / 20, 0.02), 1.0))
