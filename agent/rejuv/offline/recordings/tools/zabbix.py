"""Zabbix's history and trends: from its database, its API or its real-time export."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TextIO

from rejuv.offline.recordings.delimited import read_tables
from rejuv.offline.recordings.tools import log as known
from rejuv.offline.recordings.tools.log import Log, Meaning, Tool

#: `ns` is the fraction of `clock`, and `num` the samples in an hour of trends.
_VALUES = ("value", "value_min", "value_avg", "value_max", "min", "avg", "max")
_ITEM_KEYS = {
    r"vm\.memory\.size\[(available|free)\]|Available memory$": replace(
        known.AVAILABLE, unit=known.BYTES
    ),
    r"vm\.memory\.size\[pavailable\]": Meaning("% memory available", falling=True),
    r"proc\.mem\[(?!.*pmem)": Meaning("process memory", known.BYTES),
}


def _meaning(heading: str) -> Meaning:
    found = (one for key, one in _ITEM_KEYS.items() if re.search(key, heading))
    return next(found, known.by_name(heading))


def _add(log: Log, line: int, row: Mapping[str, Any]) -> None:
    host, item = row.get("host", ""), row.get("key_") or row.get("name")
    host = host.get("host", "") if isinstance(host, dict) else host
    owner = str(host if item else row.get("itemid", "")).strip()
    for key in _VALUES:
        if key in row and "clock" in row:
            heading = f"{str(item).strip()} {key}".removesuffix(" value") if item else key
            log.add(line, str(row["clock"]), (heading,), [str(row[key])], owner=owner)


def _read_table(text: TextIO, log: Log) -> None:
    for table in read_tables(text, log.notes):
        log.separator = table.separator
        keys = [column.name.casefold() for column in table.columns]
        for line, *cells in zip(table.lines, *table.columns, strict=True):
            _add(log, line, dict(zip(keys, cells, strict=True)))


def _read_json(text: TextIO, log: Log) -> None:
    count = 0
    for document in known.documents(text, object):
        rows = document.get("result", [document]) if isinstance(document, dict) else document
        for row in rows if isinstance(rows, list) else ():
            _add(log, count := count + 1, row if isinstance(row, dict) else {})


TABLE = Tool("Zabbix", known.signature(r"(?i)^(?=.*\bitemid\b).*\bclock\b"), _read_table, _meaning)
JSON = replace(TABLE, wrote=known.json_signature(r'"clock"\s*:'), read=_read_json)
