"""Evidence on disk: private files under state_dir, bounded by count and by size."""

import contextlib
import errno
import math
import os
import re
import shutil
import tempfile
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterable
from pathlib import Path

import msgspec

from rejuv.diagnosis.evidence import Evidence

MOST_FILES_OF_A_KIND = 10
MOST_BYTES_OF_A_TARGET = 8 << 20
MOST_BYTES = 256 << 20
#: The store's, which must take an intent before any hook may run.
RESERVE = 16 << 20
_EVIDENCE, _OUTPUT = ".json", ".out"

#: By folder: what it held when it was last measured, and all that has been written since.
_most_used = defaultdict[Path, float](lambda: math.inf)


class Files:
    """One target's. Whatever reads or writes may raise OSError."""

    def __init__(self, state_dir: Path, target: str) -> None:
        self.state_dir = state_dir
        readable = re.sub(r"[^\w@-]", "_", target, flags=re.ASCII)[:60]
        self.folder = state_dir / "diagnosis" / f"{readable}-{zlib.crc32(target.encode()):08x}"

    def read(self, name: str) -> Evidence | None:
        """None if there is none, or if a crash has damaged it."""
        try:
            content = (self.folder / f"{name}{_EVIDENCE}").read_bytes()
            return msgspec.json.decode(content, type=Evidence)
        except (FileNotFoundError, ValueError, msgspec.DecodeError):
            return None

    def read_all(self) -> list[Evidence]:
        try:
            names = [path.stem for path in self.folder.iterdir() if path.suffix == _EVIDENCE]
        except FileNotFoundError:
            return []
        return sorted(filter(None, map(self.read, names)), key=lambda each: each.at)

    def write(self, name: str, evidence: Evidence) -> None:
        self._write(self.folder / f"{name}{_EVIDENCE}", msgspec.json.encode(evidence))

    def write_output(self, name: str, output: str) -> Path:
        self._write(path := self.folder / f"{name}{_OUTPUT}", output.encode())
        return path

    def has_room(self) -> bool:
        with contextlib.suppress(FileNotFoundError):  # `--now` may come before any agent
            return shutil.disk_usage(self.state_dir).free >= RESERVE
        return True

    def _write(self, path: Path, content: bytes) -> None:
        if not self.has_room():
            raise OSError(errno.ENOSPC, "the disk is nearly full")
        self.folder.parent.mkdir(0o700, exist_ok=True)
        self.folder.mkdir(0o700, exist_ok=True)
        is_new = not path.exists()
        descriptor, draft = tempfile.mkstemp(".tmp", dir=self.folder)
        try:
            with os.fdopen(descriptor, "wb") as file:
                file.write(content)
            Path(draft).replace(path)
        finally:
            Path(draft).unlink(missing_ok=True)
        everything = self.folder.parent
        _most_used[everything] += _size(path.lstat())
        self._prune()
        # Looking at every target's files costs more than a snapshot does.
        if is_new and _most_used[everything] > MOST_BYTES:
            _most_used[everything] = _trim(_newest_first(everything.glob("*/*")), MOST_BYTES)

    def _prune(self) -> None:
        kept, counts = [], Counter[str]()
        for path, size in _newest_first(self.folder.iterdir()):
            counts[path.suffix] += 1
            if path.suffix in (_EVIDENCE, _OUTPUT) and counts[path.suffix] > MOST_FILES_OF_A_KIND:
                path.unlink(missing_ok=True)
            else:
                kept.append((path, size))
        _trim(kept, MOST_BYTES_OF_A_TARGET)


def _newest_first(paths: Iterable[Path]) -> list[tuple[Path, int]]:
    """With their sizes."""
    found = []
    for path in paths:
        with contextlib.suppress(FileNotFoundError):
            found.append((path, path.lstat()))
    found.sort(key=lambda each: -each[1].st_mtime_ns)
    return [(path, _size(status)) for path, status in found]


def _size(status: os.stat_result) -> int:
    return max(status.st_size, status.st_blocks * 512)


def _trim(files: Iterable[tuple[Path, int]], room: int) -> int:
    """Keep as many of the first as fit, and give their size."""
    total = used = 0
    for path, size in files:
        total += size
        if total <= room:
            used = total
        else:
            path.unlink(missing_ok=True)
            with contextlib.suppress(OSError):
                path.parent.rmdir()
    return used
