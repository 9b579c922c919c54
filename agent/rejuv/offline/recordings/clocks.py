"""Takes the time of day out of many cells at once, wherever in them it stands."""

import re
import unicodedata
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rejuv.offline.recordings.model import Floats

_Places = NDArray[np.intp]

_WIDEST = 80
_MARGIN = 24
_GAP = b"\x01"
_IN_WORDS = re.compile(r"(\d)[時时시] ?(\d\d)[分분] ?(\d\d)[秒초]")
_HALF_FIRST = re.compile(r"(?:午前|오전|上午|(午後|오후|下午)) ?(\d[\d:.]+)")
_WITHOUT_COLONS = re.compile(
    r"(?:(?<=^\d{8})[T_ -]?|(?<=\d)[T_ ])(\d\d)[-.]?(\d\d)(?:[-.]?(\d\d))?(?!\d)", re.M
)


@dataclass(frozen=True)
class Clocks:
    #: Seconds since midnight, or NaN for a cell with no clock.
    seconds: Floats
    #: The distinct texts before and after a clock, and each cell's place among them.
    rests: list[tuple[str, str]]
    which: _Places


class _Cells:
    """Cells as the rows of a matrix of bytes, padded on both sides."""

    def __init__(self, cells: list[bytes]) -> None:
        width = min(max(map(len, cells)), _WIDEST) or 1
        text = np.array(cells, dtype=f"S{width}").view(np.uint8).reshape(-1, width)
        self.matrix = np.pad(text, ((0, 0), (_MARGIN, _MARGIN)))
        self._rows = np.arange(len(cells))

    def holds(self, places: _Places, letters: bytes) -> NDArray[np.bool_]:
        return np.isin(self.matrix[self._rows, places], list(letters))

    def digit(self, places: _Places) -> Floats:
        """NaN where there is none."""
        value = self.matrix[self._rows, places] - 48.0
        return np.where((value >= 0) & (value <= 9), value, np.nan)

    def pair(self, places: _Places) -> Floats:
        return 10 * self.digit(places) + self.digit(places + 1)


def split_clocks(block: str) -> Clocks:
    if not block.isascii():
        block = _IN_WORDS.sub(r"\1:\2:\3", unicodedata.normalize("NFKC", block))
        block = _HALF_FIRST.sub(lambda m: f"{m[2]} {'PM' if m[1] else 'AM'}", block)
    if ":" not in block:
        block = _WITHOUT_COLONS.sub(lambda m: f" {m[1]}:{m[2]}:{m[3] or '00'}", block)
    cells = _Cells(block.encode(errors="replace").split(b"\n"))
    colon = np.maximum((cells.matrix == ord(":")).argmax(axis=1), _MARGIN)
    # In 31/Jan/2024:10:00:00 the first colon follows the year.
    colon += 3 * (
        np.isfinite(cells.pair(colon - 4) + cells.pair(colon - 2)) & cells.holds(colon + 3, b":")
    )
    tens, minutes = cells.digit(colon - 2), cells.pair(colon + 1)
    seconds = 3600 * (10 * np.nan_to_num(tens) + cells.digit(colon - 1)) + 60 * minutes
    seconds[~cells.holds(colon, b":") | (minutes >= 60)] = np.nan
    more = cells.holds(colon + 3, b":") & np.isfinite(cells.pair(colon + 4))
    seconds += np.where(more, cells.pair(colon + 4), 0)
    start, end = colon - 1 - np.isfinite(tens), colon + 3 + 3 * more
    more &= cells.holds(end, b".,:") & np.isfinite(cells.digit(end + 1))
    end += more
    for power in range(1, 13):
        if not (more := more & np.isfinite(digit := cells.digit(end))).any():
            break
        seconds += np.where(more, digit / 10**power, 0)
        end += more
    columns = np.arange(cells.matrix.shape[1])
    inside = (start[:, None] <= columns) & (columns < end[:, None]) & np.isfinite(seconds)[:, None]
    cells.matrix[inside] = ord(_GAP)
    texts = np.ascontiguousarray(cells.matrix[:, _MARGIN:-_MARGIN])
    rests = texts.view(f"S{texts.shape[1]}").ravel()
    changes = np.append(True, rests[1:] != rests[:-1])
    distinct, which = np.unique(rests[changes], return_inverse=True)
    parts = (rest.decode(errors="replace").partition("\x01") for rest in distinct.tolist())
    return Clocks(
        seconds,
        [(before, after.lstrip("\x01")) for before, _, after in parts],
        which[np.cumsum(changes) - 1],
    )
