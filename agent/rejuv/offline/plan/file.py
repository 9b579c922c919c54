"""A plan file's bytes to its model's answer."""

import json
from collections import Counter
from collections.abc import Callable
from typing import Any

from rejuv.config.parse import decode, parse_toml
from rejuv.config.schema import convert, suggestion
from rejuv.errors import InputError
from rejuv.offline.plan import control_limit, dttt, redundancy, transactions, two_level
from rejuv.offline.plan.answer import Answer, Progress
from rejuv_policies import ParameterError

MAX_BYTES = 32 << 20
#: A million failures, a million censored lives, and room for the rest.
_MOST_NUMBERS = 2_100_000
_MODELS: dict[str, Callable[[dict[str, Any], Progress], Answer]] = {
    "control-limit": lambda keys, _: control_limit.answer(convert(keys, control_limit.Plan)),
    "two-level": lambda keys, _: two_level.answer(convert(keys, two_level.Plan)),
    "dttt": lambda keys, _: dttt.answer(convert(keys, dttt.Plan)),
    "transactions": lambda keys, show: transactions.answer(transactions.read(keys), show),
    "redundancy": lambda keys, _: redundancy.answer(convert(keys, redundancy.Plan)),
}


def solve(data: bytes, progress: Progress, *, named_json: bool = False) -> Answer:
    keys = _parse(data, named_json)
    if "model" not in keys:
        raise InputError(f"model: this key is required; choose from {', '.join(_MODELS)}")
    name = keys.pop("model")
    if not isinstance(name, str) or name not in _MODELS:
        raise InputError(f"model: {name!r:.60} is not valid; {suggestion(name, _MODELS)}")
    try:
        found = _MODELS[name](keys, progress)
    except ParameterError as error:
        raise InputError(str(error)) from None
    return Answer({"version": 1, "model": name, **found.fields}, found.text, found.chart)


def _parse(data: bytes, named_json: bool) -> dict[str, Any]:
    if len(data) > MAX_BYTES:
        raise InputError(f"larger than {MAX_BYTES >> 20} MiB, the most that a plan may be")
    text = decode(data)
    # Parsing TOML takes seconds for each million numbers, so they are counted first.
    if text.count(",") > _MOST_NUMBERS:
        raise InputError("too many numbers; a list may hold 1,000,000 ages at most")
    # No TOML document starts with a brace.
    if not named_json and not text.lstrip().startswith("{"):
        return parse_toml(text)
    try:
        keys = json.loads(text, object_pairs_hook=_without_repeats)
    except (ValueError, RecursionError) as error:
        raise InputError(f"not valid JSON: {error}") from None
    if not isinstance(keys, dict):
        raise InputError('a plan is one JSON object, such as {"model": "dttt", ...}')
    return keys


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    for key, count in Counter(key for key, _ in pairs).items():
        if count > 1:
            raise ValueError(f"the key {key!r} is given twice")
    return dict(pairs)
