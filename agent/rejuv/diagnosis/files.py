"""Evidence on disk: private files under state_dir, bounded by count and by size."""

import contextlib
import errno
import os
import re
import shutil
import tempfile
import zlib
from pathlib import Path

import msgspec

from rejuv.diagnosis.evidence import Evidence

MOST_FILES_OF_A_KIND = 10
MOST_BYTES_OF_A_TARGET = 8 << 20
MOST_BYTES = 256 << 20
#: The store's, which must take an intent before any hook may run.
RESERVE = 16 << 20
_EVIDENCE, _OUTPUT = ".json", ".out"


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
        for suffix in (_EVIDENCE, _OUTPUT):
            for old, _ in _newest_first(self.folder, f"*{suffix}")[MOST_FILES_OF_A_KIND:]:
                old.unlink(missing_ok=True)
        _trim(self.folder, "*", MOST_BYTES_OF_A_TARGET)
        if is_new:
            _trim(self.folder.parent, "*/*", MOST_BYTES)


def _newest_first(folder: Path, pattern: str) -> list[tuple[Path, os.stat_result]]:
    found = []
    for path in folder.glob(pattern):
        with contextlib.suppress(FileNotFoundError):
            found.append((path, path.lstat()))
    return sorted(found, key=lambda each: -each[1].st_mtime_ns)


def _trim(folder: Path, pattern: str, room: int) -> None:
    for path, status in _newest_first(folder, pattern):
        room -= max(status.st_size, status.st_blocks * 512)
        if room < 0:
            path.unlink(missing_ok=True)
            with contextlib.suppress(OSError):
                path.parent.rmdir()
