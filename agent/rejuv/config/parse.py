"""Configuration text to settings. No I/O: `config.load` reads the files."""

import codecs
import re
import tomllib
from itertools import takewhile
from typing import Any

from rejuv.config.schema import convert, suggestion
from rejuv.config.settings import Settings, Target
from rejuv.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_MOST_KEY_PARTS = 32
_DEEP_KEY = re.compile(rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{_MOST_KEY_PARTS}}}")
# Each may lack its end, so that no search is tried twice over the same text.
_STRING_OR_COMMENT = re.compile(
    r""""{3}(?:[^"\\]++|\\.|"(?!""))*+"{0,5}|"(?:[^"\\\n]++|\\.)*+"?"""
    r"""|'{3}(?:[^']++|'(?!''))*+'{0,5}|'[^'\n]*+'?|#[^\n]*+""",
    re.DOTALL,
)


def decode(data: bytes) -> str:
    """UTF-8, or whatever a byte-order mark declares."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} is not UTF-8 text; save the file as UTF-8") from None


def parse_toml(text: str) -> dict[str, Any]:
    text = text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    _refuse_deep_keys(text)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        unquoted = str(error).startswith(("Invalid value", "Expected newline"))
        hint = '; text needs quotes, as in "web" or "10s"' if unquoted else ""
        raise InputError(f"not valid TOML: {error}{hint}") from None


def parse_top_key(text: str, key: str) -> dict[str, Any]:
    """A table of at most that key, even where some other line is not valid TOML."""
    try:
        table = parse_toml(text)
    except InputError as error:
        lines = (line.strip() for line in text.splitlines())
        top = takewhile(lambda line: not line.startswith("["), lines)
        try:
            table = parse_toml("\n".join(line for line in top if key in line))
        except InputError:
            raise error from None
    return {key: table[key]} if key in table else {}


def _refuse_deep_keys(text: str) -> None:
    """tomllib takes time and memory that grow with the square of a key's parts."""
    bare = _STRING_OR_COMMENT.sub(lambda found: "s" + "\n" * found[0].count("\n"), text)
    if deep := _DEEP_KEY.search(bare):
        line = bare.count("\n", 0, deep.start()) + 1
        raise InputError(f"line {line} has a key of more than {_MOST_KEY_PARTS} dotted parts")


def parse_target(text: str, name: str) -> Target:
    """One target of a configuration. It needs no selector and no signal sources."""
    targets = convert(parse_toml(text), Settings).targets
    if name not in targets:
        hint = suggestion(name, targets) if targets else f"add a [targets.{name}] table"
        raise InputError(f"no target named {name!r}; {hint}")
    return targets[name]
