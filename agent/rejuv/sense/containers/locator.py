"""Find a container by its name, whichever container has that name now, and restart it."""

import contextlib
import math
import os
import time
from collections.abc import Callable

from rejuv.sense.cgroup_tree import CgroupTree
from rejuv.sense.cgroups import Cgroup
from rejuv.sense.containers import endings
from rejuv.sense.containers.engine import Container, Engine, EngineError, engines, matching
from rejuv.sense.exits import OUT_OF_MEMORY
from rejuv.sense.instance import (
    AmbiguousError,
    Exit,
    Instance,
    Locator,
    NotFoundError,
    RestartError,
)
from rejuv.sense.machine import Machine
from rejuv.sense.processes import ProcessTree
from rejuv.sense.procfs import ProcessId
from rejuv.sense.systemd.names import is_pattern

# The engine learns of an exit after we do, and may not be done with it then.
_PAUSES_FOR_THE_ENGINE = (0.2, 0.8, 2, 4, 8, 15, 30)
_SECONDS_TO_START = 60
_UP = ("running", "paused", "stopping")
_UNEXPLAINED = Exit(False, "ended, and its engine does not say why", cause_unknown=True)


class _Run(ProcessTree):
    """One run of a container with no cgroup of its own, such as a rootless one in version 1."""

    ask_engine: Callable[[str, Exit], Exit | None]
    #: The host's count at the last two readings. Its own goes with its cgroup.
    _host_oom_kills = (math.inf, math.inf)

    def read(self) -> dict[str, float] | None:
        count = self._machine.oom_kills()
        if (readings := super().read()) is not None:
            self._host_oom_kills = min(self._host_oom_kills[1], count), count
        # While it runs, that count must be taken at every sweep.
        self._lone = None
        return readings

    def _exit(self) -> Exit:
        by_kernel, found = super()._exit(), _UNEXPLAINED
        for pause in _PAUSES_FOR_THE_ENGINE:
            time.sleep(pause)
            if told := self.ask_engine(self.identity, _UNEXPLAINED):
                found = told
                # Its events follow a little after its state.
                if not told.cause_unknown or pause > 1:
                    break
        # Podman may not notice an OOM kill.
        was_oom = endings.was_sigkill(found) and self._machine.oom_kills() > self._host_oom_kills[0]
        if was_oom or (by_kernel == OUT_OF_MEMORY and (found.failed or found.cause_unknown)):
            return OUT_OF_MEMORY._replace(when=found.when)
        return found


class _RunInCgroup(_Run, CgroupTree):
    pass


def _manager_of(container: Container) -> str | None:
    """What would remove the container on seeing it stop, even for a restart."""
    labels = container.config.labels or {}
    if (unit := labels.get("PODMAN_SYSTEMD_UNIT")) and container.host_config.auto_remove:
        return f'systemd; select it with unit = "{unit}"'
    if "com.docker.swarm.task.id" in labels or "io.kubernetes.pod.name" in labels:
        return "an orchestrator; give a cold hook that asks it"
    return None


def _absence(container: Container) -> str:
    status = container.state.status
    return f"container {container.name} is {'stopped' if status == 'exited' else status}"


