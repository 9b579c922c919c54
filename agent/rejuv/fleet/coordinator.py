"""An agent's groups, and the one thread that keeps them in step with their store."""

from __future__ import annotations

import functools
import logging
import socket
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from rejuv.config import settings as config
from rejuv.config.schema import suggestion
from rejuv.errors import InputError, OperationError
from rejuv.fleet import kv
from rejuv.fleet.membership import GroupMembership
from rejuv.fleet.status import GroupStatus, Released
from rejuv.sense.procfs import Procfs

# The rest is imported on first use, which saves an agent with no group most of a MiB.
if TYPE_CHECKING:
    from rejuv.fleet.group import Group
    from rejuv.fleet.keys import OutRecord
    from rejuv.fleet.shared_lives import SavedForecasts

log = logging.getLogger(__name__)

_SECONDS_TO_LEAVE = 4.0


class Fleet:
    def __init__(self, settings: config.Fleet, state_dir: Path) -> None:
        self._settings, self._state_dir = settings, state_dir
        self._store: kv.KeyValueStore = kv.MemoryStore()
        if settings.etcd:
            from rejuv.fleet.etcd import Etcd

            self._store = Etcd(settings)
        self._groups: dict[str, Group] = {}
        self._wake, self._closing = threading.Event(), False
        self._thread: threading.Thread | None = None

    @functools.cached_property
    def _forecasts(self) -> SavedForecasts:
        from rejuv.fleet.shared_lives import SavedForecasts

        return SavedForecasts(self._state_dir)

    @functools.cached_property
    def _agent(self) -> str:
        """Only one agent at a time can have a state folder, so an earlier one with this is dead."""
        folder = self._state_dir.stat()
        return f"{Procfs().boot_id}:{folder.st_dev}:{folder.st_ino}"

    def join(
        self, name: str, target: config.Target, mode: config.Mode, interval: Callable[[], float]
    ) -> GroupMembership:
        """`interval` gives the seconds between sweeps, which a reload can change."""
        from rejuv.fleet.group import Group
        from rejuv.fleet.replica import ReplicaSettings

        assert target.group
        settings, group = self._settings, self._groups.get(target.group)
        if group is None:
            group = Group(
                target.group, settings, self._store, self._agent, self._forecasts, self._wake.set
            )
            self._groups = self._groups | {group.name: group}
        member = f"{settings.node or socket.gethostname()}/{name}" if settings.etcd else name
        replica = group.join(member, name, ReplicaSettings(target, mode, interval))
        if not self._thread:
            self._thread = threading.Thread(target=self._run, name="fleet", daemon=True)
            self._thread.start()
        return replica

    def _joined(self) -> dict[str, Group]:
        return {name: group for name, group in sorted(self._groups.items()) if group.has_replicas}

    def groups(self) -> tuple[GroupStatus, ...]:
        """From memory, and so from any thread at no cost."""
        return tuple(group.status() for group in self._joined().values())

    def survey(self) -> tuple[GroupStatus, ...]:
        """Read afresh, with the members listed. It waits for etcd."""
        return tuple(group.survey() for group in self._joined().values())

    def release(self, *words: str) -> tuple[Released, ...]:
        """The words are GROUP and MEMBER. Without a member: each holder whose agent has gone."""
        groups = self._joined()
        if len(words) > 2:
            raise InputError("name at most a group and one of its members")
        if words and words[0] not in groups:
            hint = f"; {suggestion(words[0], groups)}" if groups else ""
            raise InputError(f"this agent is in no group named {words[0]!r}{hint}")
        choose = functools.partial(_named, words[1]) if len(words) == 2 else _lapsed
        try:
            return tuple(
                Released(group=name, member=member)
                for name in words[:1] or groups
                for member in groups[name].release(choose)
            )
        except kv.UnreachableError as error:
            raise OperationError(f"etcd is out of reach: {error}") from None

    def close(self) -> None:
        """What cannot be withdrawn in time goes when the lease lapses."""
        self._closing = True
        self._wake.set()
        if self._thread:
            self._thread.join(_SECONDS_TO_LEAVE)

    def _run(self) -> None:
        faults: set[str] = set()
        while True:
            self._wake.clear()
            closing, soonest = self._closing, time.monotonic() + self._settings.lease / 3
            self._forecasts.save()
            for name, group in self._joined().items():
                try:
                    soonest = min(soonest, group.upkeep(closing))
                except Exception:
                    if name not in faults:
                        log.exception("group %s: internal error", name)
                    faults.add(name)
            if closing:
                return
            self._wake.wait(soonest - time.monotonic())


def _lapsed(out: list[OutRecord]) -> list[OutRecord]:
    return [one for one in out if one.status.state == "lapsed"]


def _named(word: str, out: list[OutRecord]) -> list[OutRecord]:
    """By its full name, or by its node or its target where only one has it."""
    matches = [one for one in out if one.status.name == word] or [
        one for one in out if word in one.status.name.split("/", 1)
    ]
    if len(matches) != 1:
        names = ", ".join(repr(one.status.name) for one in (matches or out)[:10]) or "none"
        cause = "could be any of" if matches else "is not among those out"
        raise InputError(f"{word!r} {cause}: {names}")
    if matches[0].is_planned:
        raise OperationError(
            f"{matches[0].status.name!r} is being rejuvenated by a live agent, "
            "and can be released once that has ended"
        )
    return matches
