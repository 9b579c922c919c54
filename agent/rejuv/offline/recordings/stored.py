"""The agent's own store: each target's thinned samples, and its lives."""

import math
from collections import defaultdict
from pathlib import Path

import msgspec
import numpy as np

from rejuv.decide.facts import Memory
from rejuv.offline.recordings import names
from rejuv.offline.recordings.model import History, Lives, Series, Unit, in_order
from rejuv.store.reader import reading
from rejuv.store.records import Action, Ending, Life, Outcome, Samples, TargetState
from rejuv.store.series import unpack


def is_store(path: Path) -> bool:
    if not path.is_file():
        return path.is_dir()
    with path.open("rb") as file:
        return file.read(16) == b"SQLite format 3\0"


def read_store(path: Path) -> History:
    with reading(path) as database:
        sampled, lived = database.read(Samples), database.read(Life)
        limits = {state.id: _discovered(state) for state in database.read(TargetState)}
        actions = database.read(Action)
    # A warm rejuvenation keeps the life, but its signals start afresh.
    warmed: dict[str, list[float]] = defaultdict(list)
    for action in actions:
        if action.kind == "warm" and action.outcome is Outcome.SUCCESS:
            warmed[action.target].append(action.at + action.seconds)
    pieces: dict[tuple[str, str], list[list[tuple[float, float]]]] = defaultdict(list)
    for samples in sampled:
        for signal, points in unpack(samples).items():
            pieces[samples.target, signal] += [points] if points else []
    by_target: dict[str, list[Life]] = defaultdict(list)
    for life in lived:
        by_target[life.target].append(life)
    return History(
        series=[
            _series(target, signal, lives, warmed[target], limits.get(target, {}).get(signal))
            for (target, signal), lives in sorted(pieces.items())
            if lives
        ],
        lives=[
            Lives(
                name=names.tidy(f"{target}: uptime"),
                ages=np.array([life.age for life in lives]),
                failed=np.array([life.ending is Ending.FAILED for life in lives]),
                owner=target,
            )
            for target, lives in sorted(by_target.items())
            if any(life.ending is Ending.FAILED for life in lives)
        ],
    )


def _discovered(state: TargetState) -> dict[str, float]:
    """The limits that the agent last found, by signal. The samples can do without them."""
    try:
        resources = msgspec.msgpack.decode(state.controller, type=Memory).resources
    except msgspec.DecodeError:
        return {}
    found = {signal: saved.discovered for signal, saved in resources.items()}
    return {signal: at for signal, at in found.items() if at is not None and math.isfinite(at)}


def _series(
    target: str,
    signal: str,
    lives: list[list[tuple[float, float]]],
    warmed: list[float],
    limit: float | None,
) -> Series:
    points = np.concatenate(lives)
    times, values = in_order(points[:, 0], points[:, 1])
    sized = signal in ("memory", "swap", "address_space") or signal.startswith("disk:")
    named = Unit("duration") if signal == "latency" else names.unit_of(signal)
    return Series(
        name=names.tidy(f"{target}: {signal}"),
        measure=signal,
        times=times,
        values=values * named.scale,
        dated=True,
        unit=Unit("size") if sized else named,
        restarts=tuple(sorted([*sorted(life[0][0] for life in lives)[1:], *warmed])),
        limit=limit,
        owner=target,
    )
