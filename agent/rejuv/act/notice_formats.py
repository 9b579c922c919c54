"""A notice as each kind of receiver takes it.

Its text may hold a hook's output, which must set off no mention and no markup.
"""

import html
import re
from collections.abc import Callable
from datetime import UTC, datetime

import msgspec
from msgspec.structs import replace

from rejuv.config.settings import NoticeFormat, NoticeKind

#: Discord refuses more than 2,000 characters, and the other chat services take more.
_MOST_CHAT_BYTES = 1900
#: Longer than Alertmanager's default group_interval, or it could end before it is passed on.
_ALERT_SECONDS = 900
_DISCORD_SUPPRESS_EMBEDS = 4


class Notice(msgspec.Struct, frozen=True, omit_defaults=True):
    event: NoticeKind
    target: str
    text: str
    host: str
    at: float
    kind: str | None = None
    outcome: str | None = None


def encode(notice: Notice, form: NoticeFormat) -> bytes:
    # Names and output that were not UTF-8 hold lone surrogates, which JSON cannot carry.
    texts = {key: _utf8(getattr(notice, key)).decode() for key in ("target", "text", "host")}
    return msgspec.json.encode(_BODIES[form](replace(notice, **texts)))


def _utf8(text: str) -> bytes:
    return text.encode(errors="replace")


def _without_mentions(text: str) -> str:
    """Look-alikes for <...> and @name, where the receiver has no escape or is not known."""
    return re.sub(r"(?<![^\W_])@(?=\w)", "\N{FULLWIDTH COMMERCIAL AT}", text).translate(
        str.maketrans("<>", "‹›")
    )


def _shortened(text: str) -> str:
    """It keeps both ends, since a notice ends by saying whether the target is serving."""
    raw, half = _utf8(text), _MOST_CHAT_BYTES // 2
    if len(raw) <= _MOST_CHAT_BYTES:
        return text
    return f"{raw[:half].decode(errors='ignore')} … {raw[-half:].decode(errors='ignore')}"


def _code_block(text: str) -> str:
    inside = _shortened(text).replace("`", "'")
    return f"```\n{inside}\n```"


def _json(notice: Notice) -> object:
    return replace(notice, text=_without_mentions(notice.text))


def _slack(notice: Notice) -> object:
    return {"text": html.escape(_code_block(notice.text), quote=False)}


def _discord(notice: Notice) -> object:
    return {
        "content": _code_block(notice.text),
        "allowed_mentions": {"parse": []},
        "flags": _DISCORD_SUPPRESS_EMBEDS,
    }


def _google_chat(notice: Notice) -> object:
    return {"text": _code_block(_without_mentions(notice.text))}


def _teams(notice: Notice) -> object:
    # Unlike a TextBlock, a TextRun reads no Markdown. It would still expand {{DATE(...)}}.
    run = {"type": "TextRun", "text": re.sub(r"\{(?=\{)", "{ ", _shortened(notice.text))}
    body = [{"type": "RichTextBlock", "inlines": [run]}]
    card = {"type": "AdaptiveCard", "version": "1.2", "body": body}
    attachment = {"contentType": "application/vnd.microsoft.card.adaptive", "content": card}
    return {"type": "message", "attachments": [attachment]}


def _alertmanager(notice: Notice) -> object:
    routine = notice.event == "advice" or notice.outcome == "success"
    labels = {key: getattr(notice, key) for key in ("event", "target", "host", "kind", "outcome")}
    labels |= {"alertname": "RejuvNotice", "severity": "info" if routine else "warning"}
    alert = {
        "labels": {key: value for key, value in labels.items() if value},
        # Its own templates pass this on to chat services as it is.
        "annotations": {"summary": _without_mentions(notice.text)},
        "startsAt": datetime.fromtimestamp(notice.at, UTC),
        "endsAt": datetime.fromtimestamp(notice.at + _ALERT_SECONDS, UTC),
    }
    return [alert]


_BODIES: dict[NoticeFormat, Callable[[Notice], object]] = {
    "json": _json,
    "slack": _slack,
    "discord": _discord,
    "google-chat": _google_chat,
    "teams": _teams,
    "alertmanager": _alertmanager,
}
