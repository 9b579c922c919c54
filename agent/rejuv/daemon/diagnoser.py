"""When to look at what a target holds. It belongs to the main thread, and the looking does not.

Until a target ages, this reads nothing, writes nothing and leaves `rejuv.diagnosis` unimported.
"""

import logging
import time
from collections.abc import Callable, Mapping
from math import inf
from typing import TYPE_CHECKING

from rejuv.config.settings import Target
from rejuv.daemon.context import Context
from rejuv.daemon.life_recorder import LifeRecorder
from rejuv.daemon.logs import log_event
from rejuv.daemon.quota import Ticket
from rejuv.daemon.sampler import Sampler
from rejuv.decide.decision import Decision
from rejuv.lifecycle.states import Step
from rejuv.store.records import Ending, Life
from rejuv.workers import Workers

if TYPE_CHECKING:
    from rejuv.diagnosis.collector import Collector, Subject
    from rejuv.diagnosis.evidence import Evidence

_SNAPSHOT_SECONDS = 5.0
#: A step ends this many seconds early, to have killed its tools before the restart goes on.
_WIND_UP = 0.25
_FEWEST_TICKS_APART = 5
_SHARE_OF_TIME_LEFT, _LONGEST_PAUSE_FOR_A_FAR_END = 0.05, 600.0
#: Of one core, for one target's snapshots.
_SHARE_OF_TIME = 0.05
#: Of a life, that it may be cut short by to leave time for its diagnosis.
_SHARE_OF_LIFE = 0.1
#: Of `diagnose.timeout`, for which a runtime may be paused while it serves.
_SHARE_WHILE_SERVING = 0.2
#: A life this many times as long as the one before is not going to end as that one did.
_OUTLASTS = 1.5

_workers = Workers("diagnosis", 2)

_Work = Callable[["Collector", "Subject"], "Evidence"]


def steps_for(target: Target) -> dict[Step, float]:
    """The steps of a rejuvenation that gather evidence, and the seconds that each may take."""
    settings = target.diagnose
    dump = {Step.DUMP: settings.timeout} if settings.runtime or settings.command else {}
    return {Step.SNAPSHOT: _SNAPSHOT_SECONDS} | dump if target.selector else dump


class _Following:
    """A life that is being looked at."""

    def __init__(self, life: Life, collector: "Collector") -> None:
        self.life, self.collector = life, collector
        self.is_aging, self.is_final, self.is_busy = False, bool(life.advised), False
        self.first, self.last, self.due, self.runtime_due = inf, -inf, -inf, -inf
        self.waiting_since = inf
        #: The processor time of the last snapshot.
        self.cost = 0.0

    def is_due(self, now: float, end: float) -> bool:
        """A far-off end is no cause to look often, and the forecast may yet come nearer."""
        pause = min((end - now) * _SHARE_OF_TIME_LEFT, _LONGEST_PAUSE_FOR_A_FAR_END)
        return now >= max(self.due, self.last + pause) and not self.is_busy

    def may_wait(self, now: float, end: float) -> bool:
        """For its turn among the other targets. A near end leaves no time for that."""
        self.waiting_since = min(self.waiting_since, now)
        return now < self.waiting_since + (end - now) * _SHARE_OF_TIME_LEFT

    def plan_next(self, now: float, end: float, shortest: float) -> None:
        """Ever further apart, yet several before the end."""
        self.first, self.last, self.waiting_since = min(self.first, now), now, inf
        span, age = now - self.first, now - self.life.started
        gap = min(max(span / 2, age / 20), (end - now) / 4)
        self.due = now + max(gap, span / 6, shortest, self.cost / _SHARE_OF_TIME)

    def takes_runtime_turn(self, now: float, end: float) -> bool:
        """Once for a start, and once halfway in case there is no time at the end."""
        if now < self.runtime_due:
            return False
        self.runtime_due = (now + end) / 2 if self.runtime_due == -inf else inf
        return True


