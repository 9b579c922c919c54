"""A unit's runs and how each ended, from what its service manager wrote in the journal."""

import functools
import math
import os
import re
import signal
import threading
import time
from dataclasses import dataclass

import msgspec

from rejuv.sense.instance import Exit
from rejuv.sense.systemd.manager import SystemdError, output_of

# The identifiers of systemd's message catalog.
_STARTING = "7d4958e842da4a758f6c1cdc7b36dcc5"
_STARTED = "39f53479d3a045ac8e11786248231fbf"
_START_FAILED = "be02cf6855d2428ba40df7e9d022f03d"
_STOPPING = "de5b426a63be47a7b6ac3eaac82e2f6f"
_STOPPED = "9d1aaa27d60140bd96365438aad20286"
_PROCESS_EXITED = "98e322203f7a4ed290d09fe03c09fe15"
_OUT_OF_MEMORY = "fe6faa94e7774663a0da52717891d8ef"
_FAILED = "d9b373ed55a64feb8242e02dbe79a49c"
_SUCCEEDED = "7ad2d189f7e94e70a38c781354912448"
_RESTART_SCHEDULED = "5eb03494b6584870a536b337290809b3"
# This message has no identifier, and its result is "timeout" like any other's.
_RUNTIME_LIMIT = "Service reached runtime time limit"
# These are of level "info", which LogLevelMax=notice or journald's MaxLevelStore drops.
_INFORMATIONAL = (_STARTING, _STARTED, _STOPPING, _STOPPED, _SUCCEEDED, _RESTART_SCHEDULED)
# Before systemd 240 these two have neither an identifier nor fields.
_OLD_FAILED = re.compile(r"Failed with result '([\w-]+)'")
_OLD_EXITED = re.compile(r"Main process exited, code=(\w+), status=(\d+)")
# No stop, however badly it goes, is likely to end in these.
_NEVER_A_STOP = ("oom-kill", "watchdog", "core-dump")
_FAULTS = ("SIGSEGV", "SIGABRT", "SIGBUS", "SIGILL", "SIGFPE")

CLEAN_EXIT = "exited cleanly"
_OR_STOPPED = ", perhaps while being stopped"

_MOST_ENTRIES = 3000
_OOM_KILL_TO_EXIT = 5.0
_RECHECK_ACCESS = 60.0
_CAUSES = {
    "oom-kill": "killed for want of memory",
    "watchdog": "killed by its watchdog",
    "timeout": "timed out",
}


class _Entry(msgspec.Struct, rename="upper"):
    wall: int = msgspec.field(name="__REALTIME_TIMESTAMP")
    monotonic: int = msgspec.field(name="__MONOTONIC_TIMESTAMP")
    boot_id: str = msgspec.field(name="_BOOT_ID")
    #: A list of bytes where it is not printable.
    message: object = ""
    message_id: str = ""
    invocation_id: str = ""
    user_invocation_id: str = ""
    job_result: str = ""
    unit_result: str = ""
    command: str = ""
    exit_code: str = ""
    exit_status: str = ""

    def __post_init__(self) -> None:
        if self.message_id:
            return
        if found := _OLD_FAILED.search(str(self.message)):
            self.message_id, self.unit_result = _FAILED, found[1]
        elif found := _OLD_EXITED.search(str(self.message)):
            self.message_id, self.command = _PROCESS_EXITED, "ExecStart"
            self.exit_code, self.exit_status = found.groups()


_FIELDS = ",".join(name for name in _Entry.__struct_encode_fields__ if name[0] != "_")
_DECODER = msgspec.json.Decoder(_Entry, strict=False)


def cause_of(result: str) -> str:
    return _CAUSES.get(result, f"failed with result {result}")


