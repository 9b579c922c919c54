"""A replica's recent lives, in the form that its group's model takes them."""

import logging
import time
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import msgspec
from msgspec import Meta, Struct

from rejuv.fleet.membership import SHARED_LIVES
from rejuv.store.records import Ending, Life

log = logging.getLogger(__name__)

Seconds = Annotated[float, Meta(ge=0, le=1e12)]


class SharedLife(Struct, frozen=True, array_like=True):
    #: Tells the same life under two names.
    mark: int
    #: Unix time.
    began: Seconds
    age: Seconds
    #: A value of `Ending`, or empty while it lasts.
    ending: str
    #: From its end to the next life.
    down: Seconds | None = None
    #: How much longer it was forecast to last when it was rejuvenated.
    spared: Seconds | None = None


class _ForecastsFile(Struct):
    version: Annotated[int, Meta(ge=1, le=1)]
    #: For each target: the Unix time of a rejuvenation, and the seconds then left to a limit.
    forecasts: dict[str, list[tuple[float, float]]]


def _seconds(value: float) -> float:
    return min(max(value, 0.0), 1e12)


class SavedForecasts:
    """A life cut short does not say when it would have failed, but its forecast does."""

    def __init__(self, state_dir: Path) -> None:
        self._path, self._unsaved = state_dir / "fleet.json", False
        try:
            self._noted = msgspec.json.decode(
                self._path.read_bytes(), type=_ForecastsFile
            ).forecasts
        except FileNotFoundError:
            self._noted = {}
        except (OSError, msgspec.DecodeError, ValueError) as error:
            log.warning("cannot read %s, and will start it afresh: %s", self._path, error)
            self._noted = {}

    def note(self, target: str, left: float) -> None:
        self._noted[target] = [*self._noted.get(target, ()), (time.time(), left)][-SHARED_LIVES:]
        self._unsaved = True

    def save(self) -> None:
        if not self._unsaved:
            return
        self._unsaved, fresh = False, self._path.with_suffix(".new")
        try:
            fresh.write_bytes(msgspec.json.encode(_ForecastsFile(1, dict(self._noted))))
            fresh.replace(self._path)
        except OSError as error:
            log.warning("cannot write %s: %s", self._path, error.strerror)

    def history(self, target: str, lives: Sequence[Life]) -> list[SharedLife]:
        spans, noted = [], self._noted.get(target, [])
        for life, after in zip(lives, [*lives[1:], None], strict=False):
            down = spared = None
            if after:
                down = _seconds(after.at - life.at - life.age)
                during = [left for at, left in noted if life.at <= at < after.at]
                if during and life.ending is Ending.REJUVENATED:
                    spared = _seconds(during[-1])
            mark, ending = zlib.crc32(life.id.encode()), str(life.ending or "")
            spans.append(
                SharedLife(mark, _seconds(life.at), _seconds(life.age), ending, down, spared)
            )
        return spans[-SHARED_LIVES:]
