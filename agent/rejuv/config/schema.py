"""Turn parsed TOML or JSON into Structs, with errors that name the key and the cause.

msgspec checks the leaves. The walk is ours because its errors hide the names of tables.
A field typed `Annotated[T, function]` is read by that function.
"""

import difflib
import functools
import json
import re
from collections.abc import Iterable, Iterator
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

import msgspec

from rejuv.errors import InputError

T = TypeVar("T")


class BadKeyError(ValueError):
    """Raised in a Struct's `__post_init__` to blame one of its keys."""

    def __init__(self, key: str, cause: str) -> None:
        super().__init__(cause)
        self.key = key


class _UnknownKeyError(InputError):
    """Worded by `convert`, which knows the other tables that the key may be meant for."""

    def __init__(self, key: str, value: object, kind: type[msgspec.Struct], place: str) -> None:
        self.key, self.value, self.kind, self.place = key, value, kind, place


def convert(value: object, kind: type[T], place: str = "") -> T:
    try:
        converted: T = _convert(value, kind, place)
    except _UnknownKeyError as error:
        named = _join(error.place, _quoted(error.key))
        raise InputError(f"{named}: unknown key; {_way_out(error, kind, place)}") from None
    return converted


def suggestion(word: object, valid: Iterable[str]) -> str:
    valid = list(valid)
    nearest = difflib.get_close_matches(str(word), valid, n=1, cutoff=0.6)
    return f"did you mean {nearest[0]!r}?" if nearest else f"choose from {', '.join(valid)}"


def _join(place: str, key: str) -> str:
    return f"{place}.{key}" if place and key else place or key


def _quoted(key: str) -> str:
    return key if re.fullmatch(r"[\w-]+", key) else json.dumps(key)


def _convert(value: object, kind: Any, place: str) -> Any:
    try:
        return _convert_here(value, kind, place)
    except InputError:
        raise
    except ValueError as error:
        place = _join(place, error.key) if isinstance(error, BadKeyError) else place
        raise InputError(f"{place}: {error}" if place else str(error)) from None


def _convert_here(value: object, kind: Any, place: str) -> Any:
    origin, arguments = get_origin(kind), get_args(kind)
    if origin is Annotated and callable(arguments[1]):
        return arguments[1](value)
    if origin in (Union, UnionType) and len(arguments) == 2 and arguments[1] is NoneType:
        return None if value is None else _convert(value, arguments[0], place)
    if origin is Literal and value not in arguments:
        raise ValueError(f"{value!r} is not valid; {suggestion(value, map(str, arguments))}")
    if origin is tuple and arguments[-1] is ...:
        if not isinstance(value, list):
            raise ValueError(f"expected a list, got {_describe(value)}")
        return tuple(_convert(v, arguments[0], f"{place}[{i}]") for i, v in enumerate(value))
    if origin is dict:
        items = _table(value).items()
        return {k: _convert(v, arguments[1], _join(place, _quoted(k))) for k, v in items}
    if isinstance(kind, type) and issubclass(kind, msgspec.Struct):
        return _struct(_table(value), kind, place)
    try:
        return msgspec.convert(value, kind)
    except msgspec.ValidationError as error:
        raise ValueError(str(error).replace("Expected", "expected").replace("`", "")) from None


def _describe(value: object) -> str:
    # Never the value itself: it may be a secret.
    names: dict[type, str] = {str: "text", dict: "a table", list: "a list", bool: "true or false"}
    return names.get(type(value), "a single value")


def _table(value: object) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise ValueError(f"expected a table, got {_describe(value)}")
    return value


@functools.cache
def _fields(kind: type[msgspec.Struct]) -> dict[str, tuple[Any, bool]]:
    hints = get_type_hints(kind, include_extras=True)
    return {f.name: (hints[f.name], f.required) for f in msgspec.structs.fields(kind)}


def _struct(table: dict[str, Any], kind: type[msgspec.Struct], place: str) -> msgspec.Struct:
    fields = _fields(kind)
    for key, value in table.items():
        if key not in fields:
            raise _UnknownKeyError(key, value, kind, place)
    for key, (_, required) in fields.items():
        if required and key not in table:
            raise BadKeyError(key, "this key is required")
    return kind(**{k: _convert(v, fields[k][0], _join(place, k)) for k, v in table.items()})


def _tables(kind: Any, place: str) -> Iterator[tuple[str, type[msgspec.Struct]]]:
    """Every table that a `kind` may hold, with NAME for a name of the user's choice."""
    if isinstance(kind, type) and issubclass(kind, msgspec.Struct):
        yield place, kind
        for key, (inner, _) in _fields(kind).items():
            yield from _tables(inner, _join(place, key))
    elif get_origin(kind) is dict:
        yield from _tables(get_args(kind)[1], _join(place, "NAME"))
    elif get_origin(kind) in (Union, UnionType, tuple):
        yield from _tables(get_args(kind)[0], place)


def _way_out(error: _UnknownKeyError, root: Any, root_place: str) -> str:
    """The key that was meant, or the nearest tables that have this one."""
    key, fields, tables = error.key, _fields(error.kind), dict(_tables(root, root_place))
    if difflib.get_close_matches(key, fields, cutoff=0.8):
        return suggestion(key, fields)
    here = next((place for place, kind in tables.items() if kind is error.kind), "")
    homes = [place for place, kind in tables.items() if key in _fields(kind)]
    if not homes and isinstance(error.value, dict) and error.value:
        if here.endswith(".NAME") and error.value.keys() <= fields.keys():
            return f'a name with a dot needs quotes, as in "web.{key}"'
        # `[web]` for `[targets.web]`.
        homes = [
            place.removesuffix(".NAME")
            for place, kind in tables.items()
            if place.endswith(".NAME") and error.value.keys() <= _fields(kind).keys()
        ]
    if not homes:
        return suggestion(key, fields)

    def distance(home: str) -> int:
        return len(_lineage(home) ^ _lineage(here))

    least = min(map(distance, homes))
    nearest = [home for home in homes if distance(home) == least]
    if nearest == [""]:
        return "it belongs at the top, before any table"
    return f"it belongs in {' or '.join(home or 'the top level' for home in nearest)}"


def _lineage(place: str) -> set[str]:
    """A table and those around it."""
    return {place[: dot.start()] for dot in re.finditer(r"\.(?!NAME)|$", place)} - {""}
