"""The share of its time that a cgroup does not lose waiting for memory, from Linux's PSI."""

import re
import time
from pathlib import Path

from rejuv.sense.procfs import read_file

# "full" is the time for which all its tasks that had work were stalled.
_FULL = re.compile(rb"full avg10=(\d+\.\d+) .* total=(\d+)")
_LEAST = 0.01


class Pressure:
    def __init__(self, cgroup: Path) -> None:
        self._path = cgroup / "memory.pressure"
        #: The time of the last reading, and the seconds stalled by then.
        self._last: tuple[float, float] | None = None

    def unstalled_share(self) -> float | None:
        """Since the last call. None where the kernel does not keep count."""
        try:
            found = _FULL.search(read_file(self._path))
        except OSError:
            return None
        if not found:
            return None
        now, stalled = time.monotonic(), int(found[2]) / 1e6
        last, self._last = self._last, (now, stalled)
        share = float(found[1]) / 100
        if last and now > last[0]:
            share = (stalled - last[1]) / (now - last[0])
        # Rounded, so that a cgroup at ease reads the same each time.
        return min(max(round(1 - share, 2), _LEAST), 1.0)
