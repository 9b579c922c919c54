"""A series with all that must be known to judge it: its direction, its limit and its costs."""

import re
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rejuv.config.settings import Signal, Target
from rejuv.config.units import format_duration, format_size, parse_duration, parse_size
from rejuv.errors import InputError
from rejuv.offline.recordings import names
from rejuv.offline.recordings.model import Series, Unit

#: As kibibytes this would be 16 GiB, which a column is less likely to hold than 16 MiB.
_SURELY_BYTES = 2**24
#: Values this far from a limit are likelier to be in another unit than so far from it.
_REMOTE = 1024
_PAGE = 4096
_PLAIN_WORDS = {"value", "usage", "used", "real", *names.SIZE_UNITS}
#: Sizes that the agent's `memory` signal does not count, or counts only among others.
_NOT_THE_PROCESS = {"heap", "metaspace", "swap", "cached", "buffers", "disk", "partition"}


@dataclass(frozen=True)
class Subject:
    series: Series
    falling: bool
    limit: float | None
    target: Target

    def show(self, value: float) -> str:
        quantity = self.series.unit.quantity
        if quantity == "size":
            return format_size(value)
        if quantity == "duration":
            return "-" * (value < 0) + format_duration(abs(value))
        number = f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
        return f"{number}%" if self.is_percent else number

    @property
    def is_percent(self) -> bool:
        series = self.series
        return series.unit == Unit() and (series.percent or names.is_percent(series.measure))

    @cached_property
    def signal(self) -> str:
        """What the agent calls such a signal. Only its own mean what it reads without a source."""
        measure, parts = self.series.measure, set(names.words(self.series.measure))
        sized = self.series.unit.quantity == "size" and not self.falling
        if self.limit is None and names.is_throughput(measure) and self.falling:
            return "throughput"
        if self.limit is None and names.is_latency(measure) and not self.falling:
            return "latency"
        if sized and parts & {"vsz", "vms", "virtual", "vmsize", "address"}:
            return "address_space"
        # `queue_bytes` says what it measures, where a legend such as `web-1` is likely memory.
        described = names.unit_of(measure) != Unit() and not parts <= _PLAIN_WORDS
        if sized and not parts & _NOT_THE_PROCESS and (names.is_memory(measure) or not described):
            return "memory"
        if not self.falling and parts & {"fd", "fds", "descriptors"}:
            return "fds"
        if not self.falling and parts & {"thread", "threads"}:
            return "threads"
        own = "_".join(re.findall(r"[a-z0-9]+", " ".join(names.words(measure))))[:40] or "value"
        reserved = ("memory", "fds", "threads", "latency", "throughput", "requests", "in_flight")
        return f"{own}_level" if own in reserved else own

    @property
    def is_performance(self) -> bool:
        return self.signal in ("latency", "throughput")

    @property
    def is_counter(self) -> bool:
        """A running total or a start time rises whatever the service's health."""
        series = self.series
        if series.role:
            return series.role == "counter"
        if not names.may_be_counter(series.measure):
            return names.is_start_time(series.measure)
        steps = np.diff(series.values)
        return bool(np.count_nonzero(steps < 0) < np.count_nonzero(steps > 0) / 20)

    @property
    def is_judged(self) -> bool:
        return self.series.role != "context" and not self.is_counter


def subjects(
    series: list[Series],
    targets: dict[str, Target],
    *,
    limit: str | None,
    falling: bool | None,
    notes: list[str],
) -> list[Subject]:
    sized = [_sized(one) for one in series]
    if guessed := [new.name for new, old in zip(sized, series, strict=True) if new is not old]:
        notes.append(f"Read {_listed(guessed)} as bytes. --unit says otherwise.")
    found = [_subject(one, target_of(one.owner, targets), falling) for one in sized]
    turned = [one.series.name for one in found if one.falling and one.series.falling is None]
    if falling is None and turned:
        notes.append(f"Took less to be worse for {_listed(turned)}. --rising says otherwise.")
    return found if limit is None else _limited(found, limit.strip(), notes)


def target_of(owner: str, targets: dict[str, Target]) -> Target:
    only = next(iter(targets.values())) if len(targets) == 1 else Target()
    return targets.get(owner, only)


def _listed(listed: list[str]) -> str:
    return ", ".join(listed[:3]) + (f" and {len(listed) - 3} more" if len(listed) > 3 else "")


