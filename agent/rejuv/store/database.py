"""The SQLite file: its format, and reading and writing records.

Every table is (id, target, at, body), in rowid order. It uses a rollback journal, not WAL,
so that it can be read with a full disk and by users who may not write to its folder.
"""

import sqlite3
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import msgspec

from rejuv.errors import OperationError
from rejuv.store.records import Action, Advice, Life, Record, Samples, TargetState

R = TypeVar("R", bound=Record)

FILE_NAME = "rejuv.db"
FORMAT_VERSION = 1
_APPLICATION_ID = int.from_bytes(b"rjuv")


class _Table(NamedTuple):
    name: str
    kept_per_target: int
    encode: Callable[[Record], str | bytes]
    decode: Callable[..., Any]


def _json(record: Record) -> str:
    return msgspec.json.encode(record).decode()


_TABLES: dict[type[Record], _Table] = {
    Life: _Table("lives", 1000, _json, msgspec.json.decode),
    Action: _Table("actions", 1000, _json, msgspec.json.decode),
    Advice: _Table("advice", 1000, _json, msgspec.json.decode),
    Samples: _Table("samples", 12, msgspec.msgpack.encode, msgspec.msgpack.decode),
    TargetState: _Table("targets", 1, msgspec.msgpack.encode, msgspec.msgpack.decode),
}


class CorruptError(OperationError):
    """The file is not a whole rejuv store."""


def is_corruption(error: Exception) -> bool:
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    return isinstance(error, CorruptError) or code in (
        sqlite3.SQLITE_CORRUPT,
        sqlite3.SQLITE_NOTADB,
    )


class Database:
    """Raises sqlite3.Error as SQLite does. Not for two threads at once."""

    def __init__(self, path: Path, *, writable: bool = False) -> None:
        self._path = path
        # "rw" falls back to reading, and lets a reader that may write undo a crashed transaction.
        uri = f"{path.absolute().as_uri()}?mode={'rwc' if writable else 'rw'}"
        self._connection = sqlite3.connect(
            uri, uri=True, timeout=1 if writable else 10, check_same_thread=False
        )
        try:
            self._empty = self._check_format()
            if writable:
                self._check_integrity()
                self._connection.executescript(
                    "PRAGMA journal_mode=TRUNCATE; PRAGMA synchronous=FULL; PRAGMA cache_size=-512"
                )
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._connection.close()

    def _one(self, query: str) -> Any:
        return self._connection.execute(query).fetchall()[0][0]

    def _check_format(self) -> bool:
        if not self._one("SELECT count(*) FROM sqlite_master"):
            return True
        if self._one("PRAGMA application_id") != _APPLICATION_ID:
            raise CorruptError(f"{self._path} is not a rejuv store")
        if (version := self._one("PRAGMA user_version")) > FORMAT_VERSION:
            raise OperationError(
                f"{self._path} has format {version}, and this rejuv reads up to format "
                f"{FORMAT_VERSION}; upgrade rejuv, or choose another state_dir"
            )
        return False

    def _check_integrity(self) -> None:
        if (finding := self._one("PRAGMA quick_check(1)")) != "ok":
            raise CorruptError(f"{self._path} is damaged: {finding}")

    def _create(self) -> None:
        statements = [f"PRAGMA application_id={_APPLICATION_ID}"]
        statements += [f"PRAGMA user_version={FORMAT_VERSION}"]
        for table in _TABLES.values():
            statements += [
                f"CREATE TABLE {table.name} (id TEXT NOT NULL UNIQUE, target TEXT NOT NULL,"
                " at REAL NOT NULL, body NOT NULL)",
                f"CREATE INDEX {table.name}_by_target ON {table.name} (target)",
            ]
        with self._connection:
            self._connection.executescript(f"BEGIN; {'; '.join(statements)}")
        self._empty = False

    def read(self, kind: type[R], target: str | None = None, last: int = -1) -> list[R]:
        """The `last` records, oldest first."""
        if self._empty:
            return []
        table = _TABLES[kind]
        where, arguments = ("", ()) if target is None else ("WHERE target = ?", (target,))
        query = f"SELECT body FROM {table.name} {where} ORDER BY rowid DESC LIMIT ?"
        rows = self._connection.execute(query, (*arguments, last)).fetchall()
        try:
            return [table.decode(body, type=kind) for (body,) in reversed(rows)]
        except (ValueError, TypeError, msgspec.DecodeError) as error:
            raise CorruptError(f"{self._path} has a damaged row in {table.name}: {error}") from None

    def write(self, records: Iterable[Record]) -> None:
        """Add or replace all of them or none, and drop the oldest beyond what is kept."""
        if self._empty:
            self._create()
        with self._connection as connection:
            for record in records:
                table = _TABLES[type(record)]
                if isinstance(record, TargetState) and not record.controller:
                    for stored in self.read(TargetState, record.target):
                        record.controller = stored.controller
                row = (record.at, table.encode(record), record.id)
                update = f"UPDATE {table.name} SET at = ?, body = ? WHERE id = ?"
                if connection.execute(update, row).rowcount:
                    continue
                connection.execute(
                    f"INSERT INTO {table.name} (at, body, id, target) VALUES (?, ?, ?, ?)",
                    (*row, record.target),
                )
                connection.execute(
                    f"DELETE FROM {table.name} WHERE rowid IN (SELECT rowid FROM {table.name}"
                    " WHERE target = ? ORDER BY rowid DESC LIMIT -1 OFFSET ?)",
                    (record.target, table.kept_per_target),
                )

    def last_saved(self) -> dict[str, float]:
        """Every target's name, and when its state was last written."""
        if self._empty:
            return {}
        return dict(self._connection.execute("SELECT id, at FROM targets").fetchall())

    def forget(self, targets: Iterable[str]) -> None:
        with self._connection as connection:
            for target in targets:
                for table in _TABLES.values():
                    connection.execute(f"DELETE FROM {table.name} WHERE target = ?", (target,))
