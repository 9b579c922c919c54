"""Durations, sizes and counts, from text and back to it."""

import math
import re

_SECONDS = {
    "us": 1e-6, "ms": 1e-3, "s": 1, "sec": 1, "m": 60, "min": 60, "h": 3600, "hr": 3600,
    "d": 86400, "w": 604800,
    **{word + plural: seconds for plural in ("", "s") for word, seconds in
       (("second", 1), ("minute", 60), ("hour", 3600), ("day", 86400), ("week", 604800))},
}  # fmt: skip
_NUMBER = r"(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
_DURATION_PART = re.compile(rf"\s*({_NUMBER})\s*([a-z]+)\s*")
_SIZE = re.compile(rf"({_NUMBER})\s*(?:([kmgtp])(i?b?)|b)?", re.IGNORECASE)


def _amount(value: object, expected: str) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError(f"expected {expected}, got {value!r}")
    if not 0 <= value < 1e300:
        raise ValueError(f"expected a finite amount that is not negative, got {value!r}")
    return float(value)


def parse_duration(value: object) -> float:
    """Seconds, from a number or from text such as "200ms" or "1h30m"."""
    expected = 'a duration such as "200ms", "10m" or "1h30m"'
    if not isinstance(value, str):
        return _amount(value, expected)
    text = value.strip()
    if re.fullmatch(_NUMBER, text):
        return _amount(float(text), expected)
    total, position = 0.0, 0
    while (part := _DURATION_PART.match(text, position)) and part[2] in _SECONDS:
        total += float(part[1]) * _SECONDS[part[2]]
        position = part.end()
    if not text or position < len(text):
        raise ValueError(f"expected {expected}, got {value!r}")
    return _amount(total, expected)


def parse_size(value: object) -> float:
    """Bytes or a count. "2G" and "2GiB" are binary, as in systemd; "2GB" is decimal."""
    expected = 'a number or a size such as "512MiB" or "2G"'
    if not isinstance(value, str):
        return _amount(value, expected)
    match = _SIZE.fullmatch(value.strip())
    if not match:
        raise ValueError(f"expected {expected}, got {value!r}")
    number, prefix, suffix = match.groups()
    if not prefix:
        return _amount(float(number), expected)
    base = 1000 if suffix.lower() == "b" else 1024
    return _amount(float(number) * base ** ("kmgtp".index(prefix.lower()) + 1), expected)


def format_duration(seconds: float) -> str:
    """The two largest units, in a form that `parse_duration` reads."""
    if not math.isfinite(seconds):
        return "never"
    if seconds < 0.9995:
        return f"{max(seconds, 0) * 1000:.3g}ms" if seconds >= 1e-6 else "0s"
    if seconds < 59.95:
        return f"{seconds:.3g}s"
    for large, small in (("m", "s"), ("h", "m"), ("d", "h")):
        ratio = round(_SECONDS[large] / _SECONDS[small])
        whole, rest = divmod(round(seconds / _SECONDS[small]), ratio)
        if whole < (60 if large == "m" else 24):
            break
    return f"{whole}{large}{rest}{small}" if rest and whole < 100 else f"{whole}{large}"


def format_size(size: float) -> str:
    for unit in ("B", "KiB", "MiB", "GiB", "TiB"):
        if abs(size) < 1024 or unit == "TiB":
            break
        size /= 1024
    return f"{size:.0f} {unit}" if abs(size) >= 100 else f"{size:.3g} {unit}"


def is_size(signal: str) -> bool:
    """Whether its name implies bytes. `Target.is_size` also knows where it comes from."""
    sizes = ("memory", "swap", "address_space", "heap", "metaspace", "worker_memory")
    return signal in sizes or signal.startswith("disk:") or signal.endswith("_bytes")


def format_reading(signal: str, value: float, in_bytes: bool | None = None) -> str:
    """A signal's value, by default in the unit that its name implies."""
    if is_size(signal) if in_bytes is None else in_bytes:
        return format_size(value)
    if signal == "latency":
        return format_duration(value)
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def counted(count: float, one: str, many: str = "") -> str:
    return f"{count:,.0f} {one if round(count) == 1 else many or one + 's'}"