def _sized(series: Series) -> Series:
    unnamed = series.unit == Unit() and not series.role and names.is_memory(series.measure)
    in_bytes = unnamed and series.values.max() >= _SURELY_BYTES
    return replace(series, unit=Unit("size")) if in_bytes else series


def _subject(series: Series, target: Target, falling: bool | None) -> Subject:
    settings = target.signals.get(series.measure, Signal())
    depletes = names.is_falling(series.measure) if series.falling is None else series.falling
    if falling is None:
        falling = settings.falling or depletes
    if settings.limit is not None:
        limit: float | None = settings.limit * names.unit_of(series.measure).scale
    elif series.limit is not None:
        limit = series.limit
    elif falling:
        limit = 0.0 if depletes and not names.is_throughput(series.measure) else None
    else:
        limit = series.capacity
    return Subject(series, falling, limit, target)


def _limited(found: list[Subject], text: str, notes: list[str]) -> list[Subject]:
    """Gives the limit to those series that it can be meant for."""
    readings = {at: _read_limit(text, subject) for at, subject in enumerate(found)}
    fits = {at: limit for at, limit in readings.items() if limit is not None}
    if not fits:
        raise InputError(
            f"--limit: {text!r} does not fit {found[0].series.name!r}; give a number in the "
            'series\' own unit, a size such as "512MiB" or a duration such as "200ms"'
        )
    for prefer in (
        lambda subject, _: subject.is_judged,
        _within_reach,
        lambda subject, _: _is_bare(text) or subject.series.unit.quantity != "number",
        lambda subject, _: not subject.falling,
    ):
        fits = {at: limit for at, limit in fits.items() if prefer(found[at], limit)} or fits
    if len(fits) < len(found):
        notes.append(f"--limit applies to {_listed([found[at].series.name for at in fits])}.")
    for at, limit in fits.items():
        found[at] = _with_limit(found[at], limit, text, notes)
    return found


def _is_bare(text: str) -> bool:
    return not re.search(r"[^\d.eE+\-%\s]", text)


def _within_reach(subject: Subject, limit: float) -> bool:
    values = subject.series.values
    if subject.falling:
        return bool(values.max() > limit)
    return bool(values.min() < limit < _REMOTE * values.max())


def _read_limit(text: str, subject: Subject) -> float | None:
    unit = subject.series.unit
    try:
        if not _is_bare(text):
            return parse_duration(text) if unit.quantity == "duration" else _size(text, subject)
        number = parse_size(text.removesuffix("%"))
    except ValueError:
        return None
    if text.endswith("%") and unit != Unit():
        return None
    # In the column's unit, unless only bytes or seconds make sense of it.
    as_written = number * unit.scale
    literal = not _within_reach(subject, as_written) and _within_reach(subject, number)
    return number if literal else as_written


def _size(text: str, subject: Subject) -> float:
    series = subject.series
    if series.unit == Unit() and text[-1] in "kK" and not names.is_memory(series.measure):
        return 1000 * parse_size(text[:-1])
    # A column headed MB counts in powers of two, so a limit in MB must too.
    headed = re.search(r"(?i)[kmg]b(?![a-z])", series.name) and series.unit.scale % 1024 == 0
    return parse_size(re.sub(r"(?i)(?<=[kmgt])b$", "", text) if headed else text)


def _with_limit(subject: Subject, limit: float, text: str, notes: list[str]) -> Subject:
    series = subject.series
    if limit == 0 and not subject.falling:
        raise InputError("--limit must be above 0, unless the series is --falling")
    if series.unit == Unit() and re.search(r"(?i)[bimgt]$", text):
        peak = float(series.values.max())
        # In bytes, a resident size is whole pages. ps gives it in KiB.
        is_not_bytes = "rss" in series.name.lower() and (series.values % _PAGE).any()
        if (peak < 2**20 or is_not_bytes) and limit > _REMOTE * peak:
            raise InputError(
                f"{series.name!r} names no unit, and in bytes its values, up to {peak:g}, are "
                f"nowhere near {text}; give --unit (such as MiB), or --limit as a plain number"
            )
        notes.append(f"Read {series.name} as bytes. --unit says otherwise.")
        series = replace(series, unit=Unit("size"))
    return replace(subject, series=series, limit=limit)