class ContainerLocator(Locator):
    def __init__(self, machine: Machine, name: str, socket: str | None, restarts: bool) -> None:
        """`restarts` if there is no cold hook, so that the engine is to do it."""
        self._machine, self._name, self._socket, self._restarts = machine, name, socket, restarts
        #: The last run that was found.
        self._identity = ""
        self._known_exit: tuple[str, Exit | None] = ("", None)

    def _only_match(self) -> str:
        names = matching(self._name, self._socket) if is_pattern(self._name) else [self._name]
        if not names:
            raise NotFoundError(f"no running container matches {self._name}")
        if len(names) > 1:
            raise AmbiguousError(f"ambiguous: {self._name} matches {', '.join(names[:5])}")
        return names[0]

    def _inspect(self) -> tuple[Engine, Container]:
        name, found, problems = self._only_match(), [], []
        for engine in engines(self._socket):
            try:
                if container := engine.inspect(name):
                    found.append((engine, container))
            except EngineError as error:
                problems.append(str(error))
        found = [one for one in found if one[1].state.status in _UP] or found[:1]
        if len(found) > 1:
            sockets = " and ".join(engine.socket for engine, _ in found)
            raise AmbiguousError(f"ambiguous: {sockets} both run a {name}; name one in `engine`")
        if not found:
            raise NotFoundError("; ".join(problems) or f"there is no container {name}")
        return found[0]

    def find(self) -> Instance:
        _, container = self._inspect()
        if container.state.status not in _UP or not container.state.pid:
            raise NotFoundError(_absence(container))
        process, cgroup = self._main_process(container)
        description = f"container {container.name} ({container.id[:12]})"
        run = (
            _RunInCgroup(self._machine, process, description, cgroup)
            if cgroup
            else _Run(self._machine, process, description)
        )
        run.identity = self._identity = container.identity
        run.ask_engine = self._ending
        return run

    def _main_process(self, container: Container) -> tuple[ProcessId, Cgroup | None]:
        procfs, pid, name = self._machine.procfs, container.state.pid, container.name
        unseen = NotFoundError(
            f"container {name} has no process in sight: it is stopping, or the agent is not in "
            f"its engine's PID namespace{procfs.why_hidden()}"
        )
        try:
            stat, membership = procfs.stat(pid), procfs.read(f"{pid}/cgroup")
            cgroup = Cgroup.holding(self._machine.cgroupfs, membership, pid).above(container.id)
            members = cgroup.pids() if cgroup else [pid]
        except OSError:
            raise unseen from None
        if os.getpid() in members:
            raise NotFoundError(f"container {name} holds the agent itself")
        # In another PID namespace, the engine's number is that of a stranger.
        started_at = procfs.started(stat.ticks) + time.time() - time.monotonic()
        is_as_old = abs(started_at - _parse(container.identity)[1]) < _SECONDS_TO_START
        if stat.exited or not (container.id.encode() in membership or is_as_old):
            raise unseen
        return ProcessId(procfs.boot_id, pid, stat.ticks), cgroup

    def why_not_ready(self, instance: Instance) -> str | None:
        try:
            _, container = self._inspect()
        except NotFoundError as error:
            return str(error)
        if container.identity != instance.identity or container.state.status != "running":
            return f"container {container.name} has not kept running"
        if container.health in ("starting", "unhealthy"):
            return f"its health check says {container.health}"
        return None

    def why_not_restart(self) -> str | None:
        try:
            _, container = self._inspect()
        except NotFoundError as error:
            return f"cannot tell: {error}"
        if self._restarts and (manager := _manager_of(container)):
            return f"container {container.name} is run by {manager}"
        busy = container.state.status in ("paused", "stopping", "restarting", "removing")
        return _absence(container) if busy else None

    def restart(self, timeout: float, *, is_down: bool) -> None:
        try:
            engine, container = self._inspect()
            # The engine's restart would also start a container that was stopped on purpose.
            if not is_down and container.state.status != "running":
                raise RestartError(_absence(container))
            if not is_down and container.identity != self._identity:
                raise RestartError(f"container {container.name} has just been restarted")
            engine.order(container.id, "start" if is_down else "restart", timeout)
        except NotFoundError as error:
            raise RestartError(str(error)) from None

    def may_start(self) -> bool:
        try:
            _, container = self._inspect()
        except NotFoundError:
            return False
        if container.state.status not in ("exited", "stopped", "created"):
            return False
        ending = self._ending(container.identity)
        return bool(
            container.state.error or (ending and ending.failed and not ending.cause_unknown)
        )

    def exit_of(self, identity: str) -> Exit | None:
        if self._known_exit[0] != identity or not self._known_exit[1]:
            self._known_exit = identity, self._ending(identity)
        return self._known_exit[1]

    def _ending(self, identity: str, if_silent: Exit | None = None) -> Exit | None:
        """None while the run lasts, and `if_silent` if its engine does not answer."""
        found: Exit | None = _UNEXPLAINED
        try:
            container_id, started_at = _parse(identity)
            asked = engines(self._socket)
        except EngineError:
            return if_silent
        except ValueError:
            return found  # found by a selector that has been changed since
        for engine in asked:
            try:
                container = engine.inspect(container_id)
            except EngineError:
                found = if_silent
                continue
            latest = container if container and container.identity == identity else None
            if latest and latest.state.status in _UP:
                return None
            told = _by_events(engine, container_id, started_at)
            if latest:
                told = told or endings.by_state(latest)
                if latest.state.oom_killed and endings.was_sigkill(told):
                    return OUT_OF_MEMORY._replace(when=told.when)
            if told or container:
                return told or _UNEXPLAINED
        return found


def _parse(identity: str) -> tuple[str, float]:
    container_id, _, started_at = identity.partition("@")
    return container_id, float(started_at)


def _by_events(engine: Engine, container_id: str, started_at: float) -> Exit | None:
    with contextlib.suppress(EngineError):
        if told := endings.by_events(engine.events(container_id, started_at)):
            ending, ended_at = told
            return ending._replace(when=time.monotonic() - max(time.time() - ended_at, 0))
    return None
