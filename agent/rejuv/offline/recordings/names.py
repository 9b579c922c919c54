"""What the name of a column or a metric says about it."""

import functools
import itertools
import re
import unicodedata
from collections.abc import Sequence
from typing import Literal

from rejuv.config.schema import suggestion
from rejuv.errors import InputError
from rejuv.offline.recordings.model import Unit


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


def _spellings(unit: Unit, text: str) -> dict[str, Unit]:
    return dict.fromkeys(text.split(), unit)


# In a heading, kB and MB come from /proc, ps and their kin, which all count in powers of two.
SIZE_UNITS = _spellings(Unit("size"), "b byte bytes") | {
    spelling: Unit("size", 1024.0**power)
    for power, prefix in enumerate(("kilo", "mega", "giga", "tera", "peta"), start=1)
    for spelling in (*(prefix[0] + end for end in ("b", "ib", "i", "bytes")), prefix + "bytes")
}
TIME_UNITS = {
    **_spellings(Unit("duration", 1e-9), "ns nanos nanoseconds"),
    **_spellings(Unit("duration", 1e-6), "us μs usec micros microseconds"),
    **_spellings(Unit("duration", 1e-3), "ms msec millis milliseconds"),
    **_spellings(Unit("duration", 1), "s sec secs second seconds"),
    **_spellings(Unit("duration", 60), "min mins minute minutes"),
    **_spellings(Unit("duration", 3600), "h hr hrs hour hours"),
    **_spellings(Unit("duration", 86400), "d day days"),
    **_spellings(Unit("duration", 604800), "week weeks"),
}
UNITS = SIZE_UNITS | TIME_UNITS

_CLOCK = _set(
    "time timestamp ts t date datetime epoch unixtime clock when zeit datum fecha hora heure"
)
_ELAPSED = _set("uptime elapsed etime etimes age runtime lifetime life lifetimes uptimes ttf")
_TIME_QUALIFIERS = _set(
    "current unix utc local stamp sample wall at of since start in iso event log real process "
    "jvm relative rel to failure up"
)
_MEMORY = _set(
    "mem memory rss pss uss vsz vms heap resident swap ram vmrss vmsize anon metaspace working"
)
_HANDLES = _set("fd fds descriptors handles thread threads goroutines")
_RESOURCES = (
    _MEMORY | _HANDLES | _set("files connections sockets open objects used usage size space disk")
)
_RESIDENT = _set("rss vmrss resident pss uss anon working real")
_COLLECTED = _set(
    "heap jvm gc eden survivor tenured gen oldgen memstats alloc objects disk partition "
    "filesystem cache cached buffers queue"
)
_FALLING = _set("free freeable avail available remaining headroom throughput rps qps tps fps")
_FLOWS = _set(
    "read reads write writes written sent received recv rx tx requests errors faults collections "
    "ygc ygct fgc fgct cgc cgct gct"
)
_EVENTS = _set(
    "req reqs requests ops calls errors faults packets messages events reads writes bits"
)
#: Words that sysstat and its kin run together, as in `kbmemfree`.
_RUN_TOGETHER = re.compile(
    r"(?<![a-z])([kmg]b)?(mem|swp|swap|hug|fs)?"
    r"(free|used|avail|available|buffers|cached|commit|active|inact|dirty|slab)(?![a-z])"
)
_IDENTIFIERS = _set("id pid ppid uid tid tgid index idx row seq unnamed sample iteration table")
_OWNERS = _set(
    "series metric name host hostname instance pod container service job command cmd comm process "
    "target node server app unit signal field measurement variable"
)


def tidy(text: str) -> str:
    """A name on one line, with nothing in it that a terminal would obey."""
    text = re.sub(r"\x1b\[[0-9;]*m", "", unicodedata.normalize("NFC", text))
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())


def folded(text: str) -> str:
    return unicodedata.normalize("NFKC", tidy(text)).casefold()


@functools.lru_cache(maxsize=4096)
def words(name: str) -> list[str]:
    """The words of a name, without any Prometheus labels."""
    name = re.sub(r"\{.*\}", " ", name)
    name = re.sub(r"([KMGT])iB|\bkB|(?<=_)kB", lambda unit: f" {unit[0].lower()} ", name)
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return re.findall(r"[^\W_]+|[/%]", _RUN_TOGETHER.sub(r"\1 \2 \3", folded(name)))


