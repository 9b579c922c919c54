"""`rejuv diagnose --now`: it looks with the operator's own rights, so it needs no agent."""

import contextlib
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from time import sleep

from msgspec.structs import replace

from rejuv.config.settings import Target
from rejuv.diagnosis.collector import Collector, Subject, subject_of
from rejuv.diagnosis.evidence import Deadline, Evidence
from rejuv.diagnosis.files import Files
from rejuv.diagnosis.finding import merged
from rejuv.errors import OperationError
from rejuv.sense import probes
from rejuv.sense.instance import Instance
from rejuv.sense.procfs import Procfs
from rejuv.store.records import Life

WATCH_SECONDS = 9
_LOOKS_WHILE_WATCHING = 3
_SNAPSHOT_SECONDS = 20
_FILE = "on-demand"


class _OwnersFiles(Files):
    """Root writes as the agent's user, who can then still replace and remove what is written."""

    def _write(self, path: Path, content: bytes) -> None:
        self.state_dir.mkdir(0o750, parents=True, exist_ok=True)
        with _as_owner_of(self.state_dir):
            super()._write(path, content)


@contextlib.contextmanager
def _as_owner_of(folder: Path) -> Iterator[None]:
    if os.geteuid() != 0:
        yield
        return
    group, owner = os.getegid(), folder.stat()
    os.setegid(owner.st_gid)
    os.seteuid(owner.st_uid)
    try:
        yield
    finally:
        os.seteuid(0)
        os.setegid(group)


def look(
    name: str,
    target: Target,
    instance: Instance,
    life: Life | None,
    procfs: Procfs,
    state_dir: Path,
    on_wait: Callable[[], object],
) -> Evidence:
    """All the evidence of this run. With nothing earlier to compare with, it watches a while.

    `life` is the agent's last record of the target.
    """
    blank = Evidence(target=name, life="", identity=instance.identity, started=instance.started)
    files, agents = _OwnersFiles(state_dir, name), None
    if life and life.identity == instance.identity:
        blank.life, blank.started = life.id, life.started
        with contextlib.suppress(OSError):
            agents = files.read(life.id)
    collector, settings = Collector(blank, procfs, files, _FILE), target.diagnose

    def take(*, ask_runtime: bool) -> Evidence:
        subject = _subject(name, target, instance)
        evidence = collector.snapshot(subject, Deadline(_SNAPSHOT_SECONDS), final=True)
        if ask_runtime:
            evidence = collector.ask_runtime(subject, Deadline(settings.timeout))
        return merged(agents, evidence) if agents else evidence

    evidence = take(ask_runtime=settings.runtime)
    if _lacks_a_start(evidence):
        on_wait()
        for left in reversed(range(_LOOKS_WHILE_WATCHING)):
            sleep(WATCH_SECONDS / _LOOKS_WHILE_WATCHING)
            evidence = take(ask_runtime=bool(evidence.runtime) and settings.runtime and not left)
    if settings.command:
        variables = {
            "REJUV_TARGET": name,
            "REJUV_HOOK": "dump",
            "REJUV_PID": str(instance.process.pid) if instance.process else "",
            "REJUV_UNIT": target.unit or "",
        }
        subject = _subject(name, target, instance)
        own = collector.dump(
            subject, replace(settings, runtime=False), variables, Deadline(settings.timeout)
        )
        evidence = merged(agents, own) if agents else own
    return evidence


def _subject(name: str, target: Target, instance: Instance) -> Subject:
    try:
        if instance.read() is None:
            raise OperationError(f"{name} has exited")
    except OSError as error:
        raise OperationError(f"{name} cannot be read: {error.strerror}") from None
    requests = None
    if probe := probes.probes_for(name, target).get("requests"):
        with contextlib.suppress(probes.ProbeError):
            requests = reading.value if (reading := probe()) else None
    return subject_of(target, instance, requests)


def _lacks_a_start(evidence: Evidence) -> bool:
    """Whether something was read just now for the first time."""
    return any(
        not any(source in earlier.tables for earlier in series[:-1])
        for series in (evidence.snapshots, evidence.runtime)
        if series
        for source in series[-1].tables
    )
