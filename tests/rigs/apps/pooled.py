"""A WSGI and ASGI application that answers with its PID, and whether it has leaked.

$LEAK says who leaks a MiB a request: "one" worker at a time, or "all". The "master" leaks by time.
"""

import asyncio
import os
import threading
import time
from pathlib import Path

_kept = []
_SECONDS_A_REQUEST = 0.2


def _is_the_leaking_one():
    claim = Path(os.environ["CLAIM"])
    holder = claim.read_text() if claim.exists() else "none"
    if not Path("/proc", holder).exists():
        claim.write_text(str(os.getpid()))
    return holder == str(os.getpid())


def _answer():
    who = os.environ.get("LEAK")
    if who == "all" or (who == "one" and _is_the_leaking_one()):
        _kept.append(os.urandom(1 << 20))
    return f"{os.getpid()} {int(bool(_kept))}".encode()


def wsgi(_, start_response):
    time.sleep(_SECONDS_A_REQUEST)
    start_response("200 OK", [])
    return [_answer()]


async def asgi(_scope, _receive, send):
    await asyncio.sleep(_SECONDS_A_REQUEST)
    await send({"type": "http.response.start", "status": 200})
    await send({"type": "http.response.body", "body": _answer()})


def _leak_in_master():
    while True:
        _kept.append(os.urandom(1 << 20))
        time.sleep(0.2)


if os.environ.get("LEAK") == "master":
    threading.Thread(target=_leak_in_master, daemon=True).start()
