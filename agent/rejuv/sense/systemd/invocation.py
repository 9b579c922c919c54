"""One run of a unit. It lasts as long as systemd's invocation ID, whatever its main process."""

import contextlib
import os
import time

from rejuv.sense.cgroup_tree import CgroupTree
from rejuv.sense.cgroups import Cgroup
from rejuv.sense.instance import Exit, NotFoundError
from rejuv.sense.machine import Machine
from rejuv.sense.processes import ProcessTree
from rejuv.sense.procfs import ProcessId
from rejuv.sense.systemd.journal import CLEAN_EXIT, Journal, cause_of
from rejuv.sense.systemd.manager import Manager, SystemdError, UnitState
from rejuv.workers import Workers

# journald may lag behind the exit that it is to explain.
_PAUSES_FOR_THE_JOURNAL = (0, 0.1, 0.4, 1.5, 3)
_PAUSE_BETWEEN_INQUIRIES = 0.5
_UNEXPLAINED = Exit(False, "ended, and the journal does not say why", cause_unknown=True)
_inquiries = Workers("unit", 2)


def _cgroup_of(machine: Machine, state: UnitState) -> Cgroup:
    cgroup = Cgroup.named(machine.cgroupfs, state.cgroup)
    if cgroup.folder.exists():
        return cgroup
    # In version 1, a unit whose memory is not accounted is not in the memory hierarchy.
    inner = state.cgroup.lstrip("/")
    return Cgroup(machine.cgroupfs / "systemd" / inner, machine.cgroupfs / "pids" / inner)


def _main_process(machine: Machine, state: UnitState, cgroup: Cgroup) -> ProcessId:
    """A scope, a slice and some forking services have none, and then the oldest stands in."""
    try:
        members = cgroup.pids() if state.cgroup else []
    except OSError as error:
        members = []
        if not state.main_pid and not isinstance(error, FileNotFoundError):
            raise NotFoundError(f"cannot read {cgroup.folder}: {error.strerror}") from None
    if os.getpid() in (*members, state.main_pid):
        raise NotFoundError(f"{state.name} holds the agent itself")
    running = []
    for pid in [state.main_pid] if state.main_pid else members:
        with contextlib.suppress(OSError):
            if not (stat := machine.procfs.stat(pid)).exited:
                running.append(ProcessId(machine.procfs.boot_id, pid, stat.ticks))
    if not running:
        raise NotFoundError(
            f"{state.name} is {state.active} ({state.sub}), with no process in sight"
            + machine.procfs.why_hidden()
        )
    return min(running, key=lambda process: (process.ticks, process.pid))


def exit_by_state(before: UnitState, after: UnitState, ended_badly: bool = False) -> Exit | None:
    """What the unit's properties prove about the end of a run. A restart wipes most of it."""
    if after.invocation != before.invocation:
        only_after_failures = before.restart.startswith("on-") and before.restart != "on-success"
        restarted = after.automatic_restarts > before.automatic_restarts
        if restarted and (only_after_failures or ended_badly):
            return Exit(True, "failed, and systemd restarted it")
        return None
    if after.result == "success":
        return Exit(False, "stopped, or exited cleanly", cause_unknown=before.is_untracked)
    if after.exited_unbidden or after.result in ("oom-kill", "watchdog"):
        return Exit(True, cause_of(after.result), after.left_active)
    return Exit(False, "stopped through systemd", after.left_active)


class Invocation(CgroupTree):
    def __init__(
        self, machine: Machine, state: UnitState, manager: Manager, journal: Journal
    ) -> None:
        cgroup = _cgroup_of(machine, state)
        super().__init__(machine, _main_process(machine, state, cgroup), state.name, cgroup)
        self._state, self._manager, self._journal = state, manager, journal
        self.identity = state.invocation
        self.started = min(state.started or self.started, time.monotonic())
        self._hint = manager.invocation_hint(state.name) and state.invocation
        #: Set by an inquiry, for the next `read`.
        self._successor: ProcessId | None = None
        self._ended = self._inquiring = False
        if problem := journal.problem():
            self.problems["journal"] = problem

    def read(self) -> dict[str, float] | None:
        if self._successor:
            self.close()
            self.process, self._successor, self._exit_reader = self._successor, None, None
        if self._ended or (self._hint and self._manager.invocation_hint(self._unit) != self._hint):
            return None
        readings = super().read()
        if readings is not None or not self._other_pids():
            return readings
        # The main process has gone and others remain: a crash, or a reload that replaced it.
        if not self._inquiring:
            self._inquiring = True
            _inquiries.submit(self._inquire)
        return {}

    @property
    def _unit(self) -> str:
        return self._state.name

    def _inquire(self) -> None:
        try:
            state = self._manager.state(self._unit)
            if state.is_up and state.invocation == self.identity:
                self._successor = _main_process(self._machine, state, self._group)
            else:
                self._ended = True
        except NotFoundError:
            time.sleep(_PAUSE_BETWEEN_INQUIRIES)
        finally:
            self._inquiring = False

    def _exit(self) -> Exit:
        by_state = by_journal = None
        for pause in _PAUSES_FOR_THE_JOURNAL:
            time.sleep(pause)
            run = self._journal.run(self._unit, self.identity)
            if (by_journal := run.exit if run else None) and not by_journal.cause_unknown:
                if by_journal.detail == CLEAN_EXIT and self._is_untracked:
                    return super()._exit()._replace(when=by_journal.when)
                return by_journal
            with contextlib.suppress(SystemdError):
                state = self._manager.state(self._unit)
                if state.is_up and state.invocation == self.identity:
                    # With RemainAfterExit, as for SysV scripts, a crash leaves the unit active.
                    if state.sub == "exited" and self._is_untracked:
                        return super()._exit()
                    continue
                by_state = by_state or exit_by_state(self._state, state, by_journal is not None)
                # The journal has its say only once the last process has gone.
                if self._journal.problem() or by_journal:
                    break
                if by_state and state.active == "deactivating":
                    break
        return by_state or by_journal or _UNEXPLAINED

    @property
    def _is_untracked(self) -> bool:
        return self._unit.endswith(".service") and not self._state.main_pid

    def _cgroup(self) -> Cgroup | bytes:
        # Without memory accounting of its own, it is charged to a parent, whose limit holds.
        return ProcessTree._cgroup(self) if self._group.memory() is None else self._group
