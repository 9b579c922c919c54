"""Questions to the system's or the user's service manager, through systemctl."""

import fnmatch
import functools
import math
import os
import re
import threading
import time
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from rejuv import commands
from rejuv.sense.instance import NotFoundError
from rejuv.sense.systemd.names import full_name

_TIMEOUT = 30.0
_MOST_BYTES = 8 << 20
_PLAIN = {"SYSTEMD_COLORS": "0", "LC_ALL": "C"}
_LONGEST_LISTING_AGE = 10.0
_SHORTEST_LISTING_AGE = 0.5
_SECONDS = {
    "us": 1e-6, "ms": 1e-3, "s": 1, "min": 60, "h": 3600, "d": 86400, "w": 604800,
    "month": 2629800, "y": 31557600,
}  # fmt: skip
_PROPERTIES = (
    "Id,LoadState,ActiveState,SubState,Result,Job,InvocationID,MainPID,ControlGroup,Restart,"
    "NRestarts,StartLimitBurst,StartLimitIntervalUSec,InactiveExitTimestampMonotonic,"
    "ActiveExitTimestampMonotonic,ExecMainExitTimestampMonotonic,ActiveEnterTimestampMonotonic,"
    "ExecMainStartTimestampMonotonic,Type,GuessMainPID,PIDFile"
)
# The states of a unit that has no lasting process, or may yet turn out to have none.
_NOT_LASTING = ("exited", "condition", "start-pre", "start")


class SystemdError(NotFoundError):
    """systemctl or journalctl gave no answer."""


class UnitState(NamedTuple):
    """Its times are monotonic, and 0 for never."""

    #: Not an alias.
    name: str
    load: str
    active: str
    sub: str
    result: str
    has_job: bool
    invocation: str
    main_pid: int
    cgroup: str
    restart: str
    automatic_restarts: int
    start_burst: int
    start_interval: float
    started: float
    #: No earlier than the last start that counts against the start limit.
    last_start: float
    came_up: float
    left_active: float
    main_exited: float
    #: systemd does not know its main process, and takes any end for a clean one.
    is_untracked: bool

    @property
    def is_up(self) -> bool:
        return self.active in ("active", "reloading", "refreshing")

    @property
    def exited_unbidden(self) -> bool:
        """A unit that is told to stop leaves the active state before its process exits."""
        # Not since `started`, which moves on as soon as systemd plans an automatic restart.
        return self.came_up < self.main_exited <= self.left_active


def parse_timespan(text: str) -> float:
    if text == "infinity":
        return math.inf
    parts = re.findall(r"(\d+(?:\.\d+)?)([a-z]+)", text)
    return sum(float(number) * _SECONDS.get(unit, 1) for number, unit in parts)


def parse_state(text: str) -> UnitState:
    found = dict(line.partition("=")[::2] for line in text.splitlines())

    def number(key: str) -> int:
        return int(found[key]) if found.get(key, "").isdecimal() else 0

    began, came_up, left_active, main_began, main_exited = (
        number(f"{event}TimestampMonotonic") / 1e6
        for event in ("InactiveExit", "ActiveEnter", "ActiveExit", "ExecMainStart", "ExecMainExit")
    )
    is_forking = found.get("Type") == "forking"
    return UnitState(
        name=found.get("Id", ""),
        load=found.get("LoadState", ""),
        active=found.get("ActiveState", ""),
        sub=found.get("SubState", ""),
        result=found.get("Result", ""),
        has_job=number("Job") > 0,
        invocation=found.get("InvocationID", ""),
        main_pid=number("MainPID"),
        cgroup=found.get("ControlGroup", ""),
        restart=found.get("Restart", "no"),
        automatic_restarts=number("NRestarts"),
        start_burst=number("StartLimitBurst"),
        start_interval=parse_timespan(found.get("StartLimitIntervalUSec", "")),
        # With RestartMode=direct, a unit is restarted without ever being inactive.
        started=came_up if began < left_active < came_up else began,
        last_start=max(began, came_up, main_began),
        came_up=came_up,
        left_active=left_active,
        main_exited=main_exited,
        is_untracked=is_forking and found.get("GuessMainPID") == "no" and not found.get("PIDFile"),
    )


