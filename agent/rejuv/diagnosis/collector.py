"""Gathers one life's evidence. Every method blocks, for no longer than it is given."""

import math
import threading
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from msgspec.structs import replace

from rejuv import commands
from rejuv.config.settings import Diagnose, Target
from rejuv.diagnosis import snapshot
from rejuv.diagnosis.evidence import Deadline, Evidence, Snapshot, label, thinned
from rejuv.diagnosis.files import Files
from rejuv.sense.instance import Instance
from rejuv.sense.procfs import ProcessId, Procfs, parse_numbers

MOST_OUTPUT = 1 << 20
#: A tool is a process too, and jcmd is a whole JVM.
_MEMORY_FOR_TOOLS = 128 << 20
_DUMP, _RUNTIME, _DISK = "dump", "runtime", "disk"


class Subject(NamedTuple):
    """A target as the main thread last saw it."""

    #: None for the host, and empty for a service that is known only through probes.
    members: Collection[ProcessId] | None
    limits: Mapping[str, float]
    requests: float | None


def subject_of(target: Target, instance: Instance, requests: float | None) -> Subject:
    members = dict.fromkeys(filter(None, (instance.process, *instance.processes(None))))
    given = {name: each.limit for name, each in target.signals.items() if each.limit}
    limits = {name: most for name, most in (instance.limits | given).items() if math.isfinite(most)}
    return Subject(None if target.host else tuple(members), limits, requests)


class Collector:
    def __init__(self, blank: Evidence, procfs: Procfs, files: Files, name: str) -> None:
        self._blank, self._procfs, self._files, self._name = blank, procfs, files, name
        #: Held only while it cannot be written.
        self._unsaved: Evidence | None = None
        self._lock = threading.Lock()

    def snapshot(
        self,
        subject: Subject,
        deadline: Deadline,
        *,
        final: bool = False,
        dump_follows: bool | None = None,
    ) -> Evidence:
        taken: list[Snapshot] = []
        notes = dict.fromkeys(("snapshot", "threads", "descriptors", "mappings"), "")
        try:
            one, left_out = snapshot.take(self._procfs, subject.members, deadline, subject.requests)
            taken, notes = [one], notes | left_out
        except snapshot.GoneError:
            notes = {} if subject.members else {"snapshot": "it has no process on this host"}
        except TimeoutError:
            notes = {"snapshot": "there was no time for its last snapshot"}
        except OSError as error:
            notes = {"snapshot": f"its last snapshot failed: {error.strerror}"}
        return self._add(subject, notes, snapshots=taken, final=final, awaits_dump=dump_follows)

    def ask_runtime(self, subject: Subject, deadline: Deadline) -> Evidence:
        from rejuv.diagnosis.runtimes import survey

        if shortage := self._memory_shortage():
            return self._add(subject, {_RUNTIME: f"its runtime was not read: {shortage}"})
        processes = list(subject.members or ())
        taken, problem = survey.take(self._procfs, processes, deadline, subject.requests)
        return self._add(subject, {_RUNTIME: problem}, runtime=[taken] if taken else [])

    def dump(
        self, subject: Subject, settings: Diagnose, variables: Mapping[str, str], deadline: Deadline
    ) -> Evidence:
        """Ask the runtime and run the operator's command, as far as `settings` call for them."""
        if settings.runtime:
            self.ask_runtime(subject, Deadline(deadline.left / 2) if settings.command else deadline)
        problem = kept = ""
        try:
            if settings.command:
                problem, kept = self._run(settings.command, variables, deadline)
        except (commands.CommandError, OSError) as error:
            problem = f"the dump failed: {getattr(error, 'strerror', None) or error}"
        return self._add(subject, {_DUMP: problem}, output=kept, awaits_dump=False)

    def _run(
        self, command: Sequence[str], variables: Mapping[str, str], deadline: Deadline
    ) -> tuple[str, str]:
        """What went wrong, and the path of its output. Its words may be secret, so are not told."""
        shortage = self._memory_shortage()
        if not self._files.has_room():
            shortage = "the disk is nearly full"
        if shortage or deadline.left <= 0:
            return f"the dump was skipped: {shortage or 'there was no time'}", ""
        result = commands.ask(command, round(deadline.left, 2), variables, MOST_OUTPUT)
        ending = commands.Result(result.status, "").describe()
        problem = f"the dump failed: {command[0]} ended with {ending}" if result.status else ""
        if not result.output:
            return problem, ""
        return problem, str(self._files.write_output(self._name, result.output))

    def _memory_shortage(self) -> str:
        available = parse_numbers(self._procfs.read("meminfo")).get(
            "MemAvailable", _MEMORY_FOR_TOOLS
        )
        return "the host is short of memory" if available < _MEMORY_FOR_TOOLS else ""

    def _add(
        self,
        subject: Subject,
        notes: Mapping[str, str],
        *,
        snapshots: Sequence[Snapshot] = (),
        runtime: Sequence[Snapshot] = (),
        output: str | None = None,
        awaits_dump: bool | None = None,
        final: bool = False,
    ) -> Evidence:
        """An empty note takes back the earlier one of its name."""
        with self._lock:
            before = self._unsaved or self._load()
            notes = {**before.notes, _DISK: "", **notes}
            evidence = replace(
                before,
                limits=dict(subject.limits),
                snapshots=thinned((*before.snapshots, *snapshots)),
                runtime=thinned((*before.runtime, *runtime)),
                notes={name: label(note, 400) for name, note in notes.items() if note},
                output=before.output if output is None else output,
                awaits_dump=before.awaits_dump if awaits_dump is None else awaits_dump,
                final=before.final or final,
            )
            self._unsaved = evidence
            try:
                self._files.write(self._name, evidence)
                self._unsaved = None
            except OSError as error:
                evidence.notes[_DISK] = f"the finding cannot be kept: {error.strerror}"
            return evidence

    def _load(self) -> Evidence:
        try:
            saved = self._files.read(self._name)
        except OSError:
            return self._blank
        return saved if saved and saved.is_of_same_life(self._blank) else self._blank
