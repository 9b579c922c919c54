"""The frame and parts of a self-contained HTML page.

A plain string is always text, and is escaped. Only `Html` is passed on as markup.
"""

import functools
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Literal

from rejuv.show.markup import escape

#: The page runs no script and loads nothing.
CONTENT_SECURITY_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"

Tone = Literal["good", "warn", "bad", "quiet"]
_VERDICT_TONES: dict[str, Tone] = {"aging": "bad", "stable": "good"}


class Html(str):
    """Markup that is already safe."""


def join(*parts: str) -> Html:
    return Html("".join(part if isinstance(part, Html) else escape(part) for part in parts))


def tag(name: str, /, *content: str, **attributes: str) -> Html:
    """An element. Write `class_` for the attribute `class`."""
    written = "".join(f' {key.rstrip("_")}="{escape(text)}"' for key, text in attributes.items())
    return Html(f"<{name}{written}>{join(*content)}</{name}>")


def badge(text: str, tone: Tone) -> Html:
    return tag("span", text, class_=f"badge {tone}")


def verdict_badge(verdict: str) -> Html:
    return badge(verdict.replace("-", " "), _VERDICT_TONES.get(verdict, "quiet"))


def facts(values: Mapping[str, str]) -> Html:
    pairs = (tag("div", tag("dt", name), tag("dd", value)) for name, value in values.items())
    return tag("dl", *pairs, class_="facts")


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> Html:
    head = tag("thead", tag("tr", *(tag("th", heading) for heading in headings)))
    body = tag("tbody", *(tag("tr", *(tag("td", cell) for cell in row)) for row in rows))
    return tag("div", tag("table", head, body), class_="scroll")


@functools.cache
def _style() -> str:
    return Path(__file__).with_name("style.css").read_text(encoding="utf-8")


def page(title: str, *content: str, refresh_seconds: int | None = None) -> str:
    refresh = f'<meta http-equiv="refresh" content="{refresh_seconds}">' if refresh_seconds else ""
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{CONTENT_SECURITY_POLICY}">'
        f'<meta name="viewport" content="width=device-width, initial-scale=1">{refresh}'
        f'<link rel="icon" href="data:,">{tag("title", title)}<style>{_style()}</style></head>'
        f"<body>{tag('main', *content)}</body></html>\n"
    )
