"""The kinds of value that a configuration key can take, each with its reader."""

import re
import signal
from typing import Annotated
from urllib.parse import urlsplit

from msgspec import Meta

from rejuv.config.units import parse_duration, parse_size

_CENTURY = 100 * 365 * 86400.0


def _duration(value: object) -> float:
    seconds = parse_duration(value)
    if seconds > _CENTURY:
        raise ValueError("must be at most 100 years")
    return seconds


def _positive_duration(value: object) -> float:
    seconds = _duration(value)
    if seconds < 0.001:
        raise ValueError("must be at least 1ms")
    return seconds


def _text(value: object) -> str:
    if not isinstance(value, str) or not value or "\0" in value:
        raise ValueError("expected text that is not empty and holds no NUL")
    return value


def _fraction(value: object) -> float:
    if isinstance(value, str) and re.fullmatch(r"\d+(\.\d+)?\s*%", value):
        value = float(value[:-1]) / 100
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 < value <= 1:
        raise ValueError(f'expected a fraction in (0, 1], such as 0.8 or "80%", got {value!r}')
    return float(value)


def _command(value: object) -> tuple[str, ...]:
    if not isinstance(value, list) or not value or not all(isinstance(v, str) for v in value):
        raise ValueError(
            'expected a list of strings, such as ["systemctl", "reload", "web"]; '
            "commands are never run through a shell"
        )
    if not value[0] or any("\0" in word for word in value):
        raise ValueError("the program must be named, and no argument may hold a NUL")
    return tuple(value)


def _url(value: object) -> str:
    text = _text(value)
    try:
        parts = urlsplit(text)
        valid = parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        valid = False
    if not valid or re.search(r"[\x00-\x20\x7f]", text):
        raise ValueError('expected a URL with no spaces, such as "http://127.0.0.1:8080/healthz"')
    return text


def _signal(value: object) -> signal.Signals:
    name = str(value).upper()
    try:
        if name.isdigit():
            return signal.Signals(int(name))
        return signal.Signals["SIG" + name.removeprefix("SIG")]
    except (KeyError, ValueError):
        raise ValueError(f'expected a signal such as "TERM" or "HUP", got {value!r}') from None


def _pattern(value: object) -> str:
    try:
        return re.compile(_text(value)).pattern
    except (re.error, OverflowError, RecursionError) as error:
        raise ValueError(f"not a regular expression: {error}") from None


def _address(value: object) -> tuple[str, int] | None:
    if value is False or value == "":
        return None
    match = re.fullmatch(r"(?:\[([0-9a-fA-F:.]+)\]|([\w.-]+)):(\d{1,5})", _text(value))
    if not match or int(match[3]) > 65535:
        raise ValueError(f'expected HOST:PORT, such as "127.0.0.1:10746", or false, got {value!r}')
    return match[1] or match[2], int(match[3])


def _header(value: object) -> str:
    if not isinstance(value, str) or not re.fullmatch(r"[\x20-\x7e]*", value):
        raise ValueError("expected one line of ASCII text")
    return value


Text = Annotated[str, _text]
Duration = Annotated[float, _duration]
PositiveDuration = Annotated[float, _positive_duration]
Size = Annotated[float, parse_size]
Fraction = Annotated[float, _fraction]
Cost = Annotated[float, Meta(ge=0, le=1e15)]
Count = Annotated[int, Meta(ge=1)]
Command = Annotated[tuple[str, ...], _command]
Url = Annotated[str, _url]
UnixSignal = Annotated[signal.Signals, _signal]
Pattern = Annotated[str, _pattern]
Address = Annotated[tuple[str, int] | None, _address]
Header = Annotated[str, _header]
