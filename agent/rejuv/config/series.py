"""Prometheus series selectors, such as `http_requests_total{code=~"5..",method!="HEAD"}`."""

import functools
import re
from collections.abc import Mapping
from typing import NamedTuple

_MATCHER = re.compile(
    r"""\s*([^\W\d]\w*)\s*(=~|!~|!=|=)\s*("(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|`[^`]*`)\s*(?:,|$)"""
)
_ESCAPES = {"n": "\n", "t": "\t", "\\": "\\", '"': '"', "'": "'"}

#: The signals that can be scraped with no `metric`, since clients agree on their names.
USUAL_SIGNALS = (
    "heap", "metaspace", "memory", "fds", "threads", "goroutines", "latency", "requests",
    "in_flight",
)  # fmt: skip


class Matcher(NamedTuple):
    label: str
    operator: str
    value: str

    def accepts(self, labels: Mapping[str, str]) -> bool:
        found = labels.get(self.label, "")
        if self.operator in ("=", "!="):
            return (found == self.value) == (self.operator == "=")
        return bool(re.fullmatch(self.value, found, re.DOTALL)) == (self.operator == "=~")


class Selector(NamedTuple):
    name: str
    matchers: tuple[Matcher, ...] = ()

    def suffixed(self, suffix: str) -> "Selector":
        return Selector(self.name + suffix, self.matchers)

    def with_labels(self, labels: Mapping[str, str]) -> "Selector":
        more = (Matcher(label, "=", value) for label, value in labels.items())
        return Selector(self.name, (*self.matchers, *more))


@functools.lru_cache(maxsize=1024)
def parse_selector(text: str) -> Selector:
    name, brace, rest = text.strip().partition("{")
    if not brace:
        return Selector(name)
    if not re.fullmatch(r"[^\s()]+\s*", name) or not rest.endswith("}"):
        raise ValueError('expected a selector such as name{label="value"}; use promql for a query')
    rest, matchers = rest[:-1].strip(), []
    while rest:
        if not (found := _MATCHER.match(rest)):
            raise ValueError(f'expected a label such as code="200" at {rest[:40]!r}')
        matchers.append(_matcher(*found.groups()))
        rest = rest[found.end() :].strip()
    return Selector(name.strip(), tuple(matchers))


def _matcher(label: str, operator: str, quoted: str) -> Matcher:
    value = quoted[1:-1]
    if quoted[0] != "`":
        value = re.sub(r"\\(.)", lambda escape: _ESCAPES.get(escape[1], escape[0]), value)
    if "~" in operator:
        try:
            re.compile(value)
        except (re.error, OverflowError, RecursionError) as error:
            raise ValueError(f"{label} is not given a regular expression: {error}") from None
    return Matcher(label, operator, value)