class Diagnoser:
    def __init__(
        self, name: str, target: Target, lives: LifeRecorder, sampler: Sampler, context: Context
    ) -> None:
        self._name, self._target = name, target
        self._lives, self._sampler, self._context = lives, sampler, context
        #: Seconds that the margin allows for the last snapshot and the dump.
        self.lead_time = 0.0
        #: While this life lasts, `observe` need not hear of a decision that foresees nothing.
        self.quiet_life: Life | None = None
        self._life: Life | None = None
        self._previous: Life | None = None
        self._following: _Following | None = None
        self._ticket = Ticket(context.snapshots)
        self._told: frozenset[str] = frozenset()

    def recall(self) -> None:
        """Take up the last life that ended under an earlier agent, or earlier settings."""
        lives = self._context.store.read(Life, self._name, 2)
        current = self._lives.current
        self._life = next((x for x in reversed(lives) if not current or x.id != current.id), None)

    @property
    def first_line(self) -> str:
        """The last life's, until this one has been looked at to its end or has outlasted that."""
        self._notice_new_life()
        life, previous = self._life, self._previous
        if not life:
            return ""
        is_final = life.advised or (self._following and self._following.is_final)
        if is_final or not previous or life.age > _OUTLASTS * previous.age:
            return life.finding
        return previous.finding or life.finding

    def observe(self, decision: Decision, now: float, *, may_pause: bool) -> None:
        """`may_pause` lets it ask the runtime."""
        self._notice_new_life()
        life, previous, end = self._life, self._previous, decision.deadline
        assert life
        age = now - life.started
        # A rejuvenation that no resource foretells, as for latency, will likely come again.
        repeats = (
            previous and previous.ending is Ending.REJUVENATED and age < _OUTLASTS * previous.age
        )
        if end is None and decision.action:
            end = now
        elif end is None and previous and repeats and age > previous.age / 3:
            end = life.started + previous.age
        self.quiet_life = life if end is None and not repeats else None
        if end is None:
            self._stop_following(life)
        elif following := self._follow():
            following.is_aging = True
            if following.is_due(now, end) and (
                self._ticket.take_turn() or not following.may_wait(now, end)
            ):
                self._look(following, now, end, may_pause and not decision.action)

    def advised(self) -> None:
        """Called before the advice is recorded."""
        if (following := self._follow()) and not following.life.advised:
            self._in_background(following, final=True, ask_runtime=False)

    def step(self, step: Step, variables: Mapping[str, str], seconds: float) -> Callable[[], None]:
        """A step of a rejuvenation, for a worker to call. It keeps to `seconds`."""
        if not (following := self._follow()):
            return lambda: None
        from rejuv.diagnosis.evidence import Deadline

        settings, deadline = self._target.diagnose, Deadline(max(seconds - _WIND_UP, 0.8 * seconds))
        if step is Step.SNAPSHOT:
            awaited = Step.DUMP in steps_for(self._target)
            return self._job(
                following, lambda c, s: c.snapshot(s, deadline, final=True, dump_follows=awaited)
            )
        return self._job(following, lambda c, s: c.dump(s, settings, variables, deadline))

    def _notice_new_life(self) -> None:
        life = self._lives.current
        if life and life is not self._life:
            self._previous, self._life, self._following = self._life, life, None
            self._allow(0.0)

    def _allow(self, seconds: float) -> None:
        if seconds != self.lead_time:
            controller = self._lives.controller
            controller.lead_time = max(controller.lead_time - self.lead_time, 0) + seconds
            self.lead_time = seconds

    def _follow(self) -> _Following | None:
        self._notice_new_life()
        if not (life := self._lives.current) or not self._sampler.instance:
            return None
        if not self._following:
            from rejuv.diagnosis.collector import Collector
            from rejuv.diagnosis.evidence import Evidence
            from rejuv.diagnosis.files import Files

            name, context = self._name, self._context
            blank = Evidence(
                target=name, life=life.id, identity=life.identity, started=life.started
            )
            files = Files(context.store.folder, name)
            self._following = _Following(
                life, Collector(blank, context.machine.procfs, files, life.id)
            )
        return self._following

    def _stop_following(self, life: Life) -> None:
        """What grew was a warm-up, say."""
        if (following := self._following) and following.is_aging:
            following.is_aging = False
            self._allow(0.0)
            if not following.is_final:
                self._set_finding(life, "")

    def _look(self, following: _Following, now: float, end: float, may_pause: bool) -> None:
        following.plan_next(now, end, _FEWEST_TICKS_APART * self._context.interval)
        # A step is given half of the time that is left.
        wanted = 2 * (2 * following.cost + steps_for(self._target).get(Step.DUMP, 0))
        self._allow(min(wanted, _SHARE_OF_LIFE * max(end - following.life.started, 0)))
        asks = (
            may_pause and self._target.diagnose.runtime and following.takes_runtime_turn(now, end)
        )
        self._in_background(following, final=False, ask_runtime=asks)

    def _in_background(self, following: _Following, *, final: bool, ask_runtime: bool) -> None:
        from rejuv.diagnosis.evidence import Deadline

        def look(collector: "Collector", subject: "Subject") -> "Evidence":
            try:
                began = time.thread_time()
                # It may have waited for a worker, and the requests should be those of this moment.
                requests = self._sampler.readings.get("requests", subject.requests)
                subject = subject._replace(requests=requests)
                evidence = collector.snapshot(subject, Deadline(_SNAPSHOT_SECONDS), final=final)
                following.cost = time.thread_time() - began
                if not ask_runtime or following.is_final or following is not self._following:
                    return evidence
                seconds = _SHARE_WHILE_SERVING * self._target.diagnose.timeout
                return collector.ask_runtime(subject, Deadline(seconds))
            finally:
                following.is_busy = False

        job = self._job(following, look)
        following.is_busy = True
        _workers.submit(job)

    def _job(self, following: _Following, work: _Work) -> Callable[[], None]:
        from rejuv.diagnosis.collector import subject_of
        from rejuv.diagnosis.leads import leads
        from rejuv.diagnosis.wording import first_line

        instance, requests = self._sampler.instance, self._sampler.readings.get("requests")
        assert instance
        subject = subject_of(self._target, instance, requests)

        def job() -> None:
            evidence = work(following.collector, subject)
            found = leads(evidence)
            line = first_line(evidence, found, show_paths=self._target.diagnose.show_paths)
            line = line if found or evidence.final else ""
            self._context.loop.post(lambda: self._take(following, evidence, line))

        return job

    def _take(self, following: _Following, evidence: "Evidence", line: str) -> None:
        notes = frozenset(evidence.notes.values())
        for note in sorted(notes - self._told):
            log_event(logging.WARNING, self._name, "diagnosis-incomplete", f"diagnosis: {note}")
        self._told = notes
        # Advice stands for as long as the life lasts, and its figures move all the while.
        is_news = not (
            following.is_final and (following.life.advised or line == following.life.finding)
        )
        if evidence.final and is_news:
            log_event(logging.INFO, self._name, "finding", f"finding: {line}")
        following.is_final = following.is_final or evidence.final
        if following.is_aging or following.is_final:
            self._set_finding(following.life, line)

    def _set_finding(self, life: Life, line: str) -> None:
        if line != life.finding:
            life.finding = line
            self._context.store.put(life)
