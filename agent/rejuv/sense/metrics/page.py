"""One scrape in Prometheus's text format, parsed only as far as it is asked about."""

import re
from collections.abc import Callable
from typing import NamedTuple

from rejuv.config.series import Selector

_MOST_SERIES = 10_000
_PARTS = ("_sum", "_count", "_bucket")


class MetricError(Exception):
    """The page cannot give the signal. The message says why."""


class Series(NamedTuple):
    labels: dict[str, str]
    value: float


def only_rises(name: str, type_of: Callable[[str], str | None]) -> bool:
    """Whether that is a counter, or a histogram's or summary's running total."""
    if declared := type_of(name):
        return declared == "counter"
    if name.endswith(_PARTS):
        return type_of(name.rpartition("_")[0]) in ("histogram", "summary")
    return name.endswith("_total")


class Page:
    def __init__(self, content: bytes, path: str = "") -> None:
        # A search for a line's literal start is far quicker than one anchored with ^.
        self._content = b"\n" + content.removeprefix(b"\xef\xbb\xbf")
        #: Where it was fetched from, which its own figures on requests may name.
        self.path = path
        self._series: dict[str, list[Series]] = {}

    def is_exposition(self) -> bool:
        return bool(re.search(rb"\n(?:# TYPE |[\w:]+(?:\{.*\})? [-+\dN])", self._content))

    def type_of(self, name: str) -> str | None:
        found = re.search(rb"\n# TYPE %b[ \t]+([a-z]+)" % re.escape(name.encode()), self._content)
        if found and found[1] not in (b"untyped", b"unknown"):
            return found[1].decode()
        return "summary" if self.all(f"{name}_sum") and self.all(f"{name}_count") else None

    def all(self, name: str) -> list[Series]:
        if name not in self._series:
            self._series[name] = self._parse(name)
        return self._series[name]

    def select(self, selector: Selector) -> list[Series]:
        return [
            series
            for series in self.all(selector.name)
            if all(matcher.accepts(series.labels) for matcher in selector.matchers)
        ]

    def total(self, selector: Selector) -> float | None:
        found = self.select(selector)
        return float(sum(series.value for series in found)) if found else None

    def _parse(self, name: str) -> list[Series]:
        # Imported here, since it adds nearly 3 MiB to an agent that may scrape nothing.
        # The package as a whole first, which waits if another thread is importing it.
        import prometheus_client  # noqa: F401
        from prometheus_client.parser import text_string_to_metric_families

        lines = re.finditer(rb"\n(%b[{ \t].{0,8192})" % re.escape(name.encode()), self._content)
        found = []
        for count, line in enumerate(lines):
            if count == _MOST_SERIES:
                raise MetricError(f"{name} has more than {_MOST_SERIES:,} series")
            try:
                (family,) = text_string_to_metric_families(line[1].decode().strip() + "\n")
                found += [Series(sample.labels, float(sample.value)) for sample in family.samples]
            except (ValueError, IndexError, OverflowError):
                raise MetricError(f"a line of {name} is malformed") from None
        return found