@functools.lru_cache(maxsize=4096)
def unit_of(name: str) -> Unit:
    """The unit that a name such as `heap_mib` or `Latency (ms)` declares."""
    parts = words(name)
    is_rate = "per" in parts or "%" in parts or re.search(r"\brate\(", name)
    if is_rate or "/" in words(re.sub(r"\{.*\}|/\w{4,}", "", name)):
        return Unit()
    for counted, period in itertools.pairwise(parts):
        if period in ("s", "sec", "second") and (counted in SIZE_UNITS or counted in _EVENTS):
            return Unit()
    # In `rss_mb_last_5_minutes` it is the size that is measured.
    for place, word in sorted(enumerate(parts), key=lambda at: (at[1] in TIME_UNITS, -at[0])):
        # These also mean other things: `latency_min`, `server_b`.
        doubtful = word in ("min", "b", "d", "h", "s", "us", "mi", "pi", "ti")
        bracketed = re.search(rf"[(\[]{re.escape(word)}[)\]]", folded(name))
        timed = word in TIME_UNITS and place == len(parts) - 1 and is_time(name)
        if word in UNITS and (not doubtful or bracketed or timed or parts[-2:] == ["latency", "s"]):
            return UNITS[word]
    return Unit()


def is_time(name: str) -> bool:
    """Whether a column says when, as `timestamp_ms` does and `response_time` does not."""
    parts = set(words(re.sub(r"\(.*\)|\[.*\]", "", name)))
    known = _CLOCK | _ELAPSED | TIME_UNITS.keys()
    return bool(parts & known) and parts != {"min"} and parts <= known | _TIME_QUALIFIERS | {"/"}


def is_only_a_unit(name: str) -> bool:
    """Such a column may be the time, or a part of it, or a latency: `ns`, `ms`, `hours`."""
    return not (_CLOCK | _ELAPSED).intersection(words(name))


def is_elapsed(name: str) -> bool:
    return is_time(name) and bool(_ELAPSED.intersection(words(name)) or "up" in words(name))


def is_start_time(name: str) -> bool:
    return bool(re.search(r"(start|boot) time", " ".join(words(name))))


def is_percent(name: str) -> bool:
    return bool({"%", "percent", "percentage"}.intersection(words(name)))


def is_memory(name: str) -> bool:
    return bool(_MEMORY.intersection(words(name))) and not is_percent(name)


def resource_kind(name: str) -> Literal["handles", "resident", "collected"] | None:
    """A heap, a cache or a disk is emptied as the service runs; the others seldom are."""
    parts = set(words(name))
    if parts & _HANDLES:
        return "handles"
    if parts & _RESIDENT:
        return "resident"
    return "collected" if parts & _COLLECTED else None


def is_falling(name: str) -> bool:
    """Whether less of it is worse. `MemTotal - MemFree` is what is used, and so is not."""
    parts = set(words(name))
    subtracted = re.search(r"\s-\s*\(*\s*\w*(free|avail)", name, re.IGNORECASE)
    return bool(parts & _FALLING) and not subtracted and "used" not in parts


def is_throughput(name: str) -> bool:
    return bool({"throughput", "rps", "qps", "tps", "fps"}.intersection(words(name)))


def is_latency(name: str) -> bool:
    return bool({"latency", "response", "rtt"}.intersection(words(name)))


def may_be_counter(name: str) -> bool:
    parts = words(name)
    counted = parts[-1:] == ["total"] or _FLOWS.intersection(parts) or "uptime" in parts
    return bool(counted) and not _RESOURCES.intersection(parts)


def is_identifier(name: str) -> bool:
    parts = [word for word in words(name) if not word.isdigit()]
    return name == "#" or parts[-1:] == ["id"] or (bool(parts) and set(parts) <= _IDENTIFIERS)


def is_owner(name: str) -> bool:
    """Whether a column of text says which series a row belongs to."""
    return bool(_OWNERS.intersection(words(name)))


def select(wanted: str, names: Sequence[str], flag: str = "--column") -> list[int]:
    """The places of the names that the user means: by the closest kind of match that there is."""
    key = folded(wanted)
    for matches in (
        lambda name: name == wanted,
        lambda name: folded(name) == key,
        lambda name: "{" not in wanted and words(name) == words(wanted),
        lambda name: key in (folded(part) for part in re.split(r"[{(\[:]", name)),
        lambda name: bool(key) and key in folded(name),
    ):
        if found := [place for place, name in enumerate(names) if matches(name)]:
            return found
    raise InputError(f"{flag}: nothing is named {wanted!r}; {suggestion(wanted, names[:50])}")
