"""A line chart as SVG, valid inline in a page and as a file of its own.

Only the plot stretches with the page's width. Text and strokes keep their size, so that the chart
reads the same on a phone.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

from rejuv.show.markup import escape
from rejuv.show.ticks import Kind, ticks

Color = Literal["blue", "orange", "green", "purple", "red", "grey"]
#: Each colour on a light and on a dark background, in the order to give them to lines.
COLORS: dict[Color, tuple[str, str]] = {
    "blue": ("#2563c9", "#6ea8ff"),
    "orange": ("#c2610a", "#ffab5c"),
    "green": ("#15803d", "#5fd08a"),
    "purple": ("#7e3fc2", "#c39bff"),
    "red": ("#c62f3b", "#ff7b86"),
    "grey": ("#7d8794", "#8994a3"),
}

_WIDTH, _PLOT_WIDTH, _PLOT_HEIGHT, _PLOT_TOP = 720, 600, 220, 52
_LEFT_PERCENT, _PLOT_PERCENT = 16, 79
_LEGEND_WIDTH, _LETTER_WIDTH, _LONGEST_LABEL = 320, 6.4, 46
_STYLE = "".join(
    [
        ".rejuv-chart{width:100%;font:11px system-ui,sans-serif;background:#fff;color:#4b5563}",
        "@media(max-width:480px){.rejuv-chart{font-size:10px}}",
        ".rejuv-chart text{fill:currentColor}",
        ".rejuv-chart .heading{font-size:13px;font-weight:600;color:#1b2129}",
        ".rejuv-chart .grid{stroke:currentColor;opacity:.16}",
        ".rejuv-chart .ink{fill:none;stroke:currentColor;stroke-linejoin:round;",
        "vector-effect:non-scaling-stroke}",
        ".rejuv-chart .band{fill:currentColor;opacity:.2}",
        *(f".rejuv-chart .{name}{{color:{light}}}" for name, (light, _) in COLORS.items()),
        "@media(prefers-color-scheme:dark){.rejuv-chart{background:#181d24;color:#aab3bf}",
        ".rejuv-chart .heading{color:#e6eaf0}",
        *(f".rejuv-chart .{name}{{color:{dark}}}" for name, (_, dark) in COLORS.items()),
        "}",
    ]
)


@dataclass(frozen=True)
class Axis:
    """`low` and `high` fix an end of the range; what lies beyond is cut off."""

    label: str = ""
    kind: Kind = "number"
    log: bool = False
    low: float | None = None
    high: float | None = None


@dataclass(frozen=True)
class Line:
    """A value that is not finite leaves a gap. An empty label stays out of the legend."""

    label: str
    x: Sequence[float]
    y: Sequence[float]
    color: Color = "blue"
    width: float = 2
    dashed: bool = False


@dataclass(frozen=True)
class Band:
    label: str
    x: Sequence[float]
    low: Sequence[float]
    high: Sequence[float]
    color: Color = "blue"


@dataclass(frozen=True)
class Rules:
    """Dashed lines across the plot: upright at each `x`, level at each `y`."""

    label: str
    x: Sequence[float] = ()
    y: Sequence[float] = ()
    color: Color = "grey"


@dataclass(frozen=True)
class Markers:
    label: str
    x: Sequence[float]
    y: Sequence[float]
    color: Color = "orange"


Layer = Line | Band | Rules | Markers
_Point = tuple[float, float]


class _Scale:
    """Maps an axis's values to 0..1."""

    def __init__(self, axis: Axis, values: Iterable[float], padding: float) -> None:
        self.axis = axis
        known = [self._linear(value) for value in values if self.holds(value)] or [0.0, 1.0]
        low = min(known) if axis.low is None else self._linear(axis.low)
        high = max(known) if axis.high is None else self._linear(axis.high)
        spread = high - low > max(abs(high) * 1e-12, 1e-300)
        if spread:
            margin = (high - low) * padding
        else:
            margin = abs(low) * (1e-9 if axis.kind == "date" else 0.1) if abs(low) > 1e-200 else 1
        self.low = low - margin if axis.low is None else low
        self.high = max(high, low) + margin if axis.high is None or not spread else high

    def holds(self, value: float) -> bool:
        return 1e-200 < value < 1e200 if self.axis.log else abs(value) < 1e200

    def _linear(self, value: float) -> float:
        return math.log10(value) if self.axis.log else value

    def __call__(self, value: float) -> float:
        # Browsers drop a path with huge coordinates.
        return min(max((self._linear(value) - self.low) / (self.high - self.low), -1e3), 1e3)

    def ticks(self, most: int) -> list[tuple[float, str]]:
        low, high = (10**end if self.axis.log else end for end in (self.low, self.high))
        found = ticks(low, high, self.axis.kind, most=most, log=self.axis.log)
        return [(self(at), label) for at, label in found if self.holds(at)]


def chart(title: str, x_axis: Axis, y_axis: Axis, layers: Sequence[Layer]) -> str:
    """The SVG document. Later layers are drawn over earlier ones."""
    heights = (
        value
        for layer in layers
        for value in ((*layer.low, *layer.high) if isinstance(layer, Band) else layer.y)
    )
    x = _Scale(x_axis, (value for layer in layers for value in layer.x), 0.01)
    y = _Scale(y_axis, heights, 0.05)
    legend, height = _legend(layers, _PLOT_TOP + _PLOT_HEIGHT + (58 if x_axis.label else 42))
    area = f'x="{_LEFT_PERCENT}%" y="{_PLOT_TOP}" width="{_PLOT_PERCENT}%" height="{_PLOT_HEIGHT}"'
    return "".join(
        [
            '<svg xmlns="http://www.w3.org/2000/svg" class="rejuv-chart" role="img" ',
            f'width="{_WIDTH}" height="{height}"><title>{escape(title)}</title>',
            f"<style>{_STYLE}</style>",
            f'<text class="heading" x="4" y="18">{escape(_shorten(title))}</text>',
            f'<text x="4" y="36">{escape(_shorten(y_axis.label))}</text>',
            *_axes(x, y),
            f'<svg {area} viewBox="0 0 {_PLOT_WIDTH} {_PLOT_HEIGHT}" preserveAspectRatio="none">',
            *(_draw(layer, x, y) for layer in layers),
            f"</svg>{legend}</svg>",
        ]
    )


