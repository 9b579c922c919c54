"""The sockets of a process's network namespace, from /proc/PID/net."""

import contextlib
import ipaddress
import os
import struct
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from rejuv.diagnosis.evidence import Deadline

_STATES = (
    "", "ESTABLISHED", "SYN_SENT", "SYN_RECV", "FIN_WAIT1", "FIN_WAIT2", "TIME_WAIT", "CLOSE",
    "CLOSE_WAIT", "LAST_ACK", "LISTEN", "CLOSING",
)  # fmt: skip
_MOST_CLIENTS_NAMED = 8


class Address(NamedTuple):
    host: ipaddress.IPv4Address | ipaddress.IPv6Address
    port: int

    def __str__(self) -> str:
        return (
            f"[{self.host}]:{self.port}" if self.host.version == 6 else f"{self.host}:{self.port}"
        )


class Socket(NamedTuple):
    inode: int
    user: int
    #: TCP's state, or "UDP".
    state: str
    local: Address
    peer: Address


def _address(text: bytes) -> Address:
    host, _, port = text.partition(b":")
    # Each 32-bit word is printed as a number, in the host's byte order.
    words = [int(host[i : i + 8], 16) for i in range(0, len(host), 8)]
    address = ipaddress.ip_address(struct.pack(f"={len(words)}I", *words))
    return Address(getattr(address, "ipv4_mapped", None) or address, int(port, 16))


def _rows(folder: str, name: str, deadline: Deadline) -> Iterator[bytes]:
    with contextlib.suppress(FileNotFoundError):  # a kernel without IPv6, say
        lines = iter(deadline.lines(f"{folder}/net/{name}"))
        next(lines, None)
        yield from lines


def internet(folder: str, wanted: Callable[[int, int], bool], deadline: Deadline) -> list[Socket]:
    """The TCP and UDP sockets whose inode and user are wanted. `folder` is /proc/PID."""
    found = []
    for name in ("tcp", "tcp6", "udp", "udp6"):
        for row in _rows(folder, name, deadline):
            _, local, peer, number, _, _, _, user, _, inode, *_ = row.split()
            # One that no descriptor holds, as in TIME_WAIT, has no inode.
            if int(inode) and wanted(int(inode), int(user)):
                known = int(number, 16) < len(_STATES)
                state = "UDP" if "udp" in name else _STATES[int(number, 16) if known else 3]
                found.append(Socket(int(inode), int(user), state, _address(local), _address(peer)))
    return found


def unix(folder: str, deadline: Deadline) -> Iterator[tuple[int, str]]:
    """The inode and path of each."""
    for row in _rows(folder, "unix", deadline):
        fields = row.rstrip(b"\n").split(None, 7)
        # A path may hold a line break, and what follows that is no row.
        if len(fields) > 6 and fields[6].isdigit():
            yield int(fields[6]), os.fsdecode(b"".join(fields[7:]))


def described(sockets: list[Socket]) -> Iterable[tuple[int, str, str]]:
    """The inode, kind and place of each. A client's own port is left out, as it tells nothing."""
    listening = {each.local.port for each in sockets if each.state == "LISTEN"}
    clients: defaultdict[tuple[str, int], set[object]] = defaultdict(set)
    for each in sockets:
        if each.local.port in listening:
            clients[each.state, each.local.port].add(each.peer.host)
    for inode, _, state, local, peer in sockets:
        if not peer.port:
            place = ""
        elif state == "UDP" or local.port not in listening:
            place = f"to {peer}"
        elif len(clients[state, local.port]) <= _MOST_CLIENTS_NAMED:
            place = f"from {peer.host} to port {local.port}"
        else:
            place = f"from many hosts to port {local.port}"
        yield inode, "UDP sockets" if state == "UDP" else f"sockets in {state}", place
