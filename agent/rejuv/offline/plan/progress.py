"""A sign of life on standard error, once a solve has gone on for a while."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TextIO

from rejuv.offline.plan.answer import Progress

_CLEAR = "\r\x1b[K"


@contextmanager
def progress_on(stream: TextIO, *, quiet_seconds: float = 1.0) -> Iterator[Progress]:
    """One line that is redrawn on a terminal; elsewhere, a new line now and then."""
    started, done, on_terminal = time.monotonic(), threading.Event(), stream.isatty()
    step = ""

    def note(now_doing: str) -> None:
        nonlocal step
        step = f": {now_doing}"

    def show() -> None:
        pause = quiet_seconds * (1 if on_terminal else 5)
        while not done.wait(pause):
            line = f"solving, {time.monotonic() - started:.0f}s{step}"
            print(_CLEAR + line if on_terminal else line + "\n", end="", file=stream, flush=True)
            pause = 0.2 if on_terminal else 10
        if on_terminal:
            print(_CLEAR, end="", file=stream, flush=True)

    thread = threading.Thread(target=show, name="progress", daemon=True)
    thread.start()
    try:
        yield note
    finally:
        done.set()
        thread.join()