def _shorten(label: str) -> str:
    return label if len(label) <= _LONGEST_LABEL else label[: _LONGEST_LABEL - 1] + "…"


def _axes(x: _Scale, y: _Scale) -> Iterator[str]:
    left, right, bottom = _LEFT_PERCENT, _LEFT_PERCENT + _PLOT_PERCENT, _PLOT_TOP + _PLOT_HEIGHT
    for share, label in y.ticks(most=6):
        at = f"{bottom - share * _PLOT_HEIGHT:.1f}"
        yield f'<line class="grid" x1="{left}%" x2="{right}%" y1="{at}" y2="{at}"/>'
        yield f'<text x="{left}%" y="{at}" dx="-5" dy="4" text-anchor="end">{label}</text>'
    for share, label in x.ticks(most=6):
        at = f"{left + share * _PLOT_PERCENT:.2f}%"
        yield f'<line class="grid" x1="{at}" x2="{at}" y1="{_PLOT_TOP}" y2="{bottom + 4}"/>'
        yield f'<text x="{at}" y="{bottom + 17}" text-anchor="middle">{label}</text>'
    middle, label = (left + right) / 2, escape(_shorten(x.axis.label))
    yield f'<text x="{middle}%" y="{bottom + 35}" text-anchor="middle">{label}</text>'


def _legend(layers: Sequence[Layer], top: int) -> tuple[str, int]:
    """The legend, in rows that fit a phone, and the height at which the chart ends."""
    entries: list[str] = []
    left = 4.0
    labelled = {layer.label: layer for layer in layers if layer.label}
    for label, layer in labelled.items():
        width = 32 + _LETTER_WIDTH * len(_shorten(label))
        if entries and left + width > _LEGEND_WIDTH:
            left, top = 4, top + 18
        if isinstance(layer, Band):
            sample = _shape(layer, f"M{left:.0f} {top - 9}h18v10h-18z")
        elif isinstance(layer, Markers):
            sample = _shape(layer, f"M{left + 9:.0f} {top - 4}h0")
        else:
            sample = _shape(layer, f"M{left:.0f} {top - 4}h18")
        text = escape(_shorten(label))
        entries.append(f'{sample}<text x="{left + 23:.0f}" y="{top}">{text}</text>')
        left += width
    return "".join(entries), top + (10 if entries else -14)


def _shape(layer: Layer, path: str) -> str:
    match layer:
        case Band():
            return f'<path class="band {layer.color}" d="{path}"/>'
        case Markers():
            stroke = 'stroke-width="9" stroke-linecap="round"'
        case Rules():
            stroke = 'stroke-width="1.25" stroke-dasharray="4 3"'
        case Line():
            pattern = 'stroke-dasharray="6 4"' if layer.dashed else 'stroke-linecap="round"'
            stroke = f'stroke-width="{layer.width:g}" {pattern}'
    return f'<path class="ink {layer.color}" {stroke} d="{path}"/>'


def _draw(layer: Layer, x: _Scale, y: _Scale) -> str:
    match layer:
        case Line():
            path = "".join(_through(run) + "h0" for run in _runs(layer.x, layer.y, x, y))
        case Band():
            top = itertools.chain(*_runs(layer.x, layer.high, x, y))
            bottom = list(itertools.chain(*_runs(layer.x, layer.low, x, y)))
            path = _through([*top, *reversed(bottom)])
        case Markers():
            points = itertools.chain(*_runs(layer.x, layer.y, x, y))
            path = "".join(f"{_through([point])}h0" for point in points)
        case Rules():
            upright = {round(x(at) * _PLOT_WIDTH) for at in layer.x if x.holds(at)}
            level = {round((1 - y(at)) * _PLOT_HEIGHT, 1) for at in layer.y if y.holds(at)}
            path = "".join(f"M{at} 0V{_PLOT_HEIGHT}" for at in sorted(upright))
            path += "".join(f"M0 {at}H{_PLOT_WIDTH}" for at in sorted(level))
    return _shape(layer, path)


def _through(points: Sequence[_Point]) -> str:
    return "M" + " ".join(f"{left:.1f},{top:.1f}" for left, top in points) if points else ""


def _runs(xs: Sequence[float], ys: Sequence[float], x: _Scale, y: _Scale) -> Iterator[list[_Point]]:
    """Each unbroken run of points, with only the extremes of those that share a pixel column."""
    pairs = zip(xs, ys, strict=True)
    for drawable, run in itertools.groupby(pairs, lambda at: x.holds(at[0]) and y.holds(at[1])):
        if not drawable:
            continue
        placed = ((x(across) * _PLOT_WIDTH, (1 - y(up)) * _PLOT_HEIGHT) for across, up in run)
        kept: list[_Point] = []
        for _, group in itertools.groupby(placed, lambda point: int(point[0])):
            column = list(group)
            extremes = {pick(column, key=lambda point: point[1]) for pick in (min, max)}
            kept += column if len(column) <= 2 else sorted(extremes, key=column.index)
        yield kept
