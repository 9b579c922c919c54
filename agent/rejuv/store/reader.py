"""Read a store, whether or not its agent is running."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from rejuv.errors import OperationError
from rejuv.store.database import FILE_NAME, Database


@contextmanager
def reading(path: Path) -> Iterator[Database]:
    """`path` is a state folder or the file in it. `store.series.unpack` decodes its samples."""
    try:
        path = path / FILE_NAME if path.is_dir() else path
        path.stat()
        with closing(Database(path)) as database:
            yield database
    except OSError as error:
        raise OperationError(f"cannot read the store {path}: {error.strerror}") from None
    except sqlite3.Error as error:
        raise OperationError(f"cannot read the store {path}: {error}") from None
