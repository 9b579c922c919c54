"""A histogram or summary, as what it observed between one scrape and the next."""

import math
from collections import defaultdict
from collections.abc import Mapping

from rejuv.config.series import Selector
from rejuv.sense.metrics.page import MetricError, Page, Series

_Labels = frozenset[tuple[str, str]]
_Totals = dict[_Labels, float]


def is_distribution(page: Page, selector: Selector) -> bool:
    names_a_quantile = any(matcher.label == "quantile" for matcher in selector.matchers)
    return not names_a_quantile and page.type_of(selector.name) in ("histogram", "summary")


def observed(page: Page, selector: Selector) -> list[Series]:
    """Its series, less any that time the scrapes themselves."""
    found = page.select(selector)
    if len(page.path) < 2 or any(matcher.value == page.path for matcher in selector.matchers):
        return found
    return [series for series in found if page.path not in series.labels.values()]


class Distribution:
    """With `since_start`, the first page gives all that was observed so far, and not a gap."""

    def __init__(self, selector: Selector, quantile: float | None, since_start: bool) -> None:
        self.selector, self._quantile = selector, quantile
        self._before: dict[str, _Totals] | None = defaultdict(dict) if since_start else None
        self._process_start: float | None = None

    def read(self, page: Page) -> float | None:
        """The mean or the quantile. None if nothing was observed, or the counts began anew."""
        parts = ("_count", "_sum") if self._quantile is None else ("_count", "_bucket")
        totals = {
            part: {
                frozenset(series.labels.items()): series.value
                for series in observed(page, self.selector.suffixed(part))
            }
            for part in parts
        }
        before, self._before = self._before, totals
        if self._restarted(page) or before is None:
            return None
        counts, rest = (_increase(before[part], totals[part]) for part in parts)
        if counts is None or rest is None or not (count := sum(counts.values())) > 0:
            return None
        if self._quantile is None:
            return sum(rest.values()) / count
        if rest:
            return self._from_buckets(rest, self._quantile)
        return self._from_summary(page, {key for key, rise in counts.items() if rise})

    def _restarted(self, page: Page) -> bool:
        # A busy new process can pass the old one's counts within an interval.
        before = self._process_start
        self._process_start = now = page.total(Selector("process_start_time_seconds"))
        return before is not None and now is not None and abs(now - before) > 0.5

    def _from_buckets(self, rises: _Totals, quantile: float) -> float | None:
        buckets: dict[float, float] = defaultdict(float)
        for labels, rise in rises.items():
            buckets[self._number(dict(labels), "le")] += rise
        if not any(map(math.isfinite, buckets)):
            raise MetricError(f"{self.selector.name} has no buckets; leave out quantile")
        return interpolate(buckets, quantile)

    def _from_summary(self, page: Page, busy: set[_Labels]) -> float | None:
        """Quantiles cannot be added up, so it is that of the slowest series in use."""
        assert self._quantile is not None
        offered: dict[float, list[float]] = defaultdict(list)
        for labels, value in page.select(self.selector):
            others = frozenset(item for item in labels.items() if item[0] != "quantile")
            if "quantile" in labels and others in busy:
                offered[self._number(labels, "quantile")].append(value)
        for quantile, values in offered.items():
            if math.isclose(quantile, self._quantile):
                return max(filter(math.isfinite, values), default=None)
        choice = " or ".join(f"{quantile:g}" for quantile in sorted(offered)[:10])
        remedy = f"choose {choice}" if choice else "leave out quantile"
        raise MetricError(f"{self.selector.name} has no quantile {self._quantile:g}; {remedy}")

    def _number(self, labels: Mapping[str, str], label: str) -> float:
        try:
            return float(labels[label])
        except (KeyError, ValueError):
            raise MetricError(f"{self.selector.name} has a malformed label {label}") from None


def _increase(before: _Totals, now: _Totals) -> _Totals | None:
    """None after a reset. A series that is new began at 0."""
    rises = {labels: value - before.get(labels, 0.0) for labels, value in now.items()}
    return rises if all(rise >= 0 for rise in rises.values()) else None


def interpolate(buckets: Mapping[float, float], quantile: float) -> float | None:
    """As PromQL's histogram_quantile, from cumulative counts by upper bound."""
    rank = quantile * max(buckets.values())
    lower = below = 0.0
    for upper, count in sorted(buckets.items()):
        if count >= rank and count > below:
            if upper == math.inf:
                return lower
            lower = min(lower, upper)
            return lower + (upper - lower) * (rank - below) / (count - below)
        lower, below = upper, count
    return None
