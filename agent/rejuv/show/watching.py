"""What `watch` shows: a live view for a terminal, and lines for a pipe."""

import os
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import msgspec

from rejuv.config.units import format_duration
from rejuv.decide.report import SignalReport
from rejuv.show import terminal, wording
from rejuv.show.layout import encodable, line_width, paint, wrap
from rejuv.show.status import TargetStatus
from rejuv.show.text import printable
from rejuv.store.records import Life
from rejuv.store.series import Series, unpack

_PLOT_ROWS = 6
_MOST_REMARKS = 4


class Remark(NamedTuple):
    at: float
    text: str

    def __str__(self) -> str:
        return f"{_clock(self.at)} {printable(self.text)}"


#: Gets each new reading of the target, and what has happened since the one before.
Viewer = Callable[[TargetStatus, Sequence[Remark]], None]


@contextmanager
def viewer(as_json: bool) -> Iterator[Viewer]:
    if as_json:
        yield _write_json
    elif not sys.stdout.isatty() or os.environ.get("TERM") == "dumb":
        yield _write_lines
    else:
        with _live() as view:
            yield view


def _write(data: bytes) -> None:
    # Unbuffered: at exit, Python would wait for the lock of a stream stuck on a full pipe.
    while data:
        data = data[os.write(sys.stdout.fileno(), data) :]


def _write_json(target: TargetStatus, _: Sequence[Remark]) -> None:
    _write(msgspec.json.encode({"at": time.time()} | msgspec.structs.asdict(target)) + b"\n")


def _write_lines(target: TargetStatus, remarks: Sequence[Remark]) -> None:
    text = "".join(f"{line}\n" for line in _lines(target, remarks))
    _write(text.encode(sys.stdout.encoding, "backslashreplace"))


@contextmanager
def _live() -> Iterator[Viewer]:
    from rich.live import Live
    from rich.text import Text

    screen = _Screen(blocks=sys.stdout.encoding.lower() == "utf-8")

    def view(target: TargetStatus, remarks: Sequence[Remark]) -> None:
        screen.add(target, remarks)
        frame = "\n".join(screen.draw(line_width(), live.console.height))
        live.update(Text.from_ansi(encodable(frame)), refresh=True)

    # Not the alternate screen, so that the last frame stays to be read.
    with Live(auto_refresh=False, vertical_overflow="crop") as live:
        yield view


def _clock(at: float) -> str:
    return time.strftime("%H:%M:%S", time.localtime(at))


def _lines(target: TargetStatus, remarks: Sequence[Remark]) -> Iterator[str]:
    """A line for each remark, and one for the reading."""
    yield from map(str, remarks)
    if not (signals := wording.by_concern(target)):
        return
    parts = [f"{signals[0].name} {wording.use(signals[0])}", wording.condition(target)]
    if signals[0].exhaustion_in_seconds is not None:
        parts.append(f"runs out {wording.runs_out(signals[0])}")
    if (action := wording.next_action(target)) != wording.NOTHING:
        parts.append(action)
    if target.finding:
        parts.append(target.finding)
    yield str(Remark(time.time(), ", ".join(parts)))


class _Screen:
    """Keeps what the live view needs of the past, in bounded space."""

    def __init__(self, blocks: bool) -> None:
        self._shades = " ▁▂▃▄▅▆▇█" if blocks else " ....####"
        self._series, self._began = Series(), time.monotonic()
        self._remarks: deque[Remark] = deque(maxlen=_MOST_REMARKS)
        self._target: TargetStatus | None = None
        #: Kept when the target has gone, to show what led up to that.
        self._plotted: SignalReport | None = None

    def add(self, target: TargetStatus, remarks: Sequence[Remark]) -> None:
        self._remarks += remarks
        self._target = target
        self._plotted = next(iter(wording.by_concern(target)), self._plotted)
        age = time.monotonic() - self._began
        if target.readings and age >= self._series.next_age:
            self._series.add(age, target.readings)

    def draw(self, width: int, height: int) -> list[str]:
        if not (target := self._target):
            return []
        top = [*terminal.title(target, width), *terminal.outlook(target, width)]
        top += ["", *table] if (table := terminal.signal_table(target, width)) else []
        bottom = [line for remark in self._remarks for line in wrap(str(remark), width, hang=9)]
        rows = min(height - len(top) - len(bottom) - 4, _PLOT_ROWS)
        plot = self._plot(self._plotted, width, rows) if self._plotted and rows >= 2 else ()
        return [*top, *plot, "", *bottom]

    def _plot(self, signal: SignalReport, width: int, rows: int) -> Iterator[str]:
        points = unpack(self._series.record(Life(target="", at=0))).get(signal.name, [])
        if len(points) < 2:
            return
        values, room = [value for _, value in points], width - 12
        count = min(len(values), room)
        edges = [len(values) * column // count for column in range(count + 1)]
        peaks = [max(values[edges[column] : edges[column + 1]]) for column in range(count)]
        # From zero, or noise would look like a leak. A limit far overhead would flatten it.
        near = signal.limit is not None and signal.limit <= 4 * max(peaks)
        top = max(*peaks, signal.limit if signal.limit and near else 2 * max(peaks)) or 1
        yield ""
        yield f"{signal.name} over the last {format_duration(points[-1][0] - points[0][0])}"
        for row in reversed(range(rows)):
            eighths = (round(8 * (peak / top * rows - row)) for peak in peaks)
            bars = "".join(self._shades[min(max(eighth, 0), 8)] for eighth in eighths)
            label = {rows - 1: wording.amount(signal, top), 0: "0"}.get(row, "")
            yield f"{label:>9} |{paint(bars.rstrip(), wording.verdict(signal)[1])}"
