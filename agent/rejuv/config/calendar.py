"""Maintenance windows and cron schedules, as functions of Unix time. Reads no clock."""

import re
from collections.abc import Sequence
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from typing import Any, NamedTuple

from rejuv.config.schema import BadKeyError

_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_WINDOW = re.compile(r"(?:([a-z][a-z, -]*?)\s+)?(\d\d?):([0-5]\d)\s*-\s*(\d\d?):([0-5]\d)")


def zone(name: str | None) -> tzinfo | None:
    """The named zone. None stands for the host's, as it does in `datetime`."""
    if name is None:
        return None
    from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f'{name!r} is not a time zone such as "Europe/Berlin"') from None


def _local(wall: float, tz: tzinfo | None) -> datetime:
    return datetime.fromtimestamp(wall, UTC).astimezone(tz).replace(tzinfo=None)


def _first_instant(local: datetime, tz: tzinfo | None) -> float:
    """When the clock first reads `local` or later: a skipped time maps to the jump itself."""
    wall = min(local.replace(tzinfo=tz, fold=fold).timestamp() for fold in (0, 1))
    while _local(wall, tz) < local:
        wall += 60
    return wall


class _Window(NamedTuple):
    weekdays: frozenset[int]
    opens: timedelta
    closes: timedelta


def _weekday(word: str) -> int:
    for number, day in enumerate(_DAYS):
        if len(word) >= 3 and day.startswith(word):
            return number
    raise ValueError(f"{word!r} is not a day of the week")


def _parse_window(text: str) -> _Window:
    match = _WINDOW.fullmatch(text.strip().lower())
    if not match:
        raise ValueError(f'expected a window such as "mon-fri 02:00-05:00", got {text!r}')
    weekdays: set[int] = set()
    for span in (match[1] or "mon-sun").replace("daily", "mon-sun").split(","):
        start, _, end = (word.strip() for word in span.partition("-"))
        first, last = _weekday(start), _weekday(end or start)
        weekdays.update((first + step) % 7 for step in range((last - first) % 7 + 1))
    opens = timedelta(hours=int(match[2]), minutes=int(match[3]))
    closes = timedelta(hours=int(match[4]), minutes=int(match[5]))
    day = timedelta(days=1)
    if opens >= day or closes > day:
        raise ValueError(f"{text!r} has a time past 24:00")
    if opens == closes:
        raise ValueError(f"{text!r} is empty; a whole day is 00:00-24:00")
    return _Window(frozenset(weekdays), opens, closes if closes > opens else closes + day)


class Windows:
    """When actions are allowed. A window that crosses midnight belongs to the day it opens."""

    def __init__(self, texts: Sequence[str], timezone: str | None) -> None:
        self._windows = [_parse_window(text) for text in texts]
        self._zone = zone(timezone)

    def __bool__(self) -> bool:
        return bool(self._windows)

    def span(self, wall: float) -> tuple[float, float]:
        """When the window that holds `wall`, or else the next one, opens and closes."""
        if not self._windows:
            return float("-inf"), float("inf")
        today = _local(wall, self._zone).date()
        # Two weeks: daylight saving can swallow a weekly window whole.
        for offset in range(-1, 16):
            spans = [s for s in self._spans_on(today + timedelta(days=offset)) if s[1] > wall]
            if spans:
                return min(spans)
        raise AssertionError("every window comes round within two weeks")

    def is_open(self, wall: float) -> bool:
        return self.span(wall)[0] <= wall

    def _spans_on(self, day: date) -> list[tuple[float, float]]:
        midnight = datetime.combine(day, time())
        spans = (
            (
                _first_instant(midnight + w.opens, self._zone),
                _first_instant(midnight + w.closes, self._zone),
            )
            for w in self._windows
            if day.weekday() in w.weekdays
        )
        return [(opens, closes) for opens, closes in spans if opens < closes]


_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_NICKNAMES = {
    "@hourly": "0 * * * *",
    "@daily": "0 0 * * *",
    "@midnight": "0 0 * * *",
    "@weekly": "0 0 * * 0",
    "@monthly": "0 0 1 * *",
    "@yearly": "0 0 1 1 *",
    "@annually": "0 0 1 1 *",
}


def _cron_field(text: str, low: int, high: int, names: Sequence[str] = ()) -> list[int]:
    def number(word: str) -> int:
        value = names.index(word) + low if word in names else int(word) if word.isdecimal() else -1
        if not low <= value <= high:
            raise ValueError(f"{word!r} is not within {low}-{high}")
        return value

    values: set[int] = set()
    for part in text.split(","):
        span, slash, step = part.partition("/")
        start, dash, end = (f"{low}-{high}" if span == "*" else span).partition("-")
        first = number(start)
        last = number(end) if dash else high if slash else first
        if end == "sun" and first:
            last = 7
        if last < first or (slash and not (step.isdecimal() and int(step))):
            raise ValueError(f"{part!r} is not a rising range with a step of 1 or more")
        values.update(range(first, last + 1, int(step or 1)))
    return sorted(values)


class Cron:
    """A schedule as cron(8) reads it. APScheduler's `from_crontab` reads it differently."""

    def __init__(self, text: str, timezone: str | None) -> None:
        from apscheduler.triggers.cron import CronTrigger

        text = text.strip().lower()
        fields = _NICKNAMES.get(text, text).split()
        if len(fields) != 5:
            raise ValueError(f'expected five fields, such as "0 4 * * sun", got {text!r}')
        minute, hour, day, month, weekday = fields
        day_names = [name[:3] for name in _DAYS[6:] + _DAYS[:6]]
        always = {
            "minute": _cron_field(minute, 0, 59),
            "hour": _cron_field(hour, 0, 23),
            "month": _cron_field(month, 1, 12, _MONTHS),
        }
        by_date = {"day": _cron_field(day, 1, 31)}
        by_weekday = {"day_of_week": [(d - 1) % 7 for d in _cron_field(weekday, 0, 7, day_names)]}
        either = not day.startswith("*") and not weekday.startswith("*")
        # The triggers run on local time as if it were UTC; `_first_instant` adds daylight saving.
        self._triggers = [
            CronTrigger(
                timezone=UTC, **{k: ",".join(map(str, v)) for k, v in (always | days).items()}
            )
            for days in ([by_date, by_weekday] if either else [by_date | by_weekday])
        ]
        self._triggers = [t for t in self._triggers if self._next(t, datetime(2000, 1, 1))]
        if not self._triggers:
            raise ValueError(f"{text!r} names a date that never comes")
        self._zone = zone(timezone)

    @staticmethod
    def _next(trigger: Any, local: datetime) -> datetime | None:
        found = trigger.get_next_fire_time(None, local.replace(tzinfo=UTC))
        return found.replace(tzinfo=None) if found else None

    def next_after(self, wall: float) -> float:
        """The next firing. A repeated hour fires once, and a skipped one right after the jump."""
        local = _local(wall, self._zone)
        while True:
            after = local + timedelta(microseconds=1)
            local = min(filter(None, (self._next(t, after) for t in self._triggers)))
            if (moment := _first_instant(local, self._zone)) > wall:
                return moment


def check(windows: Sequence[str], cron: str | None, timezone: str | None) -> None:
    key = "timezone"
    try:
        zone(timezone)
        key = "windows"
        Windows(windows, timezone)
        key = "cron"
        if cron:
            Cron(cron, timezone)
    except ValueError as error:
        raise BadKeyError(key, str(error)) from None
