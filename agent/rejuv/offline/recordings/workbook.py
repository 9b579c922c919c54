"""The sheets of an Excel or OpenDocument workbook, as CSV.

The parser lays a sheet out in full, so one stray cell in a far corner can ask for any amount of
memory, and it aborts when it gets none. So it runs in a process of its own.
"""

import csv
import multiprocessing
import os
import resource
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime, timedelta
from pathlib import Path
from typing import BinaryIO

import psutil

from rejuv.errors import InputError
from rejuv.offline.recordings import names
from rejuv.offline.recordings.source import LARGEST, head_of


def is_workbook(file: BinaryIO) -> bool:
    return head_of(file).startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def sheets(file: BinaryIO) -> Iterator[tuple[str, BinaryIO]]:
    """The name and the text of each visible sheet that holds anything."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        child = multiprocessing.get_context("fork").Process(target=_convert, args=(file, folder))
        child.start()
        child.join()
        if (folder / "error").exists():
            cause = names.tidy((folder / "error").read_text("utf-8"))[:200]
            raise InputError(
                f"this is an archive, or a workbook that cannot be opened ({cause}); "
                "unpack it, or save the sheet as CSV"
            )
        if child.exitcode:
            raise InputError("the workbook is too large to open; save the sheet as CSV")
        for path in sorted(folder.iterdir()):
            with path.open("rb") as sheet:
                yield path.with_suffix("").name.partition(" ")[2], sheet


def _convert(file: BinaryIO, folder: Path) -> None:
    os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    _lower(resource.RLIMIT_AS, psutil.Process().memory_info().vms + LARGEST)
    _lower(resource.RLIMIT_FSIZE, LARGEST)
    _lower(resource.RLIMIT_CORE, 0)
    try:
        book = CalamineWorkbook.from_filelike(file)
        for place, about in enumerate(book.sheets_metadata):
            if about.visible != SheetVisibleEnum.Visible:
                continue
            if (sheet := book.get_sheet_by_index(place)).height:
                name = names.tidy(about.name).replace("/", " ")[:40]
                _write(folder / f"{place:06} {name}.csv", sheet.iter_rows())
    except CalamineError as error:
        (folder / "error").write_text(str(error), "utf-8")


def _lower(kind: int, most: int) -> None:
    soft, hard = resource.getrlimit(kind)
    resource.setrlimit(kind, (most if soft < 0 else min(soft, most), hard))


def _write(path: Path, rows: Iterable[Sequence[object]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as out:
        writer = csv.writer(out, lineterminator="\n")
        for row in rows:
            if len(row) == 1:  # a log or a CSV file, pasted into one column
                out.write(f"{_text(row[0])}\n")
            else:
                writer.writerow(map(_text, row))


def _text(cell: object) -> str:
    match cell:
        case float():
            return repr(cell).removesuffix(".0")
        case timedelta():
            return f"{cell.total_seconds():f}s"
        case datetime():
            return cell.isoformat(" ")
    return str(cell)
