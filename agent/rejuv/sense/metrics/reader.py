"""One signal from successive pages of one endpoint."""

import math

from rejuv.config.series import Selector, parse_selector
from rejuv.config.settings import Scrape, Signal, Target
from rejuv.sense.metrics import usual
from rejuv.sense.metrics.distribution import Distribution, is_distribution, observed
from rejuv.sense.metrics.page import MetricError, Page, only_rises
from rejuv.sense.reading import Reading
from rejuv.sense.runtimes.generations import JvmHeap

_SECONDS = {"milliseconds": 1e-3, "millis": 1e-3, "ms": 1e-3, "microseconds": 1e-6}


class NoSeriesError(MetricError):
    """The page has no such metric."""


def _counter_error(signal: str, name: str) -> MetricError:
    remedy = "only the signal requests takes a counter"
    if name.endswith(("_sum", "_count", "_bucket")):
        remedy = f"scrape {name.rpartition('_')[0]} for its mean"
    return MetricError(f"{name} is a counter, which only rises, so it cannot be {signal}; {remedy}")


class SignalReader:
    #: It was not asked for by name, so a page that cannot be had is no fault of this signal's.
    is_optional = False

    def __init__(self, signal: str, scrape: Scrape, since_start: bool = False) -> None:
        self.url = scrape.url
        self._signal, self._scrape, self._since_start = signal, scrape, since_start
        self._distribution: Distribution | None = None
        self._jvm_heap = JvmHeap()

    def read(self, page: Page) -> Reading | None:
        """None is a gap. Raises MetricError."""
        scrape = self._scrape
        reading = (
            self._read(page, parse_selector(scrape.metric)) if scrape.metric else self._usual(page)
        )
        if reading and scrape.limit_metric:
            selector = parse_selector(scrape.limit_metric)
            if not page.select(selector):
                raise MetricError(f"the page has no such series of {selector.name}, for the limit")
            return _limited(reading, page, selector)
        return reading

    def _usual(self, page: Page) -> Reading | None:
        labels = self._scrape.labels
        if self._signal == "heap" and (jvm := usual.jvm_generations(page, labels)):
            return Reading(*self._jvm_heap.estimate(jvm[0]), jvm[1])
        if not (found := usual.find(page, self._signal)):
            raise NoSeriesError(f"the page has no usual metric for {self._signal}; give a metric")
        metric, limit = found
        reading = self._read(page, metric)
        return _limited(reading, page, limit.with_labels(labels)) if reading and limit else reading

    def _read(self, page: Page, selector: Selector) -> Reading | None:
        selector = selector.with_labels(self._scrape.labels)
        if is_distribution(page, selector):
            value = self._observed(page, selector)
        else:
            value = self._plain(page, selector)
        # A summary with nothing in its window says NaN.
        if value is None or math.isnan(value):
            return None
        if math.isinf(value):
            raise MetricError(f"its value is {value}")
        return Reading(value)

    def _plain(self, page: Page, selector: Selector) -> float:
        if (value := page.total(selector)) is None:
            raise NoSeriesError(f"the page has no such series of {selector.name}")
        if self._scrape.quantile:
            raise MetricError(f"{selector.name} is no histogram or summary; leave out quantile")
        if self._signal != "requests" and only_rises(selector.name, page.type_of):
            raise _counter_error(self._signal, selector.name)
        return value

    def _observed(self, page: Page, selector: Selector) -> float | None:
        counts = selector.suffixed("_count")
        if page.all(counts.name) and not page.select(counts):
            raise NoSeriesError(f"the page has no such series of {selector.name}")
        if self._signal == "requests":
            return float(sum(series.value for series in observed(page, counts)))
        if not self._distribution or self._distribution.selector != selector:
            self._distribution = Distribution(selector, self._scrape.quantile, self._since_start)
        value = self._distribution.read(page)
        if value is None or self._signal != "latency":
            return value
        return value * _SECONDS.get(selector.name.rpartition("_")[2], 1.0)


class _OptionalReader(SignalReader):
    """A signal that the target's `scrape` adds, if the page has it."""

    is_optional = True
    #: There is a built-in one, which is better than a reading with no limit.
    needs_limit = False

    def read(self, page: Page) -> Reading | None:
        try:
            reading = super().read(page)
        except NoSeriesError:
            return None
        return None if reading and self.needs_limit and not reading.limit else reading


def readers_for(target: Target, since_start: bool) -> dict[str, SignalReader]:
    readers = {
        name: SignalReader(name, signal.scrape, since_start)
        for name, signal in target.signals.items()
        if signal.enabled and signal.scrape
    }
    if not target.scrape:
        return readers
    # in_flight usually counts the scrape itself, so it is left to the operator to add.
    names = ["latency", "requests", "heap", "metaspace", "goroutines"]
    names += ["in_flight"] if "in_flight" in target.signals else []
    names += [] if target.selector else ["memory", "fds", "threads"]
    for name in names:
        signal = target.signals.get(name, Signal())
        if signal.enabled and not signal.source:
            reader = readers[name] = _OptionalReader(name, Scrape(target.scrape), since_start)
            is_built_in = target.selector and name in ("heap", "metaspace")
            reader.needs_limit = bool(is_built_in and signal.limit is None)
    return readers


def _limited(reading: Reading, page: Page, selector: Selector) -> Reading:
    # A JVM gives -1 for a pool that has no limit of its own.
    limit = sum(series.value for series in page.select(selector) if series.value > 0)
    return Reading(reading.value, limit, selector.name) if 0 < limit < math.inf else reading
