"""The agent's own store: each target's thinned samples, and its lives."""

from collections import defaultdict
from pathlib import Path

import numpy as np

from rejuv.offline.history import names
from rejuv.offline.history.model import History, Lives, Series, Unit, in_order
from rejuv.store.reader import reading
from rejuv.store.records import Ending, Life, Samples
from rejuv.store.series import unpack


def is_store(path: Path) -> bool:
    if not path.is_file():
        return path.is_dir()
    with path.open("rb") as file:
        return file.read(16) == b"SQLite format 3\0"


def read_store(path: Path) -> History:
    with reading(path) as database:
        sampled, lived = database.read(Samples), database.read(Life)
    pieces: dict[tuple[str, str], list[list[tuple[float, float]]]] = defaultdict(list)
    for samples in sampled:
        for signal, points in unpack(samples).items():
            pieces[samples.target, signal] += [points] if points else []
    by_target: dict[str, list[Life]] = defaultdict(list)
    for life in lived:
        by_target[life.target].append(life)
    return History(
        series=[_series(*key, lives) for key, lives in sorted(pieces.items()) if lives],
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


def _series(target: str, signal: str, lives: list[list[tuple[float, float]]]) -> Series:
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
        restarts=tuple(sorted(life[0][0] for life in lives)[1:]),
        owner=target,
    )