@dataclass(slots=True)
class Run:
    """One invocation of a unit. Its times are on the monotonic clock of its own boot."""

    invocation: str
    boot_id: str
    #: None if its beginning is no longer in the journal.
    started: float | None
    started_at: float
    came_up: bool = False
    exit: Exit | None = None
    #: A stop or a restart was ordered, if only after it had failed.
    was_stopped: bool = False
    #: Had a stop been ordered, the journal would say so.
    shows_stops: bool = False
    start_failed: bool = False
    _out_of_memory: float = -math.inf
    _main_exit: tuple[float, str] | None = None
    _restart_scheduled: bool = False

    def add(self, entry: _Entry) -> None:
        when, kind = entry.monotonic / 1e6, entry.message_id
        self.shows_stops |= kind in _INFORMATIONAL
        if kind == _STARTED and entry.job_result == "done":
            self.came_up = True
        elif kind == _START_FAILED:
            self.start_failed = True
        elif kind == _OUT_OF_MEMORY:
            self._out_of_memory = when
        elif kind == _PROCESS_EXITED and entry.command == "ExecStart":
            self._main_exit = when, _describe_exit(entry)
        elif kind == _RESTART_SCHEDULED:
            self._restart_scheduled = True
        elif kind in (_STOPPING, _STOPPED) and not self._restart_scheduled:
            self.was_stopped = True
        if self.exit and self.exit.cause_unknown and (self._restart_scheduled or self.start_failed):
            self.exit = Exit(True, self.exit.detail.removesuffix(_OR_STOPPED), self.exit.when)
        # The first word stands: a service may well die badly once it has been told to stop.
        self.exit = self.exit or self._ending(entry, when)

    def _ending(self, entry: _Entry, when: float) -> Exit | None:
        kind = entry.message_id
        ended, how = self._main_exit or (when, "")
        if kind == _FAILED:
            out_of_memory = ended - self._out_of_memory < _OOM_KILL_TO_EXIT
            result = "oom-kill" if out_of_memory else entry.unit_result
            detail = how if how and result not in _CAUSES else cause_of(result)
            if self.shows_stops or result in _NEVER_A_STOP or how.endswith(_FAULTS):
                return Exit(True, detail, ended)
            return Exit(False, detail + _OR_STOPPED, ended, cause_unknown=True)
        if kind in (_STOPPING, _STOPPED) and self.was_stopped and not self._main_exit:
            return Exit(False, "stopped or restarted through systemd", when)
        if kind in (_SUCCEEDED, _RESTART_SCHEDULED):
            return Exit(False, CLEAN_EXIT, ended)
        if not kind and _RUNTIME_LIMIT in str(entry.message):
            return Exit(False, "reached its RuntimeMaxSec", when)
        return None


def _describe_exit(entry: _Entry) -> str:
    if entry.exit_code == "exited":
        return f"exit status {entry.exit_status}"
    names = {str(number.value): number.name for number in signal.Signals}
    return f"killed by {names.get(entry.exit_status, f'signal {entry.exit_status}')}"


def parse_runs(text: str) -> list[Run]:
    """From `journalctl --output=json`, oldest first."""
    runs: dict[str, Run] = {}
    for line in text.split("\n"):
        try:
            entry = _DECODER.decode(line)
        except msgspec.DecodeError:
            continue
        invocation = entry.invocation_id or entry.user_invocation_id
        if invocation and invocation not in runs:
            started = entry.monotonic / 1e6 if entry.message_id in (_STARTING, _STARTED) else None
            runs[invocation] = Run(invocation, entry.boot_id, started, entry.wall / 1e6)
        if invocation:
            runs[invocation].add(entry)
    return list(runs.values())


class Journal:
    def __init__(self, user: bool) -> None:
        # Fields that begin with an underscore are journald's own, which no service can forge.
        self._writer = (f"_UID={os.getuid()}", "_COMM=systemd") if user else ("_PID=1",)
        self._prefix = "USER_" if user else ""
        self._lock = threading.Lock()
        self._access: tuple[float, str | None] = (-math.inf, None)

    def _read(self, most: int, *matches: str) -> str:
        options = ("--quiet", "--output=json", f"--output-fields={_FIELDS}", f"--lines={most}")
        return output_of(("journalctl", *options, *self._writer, *matches), "it may not be read")

    def problem(self) -> str | None:
        """Why the manager's messages cannot be read, if so."""
        with self._lock:
            if time.monotonic() > self._access[0] + _RECHECK_ACCESS:
                try:
                    problem = None if self._read(1) else "it shows no message from systemd"
                except SystemdError as error:
                    problem = str(error)
                advice = "; crashes may go uncounted. Is this user in the group systemd-journal?"
                self._access = time.monotonic(), problem and problem + advice
            return self._access[1]

    def runs(self, unit: str, invocation: str = "") -> list[Run]:
        """The latest, oldest first, or only that one. Nothing if the journal cannot be read."""
        if self.problem():
            return []
        matches = [f"{self._prefix}UNIT={unit}"]
        matches += [f"{self._prefix}INVOCATION_ID={invocation}"] if invocation else []
        try:
            return parse_runs(self._read(_MOST_ENTRIES, *matches))
        except SystemdError:
            return []

    def run(self, unit: str, invocation: str) -> Run | None:
        return next(iter(self.runs(unit, invocation)), None) if invocation else None


@functools.cache
def journal(user: bool) -> Journal:
    return Journal(user)
