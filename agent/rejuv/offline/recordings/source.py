"""A file or standard input as text, whatever its encoding."""

import codecs
import gzip
import io
import os
import stat
import zlib
from typing import BinaryIO, TextIO

from rejuv.config.units import format_size
from rejuv.errors import InputError

LARGEST = 2**30
_HEAD = 2**16
_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)


def _as_windows_text(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("rejuv-cp1252", _as_windows_text)


def open_text(file: BinaryIO, encoding: str | None, notes: list[str]) -> TextIO:
    """A stream that can be rewound, with every line end as a newline."""
    details = os.fstat(file.fileno()) if isinstance(file, io.BufferedReader) else None
    if details and stat.S_ISREG(details.st_mode):
        _check_size(details.st_size)
    else:
        file = _buffered(file)
    head = _head(file)
    if head.startswith(b"\x1f\x8b"):
        try:
            file = _buffered(gzip.GzipFile(fileobj=file))
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"the gzip file is damaged: {error}") from None
        head = _head(file)
    if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError("this is a spreadsheet or an archive; save the sheet as CSV")
    encoding = encoding or _encoding(head, notes)
    try:
        errors = "rejuv-cp1252" if encoding == "utf-8-sig" else "replace"
        return io.TextIOWrapper(file, encoding=encoding, errors=errors)
    except LookupError:
        raise InputError(f"--encoding: {encoding!r} is not a known text encoding") from None


def _check_size(size: int) -> None:
    if size > LARGEST:
        raise InputError(
            f"the input is larger than the limit of {format_size(LARGEST)}; "
            "export a shorter range, fewer series or a longer step"
        )


def _buffered(stream: BinaryIO | gzip.GzipFile) -> BinaryIO:
    held = io.BytesIO()
    while block := stream.read(2**20):
        _check_size(held.tell() + len(block))
        held.write(block)
    return held


def _head(file: BinaryIO) -> bytes:
    file.seek(0)
    head = file.read(_HEAD)
    file.seek(0)
    return head


def _encoding(head: bytes, notes: list[str]) -> str:
    for marks, name in _MARKS:
        if head.startswith(marks):
            return name
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    if sum(head.count(code) for code in (*range(9), *range(14, 27))) > 2 + len(head) / 20:
        raise InputError("this is not text; give CSV, TSV, JSON or a pidstat or psrecord log")
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        notes.append("The text is not UTF-8. If a name looks wrong, give --encoding.")
    return "utf-8-sig"
