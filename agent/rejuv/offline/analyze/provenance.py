"""The sentence that begins each summary: what was read, so that a misreading shows at once."""

import math

import numpy as np

from rejuv.config.units import counted, format_duration
from rejuv.offline.analyze.subject import Subject
from rejuv.offline.recordings.model import Lives, Unit

_PREFIXES = ("k", "M", "G", "T", "P")
_UNITS = {
    Unit("size"): "bytes",
    **{Unit("size", 1000.0**power): f"{p}B" for power, p in enumerate(_PREFIXES, 1)},
    **{Unit("size", 1024.0**power): f"{p.upper()}iB" for power, p in enumerate(_PREFIXES, 1)},
    Unit("duration", 1e-9): "nanoseconds",
    Unit("duration", 1e-6): "microseconds",
    Unit("duration", 1e-3): "milliseconds",
    Unit("duration"): "seconds",
    Unit("duration", 60): "minutes",
    Unit("duration", 3600): "hours",
    Unit("duration", 86400): "days",
}


def of_series(form: str, subject: Subject) -> str:
    times, unit = subject.series.times, subject.series.unit
    parts = [counted(len(times), "sample")]
    if len(times) > 1:
        parts[0] += f" over {format_duration(times[-1] - times[0])}"
        low, usual, high = np.quantile(np.diff(times), [0.1, 0.5, 0.9])
        regular = math.isclose(low, high, rel_tol=0.1)
        parts.append(f"{'' if regular else 'about '}every {format_duration(usual)}")
    named = "percent" if subject.is_percent else _UNITS.get(unit)
    parts.append(f"in {named}" if named else "as plain numbers")
    return f"Read from {form}: {', '.join(parts)}."


def of_lives(form: str, lives: Lives) -> str:
    total = format_duration(float(lives.ages.sum()))
    return f"Read from {form}: {counted(len(lives.ages), 'uptime')}, {total} in all."
