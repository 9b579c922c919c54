"""Log lines for people, or one JSON object a line."""

import json
import logging
import os
import sys
from datetime import UTC, datetime
from typing import Any

from rejuv.show.text import printable

_log = logging.getLogger("rejuv.target")
_JOURNAL_PRIORITIES = {logging.ERROR: 3, logging.WARNING: 4, logging.INFO: 6}


def log_event(level: int, target: str, event: str, message: str, **fields: object) -> None:
    """Log an event in a target's life."""
    _log.log(level, "%s", message, extra={"fields": {"target": target, "event": event, **fields}})


def _fields(record: logging.LogRecord) -> dict[str, Any]:
    return getattr(record, "fields", {})


class _Json(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "message": record.getMessage(),
            **_fields(record),
        }
        if record.exc_info:
            entry["traceback"] = self.formatException(record.exc_info)
        return json.dumps(entry)


class _Text(logging.Formatter):
    def __init__(self) -> None:
        super().__init__()
        stream = os.fstat(sys.stderr.fileno())
        self._journal = os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"

    def format(self, record: logging.LogRecord) -> str:
        target = _fields(record).get("target")
        line = printable(f"{target}: {record.getMessage()}" if target else record.getMessage())
        if record.exc_info:
            line += "\n" + self.formatException(record.exc_info)
        if self._journal:
            # The journal keeps the time itself, and reads the priority from this prefix.
            return f"<{_JOURNAL_PRIORITIES.get(record.levelno, 6)}>{line}"
        return f"{self.formatTime(record, '%Y-%m-%d %H:%M:%S')} {record.levelname:<7} {line}"


def configure(log_format: str) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Json() if log_format == "json" else _Text())
    logging.basicConfig(level=logging.WARNING, handlers=[handler])
    logging.getLogger("rejuv").setLevel(logging.INFO)
    # A full disk under the log must not stop the agent, nor fill the log with its own errors.
    logging.raiseExceptions = False
