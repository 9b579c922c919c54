"""Prometheus range-query results, and the JSON list of lives that `rejuv plan` takes."""

import re
from collections.abc import Mapping
from typing import Any

import msgspec
import numpy as np

from rejuv.errors import InputError
from rejuv.offline.recordings import names
from rejuv.offline.recordings.model import Floats, Hints, History, Lives, Series, in_order
from rejuv.offline.recordings.times import from_epoch

Labels = tuple[tuple[str, str], ...]
#: Each series' samples, in pieces, as rows of a time and a value.
Matrix = dict[Labels, list[Floats]]


class _Result(msgspec.Struct):
    metric: dict[str, Any] = {}
    values: msgspec.Raw = msgspec.Raw(b"[]")


class _Data(msgspec.Struct, rename="camel"):
    result_type: str = "matrix"
    result: msgspec.Raw = msgspec.Raw(b"")


class Reply(_Data):
    """With the fields of `data` too, for a file that holds only that."""

    data: _Data | None = None
    error: str | None = None
    warnings: list[str] = []
    failures: list[float] | None = None
    censored: list[float] = []


def decode(text: str | bytes) -> Reply:
    try:
        if text.lstrip()[:1] in ("[", b"["):
            return Reply(result=msgspec.json.decode(text, type=msgspec.Raw))
        return msgspec.json.decode(text, type=Reply)
    except (msgspec.DecodeError, RecursionError, UnicodeError) as error:
        raise InputError(f"not the JSON of a Prometheus range query: {error}") from None


def add_samples(reply: Reply, matrix: Matrix) -> None:
    data = reply.data or reply
    if reply.error:
        raise InputError(f"Prometheus said: {names.tidy(reply.error[:500])}")
    if data.result_type != "matrix":
        raise InputError("this is the result of an instant query; use /api/v1/query_range")
    if not data.result:
        raise InputError(
            "this JSON has no data.result, as that of a Prometheus range query has, nor is it from "
            "CloudWatch, Zabbix, sadf or dotnet-counters; save it as CSV"
        )
    try:
        for result in msgspec.json.decode(data.result, type=list[_Result] | None) or ():
            labels = tuple(sorted((key, str(text)) for key, text in result.metric.items()))
            matrix.setdefault(labels, []).append(_samples(result.values))
    except (msgspec.DecodeError, ValueError) as error:
        raise InputError(f"data.result is not that of a range query: {error}") from None


def _samples(raw: msgspec.Raw) -> Floats:
    pairs = msgspec.json.decode(raw, type=list[tuple[float | str, float | str | None]])
    return np.array(pairs, dtype=object).astype(float).reshape(-1, 2)


def read_json(text: str, hints: Hints, history: History) -> None:
    reply = decode(text)
    history.form = "Prometheus JSON" if reply.failures is None else "JSON"
    if reply.failures is not None:
        ages = np.array(reply.failures + reply.censored, dtype=float)
        if (ages < 0).any():
            raise InputError("an uptime is negative")
        if not hints.time_unit:
            history.notes.append("Read the uptimes as seconds. --time-unit says otherwise.")
        ages *= names.TIME_UNITS[hints.time_unit or "s"].scale
        failed = np.arange(len(ages)) < len(reply.failures)
        history.lives.append(Lives(name="uptime", ages=ages, failed=failed))
        return
    matrix: Matrix = {}
    add_samples(reply, matrix)
    history.series += to_series(matrix, hints)


def to_series(matrix: Matrix, hints: Hints, query: str = "value") -> list[Series]:
    """`query` names a series that has lost its metric's name to a function or an operator."""
    samples = {labels: _in_order(np.concatenate(pieces)) for labels, pieces in matrix.items()}
    restarts = {
        _owner(dict(labels)): tuple(times[1:][np.abs(np.diff(values)) > 1].tolist())
        for labels, (times, values) in samples.items()
        if names.is_start_time(dict(labels).get("__name__", ""))
    }
    found = []
    for labels, (times, values) in samples.items():
        measure, owner = names.tidy(dict(labels).get("__name__", query)), _owner(dict(labels))
        is_ratio = re.search(r"/\s*\(*[A-Za-z]", re.sub(r"\{.*?\}", "", measure))
        unit = names.UNITS[hints.unit] if hints.unit else names.unit_of("" if is_ratio else measure)
        series = Series(
            name=f"{measure}{{{owner}}}" if owner else measure,
            measure=measure,
            times=times,
            values=values * unit.scale,
            dated=True,
            unit=unit,
            restarts=restarts.get(owner),
            owner=names.tidy(str(dict(labels).get("job", ""))),
        )
        found += [series] if len(times) else []
    return found


def _in_order(rows: Floats) -> tuple[Floats, Floats]:
    times = rows[:, 0]
    return in_order(from_epoch(times) if np.any(times > 1e11) else times, rows[:, 1])


def _owner(labels: Mapping[str, str]) -> str:
    pairs = (f'{key}="{text}"' for key, text in labels.items() if key != "__name__")
    return names.tidy(",".join(pairs))
