"""A service with a classic leak: a cache of replies that nothing evicts. Run as a script."""

import os
import random
import sys
from pathlib import Path


def serve(pidfile: Path) -> None:
    pidfile.with_suffix(".new").write_text(f"{os.getpid()}\n")
    pidfile.with_suffix(".new").rename(pidfile)
    replies: list[bytes] = []
    # Each byte is a request. Standard input closes when the demo ends, however it ends.
    while os.read(0, 1):
        replies.append(os.urandom(random.randint(20_000, 180_000)))
        if len(replies) > 5000:
            sys.exit("out of memory")


if __name__ == "__main__":
    serve(Path(sys.argv[1]))
