"""The manual's own text, so that a test runs what a reader would copy."""

import re

from tests.rigs.fetch import ROOT

_FENCE = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.M | re.S)


def pages():
    return ["README.md", *sorted(f"docs/{page.name}" for page in ROOT.glob("docs/*.md"))]


def section(page, heading=None):
    """The text under a heading, with its subsections. With no heading, the whole page."""
    text = (ROOT / page).read_text(encoding="utf-8")
    if heading is None:
        return text
    # A comment in a code block looks like a heading.
    prose = _FENCE.sub(lambda fence: " " * len(fence[0]), text)
    start = re.search(rf"^(#+) {re.escape(heading)}$", prose, re.M)
    assert start, f"{page} has no heading {heading!r}"
    end = re.compile(rf"^#{{1,{len(start[1])}}} ", re.M).search(prose, start.end())
    return text[start.end() : end.start() if end else None]


def blocks(page, heading=None, language="toml"):
    """The code blocks of one language under a heading."""
    return [body for name, body in _FENCE.findall(section(page, heading)) if name == language]


def recipe(page, heading, swaps=None):
    """The first configuration under a heading, with the example's paths and ports swapped."""
    text = blocks(page, heading)[0]
    for example, real in (swaps or {}).items():
        assert example in text, f"{example!r} is no longer in {page}, under {heading!r}"
        text = text.replace(example, str(real))
    return text
