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
    blanked = _FENCE.sub(lambda fence: " " * len(fence[0]), text)
    start = re.search(rf"^(#+) {re.escape(heading)}$", blanked, re.M)
    assert start, f"{page} has no heading {heading!r}"
    end = re.compile(rf"^#{{1,{len(start[1])}}} ", re.M).search(blanked, start.end())
    return text[start.end() : end.start() if end else None]


def prose(page):
    return _FENCE.sub("", section(page))


def blocks(page, heading=None, language="toml"):
    """The code blocks of one language under a heading."""
    return [body for name, body in _FENCE.findall(section(page, heading)) if name == language]


def recipe(page, heading, swaps=None):
    """The first configuration under a heading, with the example's paths and ports swapped."""
    return _swapped(blocks(page, heading)[0], swaps)


def commands(page, heading, swaps=None):
    """Each line of the shell blocks under a heading, without its comment."""
    text = _swapped("".join(blocks(page, heading, "sh")), swaps)
    return [re.sub(r"\s+# .*", "", line) for line in text.replace("\\\n", "").splitlines()]


def _swapped(text, swaps):
    for example, real in (swaps or {}).items():
        assert example in text, f"{example!r} is no longer in the manual's example:\n{text}"
        text = text.replace(example, str(real))
    return text
