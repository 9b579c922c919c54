"""Disk space that is held back, so that a rejuvenation can still be recorded on a full disk."""

import contextlib
import os
import shutil
import tempfile
from pathlib import Path
from typing import IO

_BYTES = 4 << 20


class Reserve:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._file: IO[bytes] | None = None

    def hold(self) -> None:
        """Does nothing if it is held already, or the disk could not spare it."""
        if self._file:
            return
        with contextlib.suppress(OSError), contextlib.ExitStack() as unless_held:
            if shutil.disk_usage(self._folder).free >= 2 * _BYTES:
                file = unless_held.enter_context(tempfile.TemporaryFile(dir=self._folder))
                os.posix_fallocate(file.fileno(), 0, _BYTES)
                self._file = file
                unless_held.pop_all()

    def release(self) -> bool:
        """Whether there was any."""
        file, self._file = self._file, None
        if file:
            file.close()
        return file is not None
