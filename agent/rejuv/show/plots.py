"""The two charts that the report and the status page share."""

import math
from collections.abc import Sequence

from rejuv.decide.report import Curve, SignalReport
from rejuv.show.chart import Axis, Band, Layer, Line, Markers, Rules, chart
from rejuv.show.page import Html
from rejuv.show.ticks import Kind

Points = tuple[Sequence[float], Sequence[float]]

#: The forecast is drawn for at most this many lengths of the history.
_FURTHEST = 2.0
_DAY = 86400


def signal_chart(
    signal: SignalReport,
    samples: Points,
    *,
    kind: Kind,
    time_axis: Axis,
    floor: Points = ((), ()),
    restarts: Sequence[float] = (),
    slope_interval: tuple[float, float] | None = None,
) -> Html:
    """Samples (times, values), their floor, and for an aging signal the forecast from the last.

    With no `slope_interval`, the band follows from the interval of the time to exhaustion.
    """
    times, values = samples
    layers: list[Layer] = [Rules("Restart", x=restarts, color="purple")] if restarts else []
    layers.append(Line("Samples", times, values, color="grey" if floor[0] else "blue", width=1))
    if floor[0]:
        falling = signal.limit is not None and signal.limit < (signal.fresh or 0)
        layers.append(Line("Ceiling" if falling else "Floor", *floor, width=2.25))
    if times and signal.verdict == "aging":
        layers += _forecast(signal, times[-1], times[-1] - times[0], slope_interval)
    reach = [value for layer in layers if isinstance(layer, Line) for value in layer.y]
    lowest, highest = (end(filter(math.isfinite, reach), default=0) for end in (min, max))
    # A limit far off would flatten all the rest.
    if signal.limit is not None and 2 * lowest - highest <= signal.limit <= 4 * highest:
        layers.append(Rules("Limit", y=[signal.limit], color="red"))
    return Html(chart(signal.name, time_axis, Axis(kind=kind), layers))


def _forecast(
    signal: SignalReport, now: float, span: float, slopes: tuple[float, float] | None
) -> list[Layer]:
    start, slope, limit = signal.floor, signal.slope_per_second, signal.limit
    if start is None or not slope or signal.exhaustion_in_seconds == 0:
        return []
    ahead = span / 3
    if limit is not None and signal.exhaustion_in_seconds:
        expected, latest = signal.exhaustion_in_seconds, signal.exhaustion_latest_seconds
        slope = (limit - start) / expected
        earliest = max(signal.exhaustion_earliest_seconds or 0, expected / 1000)
        slopes = ((limit - start) / latest if latest else 0, (limit - start) / earliest)
        ahead = min(latest or math.inf, 2 * expected, _FURTHEST * span)

    def path(rate: float) -> list[float]:
        clip = min if slope > 0 else max
        values = (start + rate * (at - now) for at in times)
        return [value if limit is None else clip(value, limit) for value in values]

    times = [now + ahead * step / 60 for step in range(61)]
    line = Line("Forecast", times, path(slope), color="orange", dashed=True)
    if not slopes:
        return [line]
    return [Band("90% interval", times, path(slopes[0]), path(slopes[1]), color="orange"), line]


def curve_chart(title: str, curve: Curve, *, kind: Kind | None = None) -> Html:
    """Cost a day against what a policy chooses. By default `kind` follows the curve's label."""
    timed = any(word in curve.x_label.lower() for word in ("second", "period", "age", "(s)"))
    kind = kind or ("duration" if timed else "number")
    costs = [cost * _DAY for cost in curve.cost_per_second]
    layers: list[Layer] = [Line("", curve.x, costs)]
    if curve.chosen is not None and curve.x:
        chosen = curve.chosen
        nearest = min(range(len(costs)), key=lambda at: abs(curve.x[at] - chosen))
        layers.append(Markers("Chosen", [curve.x[nearest]], [costs[nearest]]))
    label = curve.x_label[:1].upper() + curve.x_label[1:]
    x_axis = Axis(label, kind, log=kind == "duration" and _spans(curve.x, 50))
    y_axis = Axis("Cost a day", log=True) if _spans(costs, 20) else Axis("Cost a day", low=0)
    return Html(chart(title, x_axis, y_axis, layers))


def _spans(values: Sequence[float], ratio: float) -> bool:
    finite = list(filter(math.isfinite, values))
    return bool(finite) and 0 < min(finite) < max(finite) / ratio
