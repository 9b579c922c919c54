"""Each webhook format, against a real Alertmanager or a mock of what a chat service documents."""

import html
import json
import re
import socket
from typing import get_args

import jsonschema
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from rejuv.act.notice_formats import Notice, encode
from rejuv.act.notices import Notices
from rejuv.config.settings import NoticeFormat, Webhook
from tests.rigs.alertmanager import alertmanager
from tests.rigs.server import reply, serving
from tests.rigs.wait import wait_for

MARKUP = (
    "<!channel>",
    "<users/all>",
    "<@1>",
    "@everyone",
    "_@here_",
    "```",
    "*a*",
    "[a](b)",
    "&lt;",
)
OUTPUT = " ".join(MARKUP)


def table(**fields):
    """An object with just these fields."""
    exact = {"required": list(fields), "additionalProperties": False}
    return {"type": "object", "properties": fields, **exact}


def text(most):
    return {"type": "string", "minLength": 1, "maxLength": most}


def one(item):
    return {"type": "array", "items": item, "minItems": 1, "maxItems": 1}


_RUN = table(type={"const": "TextRun"}, text=text(4000))
_CARD = table(
    type={"const": "AdaptiveCard"},
    version={"enum": ["1.2", "1.3", "1.4"]},  # RichTextBlock came with 1.2
    body=one(table(type={"const": "RichTextBlock"}, inlines=one(_RUN))),
)
#: The part of each service's documented body that is plain text and mentions nobody.
SCHEMAS = {
    "slack": table(text=text(40_000)),
    "google-chat": table(text=text(4096)),
    "discord": table(
        content=text(2000), allowed_mentions=table(parse={"const": []}), flags={"const": 1 << 2}
    ),
    "teams": table(
        type={"const": "message"},
        attachments=one(
            table(contentType={"const": "application/vnd.microsoft.card.adaptive"}, content=_CARD)
        ),
    ),
}


def fits(body, form):
    return jsonschema.Draft202012Validator(SCHEMAS[form]).is_valid(body)


def shown(body, form):
    """What a reader sees. It fails if the service would find markup or a mention."""
    if form == "teams":
        run = body["attachments"][0]["content"]["body"][0]["inlines"][0]["text"]
        assert "{{" not in run
        return run
    block = re.fullmatch(r"```\n([^`]*)\n```", body["content" if form == "discord" else "text"])
    assert form == "discord" or not set("<>") & set(block[1])
    return html.unescape(block[1]) if form == "slack" else block[1]


def body_of(message, form):
    return json.loads(encode(Notice("action", "web", message, "host", 1.7e9), form))


def sending(*webhooks):
    notices = Notices()
    notices.configure(webhooks)
    return notices


@pytest.mark.parametrize("form", SCHEMAS)
def test_a_chat_service_takes_its_own_format_and_a_refusal_points_to_the_key(form, caplog):
    def judge(handler):
        sound = fits(json.loads(server.requests[-1][2]), form)
        reply(status=200 if sound else 400)(handler)

    with serving(judge) as server:
        notices = sending(Webhook(url=server.url, format=form))
        notices.send("failure", "web@1", "failed after 3h: killed")
        wait_for(lambda: server.requests, "the notice")
        body = json.loads(server.requests[0][2])
        assert fits(body, form)
        assert shown(body, form) == f"web@1 on {socket.gethostname()}: failed after 3h: killed"
        sending(Webhook(url=server.url)).send("failure", "web", "failed")
        wait_for(lambda: 'does it take format = "json"?' in caplog.text, "the refusal")


@pytest.mark.parametrize("form", SCHEMAS)
@settings(max_examples=30)
@given(st.lists(st.sampled_from([*MARKUP, "{", "\n", "\udcff"]) | st.text()).map("".join))
@example(OUTPUT + "{{{DATE(2020-01-01T00:00:00Z)}}")
@example("\N{COLLISION SYMBOL}<" * 5000)
def test_any_output_fits_and_stays_text(form, output):
    body = body_of(f"web: {output}; the target is not serving", form)
    assert fits(body, form)
    assert re.fullmatch("web: .*; the target is not serving", shown(body, form), re.S)


def test_the_default_body_keeps_its_fields_and_mentions_nobody():
    body = body_of(f"web@1: {OUTPUT}\udcff", "json")
    said = body.pop("text")
    assert body == {"event": "action", "target": "web", "host": "host", "at": 1.7e9}
    assert said.startswith("web@1: ")
    assert not set("<>@") & set(said.removeprefix("web@1"))


def test_every_format_is_tested():
    assert set(get_args(NoticeFormat)) == {*SCHEMAS, "json", "alertmanager"}


def test_a_real_alertmanager_passes_notices_on(tmp_path):
    with serving(reply()) as pager, alertmanager(tmp_path, pager.url) as url:
        url += "/api/v2/alerts"
        notices = sending(Webhook(url=url, format="alertmanager"), Webhook(url=url))
        notices.send("action", 'wéb "1"', OUTPUT, "cold", "failed")
        notices.send("advice", "db", "advice: cold rejuvenation")
        wait_for(lambda: len(pager.requests) == 2, "both alerts")
        wait_for(lambda: notices.dropped == 2, "the default format to be refused")
    alerts = [json.loads(body)["alerts"][0] for *_, body in pager.requests]
    action, advice = sorted(alerts, key=lambda alert: alert["labels"]["event"])
    common = {"alertname": "RejuvNotice", "host": socket.gethostname()}
    assert advice["labels"] == common | {"event": "advice", "target": "db", "severity": "info"}
    assert action["labels"] == common | {
        "event": "action",
        "target": 'wéb "1"',
        "kind": "cold",
        "outcome": "failed",
        "severity": "warning",
    }
    assert action["status"] == "firing"
    assert "‹!channel›" in action["annotations"]["summary"]
