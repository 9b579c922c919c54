"""A Go program's heap and goroutines by function, from the pprof pages that it serves."""

import ipaddress
import math
import os
import re
from collections.abc import Iterator

from rejuv import net
from rejuv.diagnosis import descriptors, sockets
from rejuv.diagnosis.evidence import Deadline, Source
from rejuv.diagnosis.runtimes.tool import MOST_OUTPUT, Tallies, ToolError
from rejuv.sense.procfs import ProcessId, Procfs

_MARKS = (b"\xff Go buildinf:", b"net/http/pprof")
_CUSTOMARY_PORT = 6060
_MOST_PORTS = 4
_SECONDS_FOR_A_PORT = 2.0
_HEAP_HEADER = re.compile(r"heap profile: .* @ heap/(\d+)")
_HEAP_RECORD = re.compile(r"^(\d+): (\d+) \[.*\n((?:#\t.*\n)*)", re.MULTILINE)
_GOROUTINE_RECORD = re.compile(r"^(\d+) @.*\n(?:# labels.*\n)?((?:#\t.*\n)*)", re.MULTILINE)
_FRAME = re.compile(r"^#\t\S+\t+(\S+)\+0x[0-9a-f]+\s+(.*)", re.MULTILINE)


def applies(procfs: Procfs, pid: int, deadline: Deadline) -> bool:
    """Whether its program is Go's, and has the pages built in."""
    missing, overlap = set(_MARKS), b""
    with open(f"{procfs.root}/{pid}/exe", "rb") as program:  # noqa: PTH123
        while missing and (chunk := program.read(1 << 20)):
            deadline.check()
            missing = {mark for mark in missing if mark not in overlap + chunk}
            overlap = chunk[-32:]
    return not missing


def ask(procfs: Procfs, process: ProcessId, tallies: Tallies, deadline: Deadline) -> None:
    for origin in _origins(procfs, process.pid, deadline):
        try:
            _page(origin, "", min(deadline.left, _SECONDS_FOR_A_PORT), "goroutine")
        except ToolError:
            deadline.check()
            continue
        heap = _page(origin, "heap?gc=1&debug=1", deadline.left, "heap profile:")
        count_heap(heap, tallies)
        goroutines = _page(origin, "goroutine?debug=1", deadline.left, "goroutine profile:")
        count_goroutines(goroutines, tallies)
        return
    raise ToolError("it serves /debug/pprof/ on none of its ports")


def _origins(procfs: Procfs, pid: int, deadline: Deadline) -> Iterator[str]:
    """Only where this very process listens."""
    folder = f"{procfs.root}/{pid}"
    if not os.path.samefile(f"{folder}/ns/net", "/proc/self/ns/net"):  # noqa: PTH121
        raise ToolError("its ports are in another network namespace")
    own = {descriptors.socket_inode(link) for _, link in descriptors.links(folder, deadline)}
    found = sockets.internet(folder, lambda inode, _user: inode in own, deadline)
    listening = [each.local for each in found if each.state == "LISTEN"]
    listening.sort(key=lambda local: (local.port != _CUSTOMARY_PORT, local.port))
    for host, port in listening[:_MOST_PORTS]:
        # Go's wildcard listeners take IPv4 too, and a host may have no ::1.
        reachable = ipaddress.ip_address("127.0.0.1") if host.is_unspecified else host
        yield f"http://{sockets.Address(reachable, port)}"


def _page(origin: str, page: str, seconds: float, expected: str) -> str:
    try:
        url = f"{origin}/debug/pprof/{page}"
        reply = net.request(url, timeout=max(round(seconds, 2), 0.01), max_bytes=MOST_OUTPUT)
    except net.HttpError as error:
        raise ToolError(str(error)) from None
    text = reply.body.decode(errors="replace")
    if not reply.ok or expected not in text:
        raise ToolError(f"{origin} gave no profile (HTTP {reply.status})")
    return text


def count_heap(profile: str, tallies: Tallies) -> None:
    header = _HEAP_HEADER.match(profile)
    # The header gives twice the mean number of bytes between samples.
    period = int(header[1]) / 2 if header else 0
    for objects, size, stack in _HEAP_RECORD.findall(profile):
        if int(objects) and int(size):
            sampled = -math.expm1(-int(size) / int(objects) / period) if period > 1 else 1
            function, place = _caller(stack)
            tallies[Source.HEAP].add(f"objects from {function}", round(int(size) / sampled), place)


def count_goroutines(profile: str, tallies: Tallies) -> None:
    for number, stack in _GOROUTINE_RECORD.findall(profile):
        function, place = _caller(stack)
        tallies[Source.GOROUTINES].add(f"in {function}", int(number), place)


def _caller(stack: str) -> tuple[str, str]:
    """The innermost frame outside the standard library, whose import paths name no host."""
    frames = _FRAME.findall(stack) or [("the runtime", "")]
    own = (each for each in frames if re.match(r"main\.|[^/]*\.[^/]*/", each[0]))
    outside_runtime = (each for each in frames if not re.match(r"runtime|internal/", each[0]))
    function, line = next(own, None) or next(outside_runtime, frames[0])
    return function, line and f"at {line}"
