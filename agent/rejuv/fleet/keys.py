"""A group's keys and their values. docs/fleet.md has the table.

A field may be added, with a default. Any other change needs a new version in the path.
"""

import time
from typing import Literal, TypeVar
from urllib.parse import quote, unquote

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from rejuv.fleet import kv
from rejuv.fleet.status import OutState, OutStatus

T = TypeVar("T")

#: In the order of their keys, so that a listing cut short still has those being rejuvenated.
OutKind = Literal["active", "down", "released", "slot"]


class MemberRecord(Struct, frozen=True, kw_only=True):
    #: Tells an agent that was restarted from another that was given the same name.
    agent: str = ""
    condition: str = ""
    mode: str = ""
    max_down: int = 1
    #: Its rank in the queue, if it is waiting.
    ticket: str = ""


class Absence(Struct, frozen=True, kw_only=True):
    #: Unix time, by the member's own clock. It is shown and alerted on, and decides no turn.
    since: float = 0.0
    #: How long it may take to get ready.
    patience: float = 0.0
    #: It was not serving even before any rejuvenation now under way.
    failed: bool = True


def decode(value: bytes, kind: type[T]) -> T:
    """What cannot be read stands at its defaults: the key alone says what matters for safety."""
    try:
        return msgspec.json.decode(value, type=kind)
    except (msgspec.DecodeError, ValueError):
        return kind()


def name_in(key: str) -> str:
    return unquote(key.rpartition("/")[2])


def rank_in(key: str) -> str:
    """The part before the name: a mark, a ticket or a limit."""
    return key.split("/")[-2]


class GroupKeys:
    def __init__(self, prefix: str, group: str) -> None:
        self._root = root = f"{prefix.rstrip('/')}/v1/{quote(group, safe='')}/"
        self.members, self.limits, self.queue, self.out, self.shared = (
            kv.prefix_range(f"{root}{folder}/")
            for folder in ("members", "limits", "queue", "out", "shared")
        )
        self.all = kv.prefix_range(root)
        #: Written at every turn, so that its version counts them.
        self.turns = f"{root}turns"

    def _key(self, folder: str, name: str) -> str:
        return f"{self._root}{folder}/{quote(name, safe='')}"

    def member(self, name: str) -> str:
        return self._key("members", name)

    def out_key(self, mark: OutKind, name: str) -> str:
        return self._key(f"out/{mark}", name)

    def place(self, ticket: str, name: str) -> str:
        return self._key(f"queue/{ticket}", name)

    def share(self, name: str) -> str:
        return self._key("shared", name)

    def indexes(self, name: str, member: MemberRecord | None) -> set[str]:
        """The keys that sort a member among the others."""
        found = set()
        if member and member.ticket:
            found.add(self.place(member.ticket, name))
        if member and member.mode == "enforce":
            found.add(self._key(f"limits/{member.max_down:019d}", name))
        return found


class OutRecord(Struct, frozen=True):
    status: OutStatus
    patience: float = 0.0
    failed: bool = True
    slot: kv.Entry | None = None
    #: The mark that its agent keeps alive.
    leased: kv.Entry | None = None

    @property
    def is_planned(self) -> bool:
        """It is out for a rejuvenation under way, and not for a repair."""
        return self.status.state == "rejuvenating" and not self.failed

    def now(self) -> OutStatus:
        late = time.time() - self.status.since > self.patience
        return replace(self.status, overdue=late and not self.is_planned)


def read_out(entries: list[kv.Entry]) -> list[OutRecord]:
    marks: dict[str, dict[str, kv.Entry]] = {}
    for entry in entries:
        marks.setdefault(name_in(entry.key), {})[rank_in(entry.key)] = entry
    return [_out(name, found) for name, found in marks.items() if found.keys() != {"released"}]


def _out(name: str, marks: dict[str, kv.Entry]) -> OutRecord:
    absence, slot = decode(next(iter(marks.values())).value, Absence), marks.get("slot")
    state: OutState = "lapsed"
    if "active" in marks:
        state = "rejuvenating"
    elif "down" in marks:
        state = "failed" if absence.failed else "unknown"
    status = OutStatus(
        name=name,
        state=state,
        holds_slot=bool(slot),
        since=absence.since,
        released="released" in marks,
    )
    leased = marks.get("active") or marks.get("down")
    return OutRecord(status, absence.patience, absence.failed, slot, leased)