def parse_listing(text: str) -> dict[str, str]:
    rows = (line.split() for line in text.splitlines())
    return {row[0]: row[3] for row in rows if len(row) > 3 and row[2] != "inactive"}


def output_of(command: Sequence[str], if_it_fails: str) -> str:
    try:
        result = commands.ask(command, _TIMEOUT, _PLAIN, _MOST_BYTES)
    except commands.CommandError as error:
        raise SystemdError(str(error)) from None
    if result.status:
        raise SystemdError(f"{if_it_fails} ({command[0]}: exit status {result.status})")
    return result.output


def systemctl(user: bool, *arguments: str) -> tuple[str, ...]:
    return ("systemctl", *(("--user",) if user else ()), *arguments)


class Manager:
    def __init__(self, user: bool) -> None:
        self.user = user
        runtime = os.environ.get("XDG_RUNTIME_DIR", f"/run/user/{os.getuid()}") if user else "/run"
        # systemd keeps a link here for each running unit. That is not a promised interface, so it
        # only ever tells us when to ask.
        self._links = Path(runtime, "systemd/units")
        self._lock = threading.Lock()
        self._listing: Mapping[str, str] = {}
        self._listing_problem = ""
        self._listed: tuple[float, int | None] = (-math.inf, None)

    def _ask(self, *arguments: str) -> str:
        whose = f"the service manager of user {os.getuid()}" if self.user else "systemd"
        return output_of(systemctl(self.user, *arguments), f"{whose} does not answer")

    def state(self, unit: str) -> UnitState:
        if "@." in unit and unit.index("@") == unit.rindex(".") - 1:
            pattern = unit.replace("@.", "@*.")
            raise NotFoundError(f"{unit} is a template; name an instance, or all with {pattern}")
        return parse_state(self._ask("show", f"--property={_PROPERTIES}", "--", unit))

    def true_names(self, units: Sequence[str]) -> dict[str, str]:
        """Each unit's own name, which differs where it was named by an alias."""
        names = self._ask("show", "--property=Id", "--value", "--", *units).split()
        return dict(zip(units, names if len(names) == len(units) else units, strict=True))

    def invocation_hint(self, unit: str) -> str | None:
        """Changes when a run of the unit ends. Does not block."""
        try:
            return os.readlink(f"{self._links}/invocation:{unit}")  # noqa: PTH115
        except OSError:
            return None

    def listing(self) -> Mapping[str, str]:
        """The sub-state of each unit that is not inactive. One answer serves all who ask."""
        with self._lock:
            try:
                changed = self._links.stat().st_mtime_ns
            except OSError:
                changed = None
            unchanged = changed and changed == self._listed[1] and not self._listing_problem
            good_for = _LONGEST_LISTING_AGE if unchanged else _SHORTEST_LISTING_AGE
            if time.monotonic() > self._listed[0] + good_for:
                try:
                    text = self._ask("list-units", "--plain", "--full", "--no-legend")
                    self._listing, self._listing_problem = parse_listing(text), ""
                except SystemdError as error:
                    self._listing_problem = str(error)
                self._listed = time.monotonic(), changed
            if self._listing_problem:
                raise SystemdError(self._listing_problem)
            return self._listing

    def matching(self, pattern: str, known: Collection[str] = ()) -> list[str]:
        """The units that match and have a lasting process, or are `known` and not inactive.

        Those that hold this very process are left out.
        """
        own = Path("/proc/self/cgroup").read_text().replace("\n", "/").split("/")
        listing = self.listing()
        return sorted(
            unit
            for unit in fnmatch.filter(listing, full_name(pattern))
            if unit not in own and (unit in known or listing[unit] not in _NOT_LASTING)
        )


@functools.cache
def manager(user: bool) -> Manager:
    return Manager(user)
