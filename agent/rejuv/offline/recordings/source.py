"""A file or standard input as text, whatever its encoding, if it is within the limits."""

import codecs
import gzip
import io
import os
import re
import stat
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import BinaryIO, TextIO, cast

from rejuv.config.units import format_size
from rejuv.errors import InputError
from rejuv.offline.recordings.stamps import split_stamp

LARGEST = 2**30
MOST_LINES = 30_000_000
LONGEST_LINE = 2**24
#: Its second group is where the document begins, after any comments.
JSON = re.compile(r'[\s\ufeff]*((?:```|//|#).*\n\s*){0,9}(\{\s*["\'}/]|\[\s*[{\]])')

_HEAD, _BLOCK = 2**16, 2**20
_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
_CODE_PAGES = ("cp1252", "cp932", "euc_jp", "gb18030", "euc_kr", "big5", "cp1251", "koi8_r")
_BINARIES = {
    (b"\x96\xd5", b"\xd5\x96"): "sysstat's binary file; give the output of `sadf -d FILE -- -r`",
    (b"PAR1",): "a Parquet file; save it as CSV",
    (b"BZh9", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd"): "compressed, but not with gzip; unpack it first",
}
_SHORTEN = "export a shorter range, fewer series or a longer step"


def _as_windows_text(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("rejuv-cp1252", _as_windows_text)


@contextmanager
def unpacked(file: BinaryIO) -> Iterator[BinaryIO]:
    """The bytes as a stream that can be rewound. What is large waits on disk, not in memory."""
    with ExitStack() as stack:
        details = os.fstat(file.fileno()) if isinstance(file, io.BufferedReader) else None
        if details and stat.S_ISREG(details.st_mode):
            _check_size(details.st_size)
        else:
            file = _spooled(file, stack)
        if head_of(file).startswith(b"\x1f\x8b"):
            try:
                file = _spooled(gzip.GzipFile(fileobj=file, mode="rb"), stack)
            except (gzip.BadGzipFile, EOFError, zlib.error) as error:
                raise InputError(f"the gzip file is damaged: {error}") from None
        yield file


def _spooled(stream: BinaryIO | gzip.GzipFile, stack: ExitStack) -> BinaryIO:
    held = stack.enter_context(tempfile.SpooledTemporaryFile(16 * _BLOCK))  # noqa: SIM115
    lines = 0
    while block := stream.read(_BLOCK):
        _check_size(held.tell() + len(block))
        _check_count(lines := lines + block.count(b"\n"))
        held.write(block)
    return cast(BinaryIO, held)


def head_of(file: BinaryIO) -> bytes:
    file.seek(0)
    head = file.read(_HEAD)
    file.seek(0)
    return head


def open_text(file: BinaryIO, encoding: str | None, notes: list[str]) -> TextIO:
    """With every line end as a newline."""
    head = head_of(file)
    for starts, what in _BINARIES.items():
        if head.startswith(starts):
            raise InputError(f"this is {what}")
    encoding = encoding or _encoding(head, notes)
    try:
        errors = "rejuv-cp1252" if encoding == "utf-8-sig" else "replace"
        text = io.TextIOWrapper(file, encoding=encoding, errors=errors)
    except LookupError:
        raise InputError(f"--encoding: {encoding!r} is not a known text encoding") from None
    if not JSON.match(text.read(_HEAD)):
        _check_lines(file)
    text.seek(0)
    return text


def _check_size(size: int) -> None:
    if size > LARGEST:
        raise InputError(
            f"the input is larger than the limit of {format_size(LARGEST)}; {_SHORTEN}"
        )


def _check_count(lines: int) -> None:
    if lines > MOST_LINES:
        raise InputError(f"the input has more than the limit of {MOST_LINES:,} lines; {_SHORTEN}")


def _check_lines(file: BinaryIO) -> None:
    file.seek(0)
    lines = unbroken = 0
    while block := file.read(_BLOCK):
        ends = block.count(b"\n") or block.count(b"\r")
        _check_count(lines := lines + ends)
        unbroken = 0 if ends else unbroken + len(block)
        if unbroken > LONGEST_LINE:
            raise InputError(
                f"line {lines + 1:,} is longer than the limit of {format_size(LONGEST_LINE)}; "
                "each sample needs a line of its own"
            )


def _encoding(head: bytes, notes: list[str]) -> str:
    for marks, name in _MARKS:
        if head.startswith(marks):
            return name
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    if sum(head.count(code) for code in (*range(9), *range(14, 27))) > 2 + len(head) / 20:
        raise InputError("this is not text; give a table, JSON, a workbook or a tool's log")
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        # Dates written in words tell which code page it is.
        page = max(_CODE_PAGES, key=lambda name: _dated_lines(head.decode(name, "replace")))
        notes.append(f"The text is not UTF-8. If a name looks wrong in {page}, give --encoding.")
        return "utf-8-sig" if page == "cp1252" else page
    return "utf-8-sig"


def _dated_lines(text: str) -> int:
    return sum(bool(split_stamp(line)[0]) for line in text.splitlines()[:200])
