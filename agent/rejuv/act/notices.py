"""Webhook notices: queued, retried a few times, and never in the way of the sweep."""

import logging
import socket
import time
from collections import deque
from collections.abc import Sequence

from rejuv import net
from rejuv.act.notice_formats import Notice, encode
from rejuv.config.settings import NoticeKind, Webhook
from rejuv.workers import Workers

log = logging.getLogger(__name__)

_MOST_WAITING = 100
_PAUSES_BEFORE_RETRY = (1.0, 5.0, 25.0)


class _Outbox:
    def __init__(self, webhook: Webhook, owner: "Notices") -> None:
        self.webhook, self._owner = webhook, owner
        self._waiting: deque[bytes] = deque()
        self._worker = Workers("webhook", 1)

    def add(self, body: bytes) -> None:
        if len(self._waiting) >= _MOST_WAITING:
            self._owner.dropped += 1
            return
        self._waiting.append(body)
        self._worker.submit(self._deliver)

    def _deliver(self) -> None:
        body = self._waiting.popleft()
        for pause in (*_PAUSES_BEFORE_RETRY, None):
            problem, worth_retrying = self._post(body)
            if not problem:
                return
            if pause is None or not worth_retrying:
                break
            time.sleep(pause)
        self._owner.dropped += 1
        log.warning("gave up on a webhook notice: %s", problem)

    def _post(self, body: bytes) -> tuple[str | None, bool]:
        url = self.webhook.url
        try:
            reply = net.request(
                url,
                method="POST",
                body=body,
                headers={"Content-Type": "application/json", **self.webhook.headers},
                timeout=self.webhook.timeout,
                max_bytes=4096,
                truncate=True,
            )
        except net.HttpError as error:
            return str(error), True
        problem = None if reply.ok else f"{net.origin(url)} answered with HTTP {reply.status}"
        if reply.status in (400, 415, 422):
            problem = f'{problem}; does it take format = "{self.webhook.format}"?'
        return problem, reply.status >= 500 or reply.status in (408, 429)


class Notices:
    def __init__(self) -> None:
        self._outboxes: list[_Outbox] = []
        self.dropped = 0

    def configure(self, webhooks: Sequence[Webhook]) -> None:
        self._outboxes = [_Outbox(webhook, self) for webhook in webhooks]

    def send(
        self,
        event: NoticeKind,
        target: str,
        text: str,
        kind: str | None = None,
        outcome: str | None = None,
    ) -> None:
        host = socket.gethostname()
        shown = f"{target} on {host}: {text}"
        notice = Notice(event, target, shown, host, time.time(), kind, outcome)
        for outbox in self._outboxes:
            if event in outbox.webhook.events:
                outbox.add(encode(notice, outbox.webhook.format))
