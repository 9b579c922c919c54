"""One target's wiring: gives its lifecycle the world as events, and carries out the effects."""

import logging
import time
from collections import deque
from collections.abc import Callable
from math import inf

from msgspec.structs import replace

from rejuv.act import hooks
from rejuv.config.settings import Mode, Target
from rejuv.daemon.context import Context, Counts
from rejuv.daemon.diagnoser import Diagnoser, steps_for
from rejuv.daemon.events import sampled, started
from rejuv.daemon.group_sync import GroupSync
from rejuv.daemon.jobs import JobResult, JobRunner
from rejuv.daemon.life_recorder import LifeRecorder
from rejuv.daemon.logs import log_event
from rejuv.daemon.sampler import Sampler
from rejuv.daemon.target_record import TargetRecord
from rejuv.decide.decision import Decision, Kind
from rejuv.fleet.membership import GroupMembership
from rejuv.lifecycle import effects, events
from rejuv.lifecycle.gates import is_paused
from rejuv.lifecycle.rules import Rules
from rejuv.lifecycle.states import Asking, Block, Drained, Exited, Hung, Now, Request, Watching
from rejuv.lifecycle.table import step
from rejuv.sense.instance import Instance
from rejuv.sense.locate import locator_for

_SHORTEST_INTERVAL = 0.02
_LEVELS = {"info": logging.INFO, "warning": logging.WARNING, "error": logging.ERROR}
_TICK = events.Tick()


class Watch:
    def __init__(
        self,
        name: str,
        target: Target,
        mode: Mode,
        membership: GroupMembership | None,
        counts: Counts,
        context: Context,
    ) -> None:
        self.name, self.target, self.mode, self.counts = name, target, mode, counts
        self._context = context
        self.record = record = TargetRecord(name, context.store)
        self.locator = locator_for(target, context.machine)
        self.locator.pinned = record.row.pinned
        self.rules = Rules(
            target, mode, context.interval, self.locator.sees_restarts, steps_for(target)
        )
        self.lives = LifeRecorder(name, target, mode, record, counts, context)
        self.sampler = Sampler(name, target, context, self._probes_answered, self._probed)
        self.diagnoser = Diagnoser(name, target, self.lives, self.sampler, context)
        self._group = membership and GroupSync(name, membership, self.lives, context.store)
        self._jobs = JobRunner(self, membership, context)
        self._jobs.wants_past_lives = record.is_new
        self._jobs.agent_crashed = not record.row.stopped_cleanly
        record.row.stopped_cleanly = False
        self.decision: Decision | None = None
        #: When it wants `hurry` to be called, ahead of the next sweep.
        self.hurry_at = self._sample_at = inf
        self._inbox: deque[tuple[events.Event, JobResult | None]] | None = None
        self._replies: dict[int, Callable[[Block | None], object]] = {}
        self._closed = self._is_quiet = False

        self.state, saved_at = record.load(target, self.now())
        if self.state.history.attempt:
            self.diagnoser.recall()
        missed_pause, life = record.missed_pause(), self.lives.current
        self.dispatch(started(saved_at, life))
        self.dispatch(events.Paused(missed_pause))

    @property
    def instance(self) -> Instance | None:
        return self.sampler.instance if isinstance(self.state.presence, Watching | Hung) else None

    @property
    def is_busy(self) -> bool:
        """Closing it now would leave work half done."""
        activity = self.state.activity
        resumes = isinstance(activity, Drained) and activity.job
        return bool(self.state.is_acting or isinstance(activity, Asking) or resumes)

    def now(self) -> Now:
        return Now(time.monotonic(), time.time(), self._context.machine.procfs.boot_id)

    def refuse_actions(self, reason: str | None) -> None:
        self.rules = replace(self.rules, closed=reason)

    def order(self, request: Request, reply: Callable[[Block | None], object]) -> None:
        """`reply` gets the block, or None once the action has begun."""
        if request.kind == "warm" and self.instance:
            request = replace(request, worker=self.instance.worker_to_recycle(None))
        self._replies[request.order] = reply
        self.dispatch(events.Ordered(request))

    def save(self) -> None:
        self.record.put_state(self.state, self.now())
        self.lives.save()

    def close(self) -> None:
        self._closed = self.record.row.stopped_cleanly = True
        self.lives.save()
        for reply in self._replies.values():
            reply(Block("mode", "the agent is stopping"))
        if self._group:
            self._guarded(self._group.share)
            self._group.membership.leave()
        self.sampler.attach(None)

    # The world, as events.

    def tick(self) -> None:
        try:
            if not self._is_quiet:
                self.dispatch(_TICK)
            memory = self.sampler.peek() if self._is_quiet and self.lives.held.room else None
            if memory is None or not self.lives.hold(time.monotonic(), memory):
                self._sample()
            if self._group:
                self._report_to_group()
                self._group.pool(self.diagnoser.lead_time)
        except Exception as error:
            self.sampler.note_fault(error)

    def hurry(self) -> None:
        if time.monotonic() >= self._sample_at:
            self.tick()
        else:
            self.dispatch(_TICK)

    def _sample(self) -> None:
        self._sample_at = inf
        prober = self.sampler.prober
        if self._is_quiet:
            self.hurry_at = inf
        elif not self._is_read():
            self._set_timer()
            return
        if not prober or not prober.start():
            self._read()

    def _is_read(self) -> bool:
        return bool(self.instance and not self.state.is_acting and not self._closed)

    def _probes_answered(self) -> None:
        if self._is_read():
            self._guarded(self._read)

    def _probed(self, event: events.Probed) -> None:
        if self.lives.current and not event.silence:
            self.lives.current.answered = True
        self.dispatch(event)

    def _read(self) -> None:
        sampler, instance = self.sampler, self.sampler.instance
        assert instance
        try:
            readings = sampler.read(instance)
        except OSError as error:
            sampler.note_problems({"process": f"cannot be read: {error.strerror}"})
            return
        if readings is None:
            self.decision = None
            self.dispatch(events.Vanished(tuple(map(str, instance.processes(None)))))
        elif not self._is_quiet and isinstance(self.state.presence, Hung):
            self.dispatch(events.Sampled())
        else:
            self._decide(instance, readings)

    def _decide(self, instance: Instance, readings: dict[str, float]) -> None:
        now, interval = time.monotonic(), self._context.interval
        decision = self.lives.observe(now, time.time(), readings, self.sampler.limits)
        self.decision = decision
        # A worker's limit is the operator's line, and passing it is no failure of the service.
        if decision.exhausted and not instance.worker_to_recycle(decision.signal):
            self.lives.fail(now, decision.reason)
        if decision.sample_within and decision.sample_within < interval:
            self._sample_at = now + max(decision.sample_within, interval / 20, _SHORTEST_INTERVAL)
            self._set_timer()
        if decision.action or not self._is_quiet:
            procfs = self._context.machine.procfs
            self.dispatch(sampled(decision, instance, self.state, self.lives, procfs))
        foreseen = decision.action or decision.deadline is not None
        if (foreseen or self.diagnoser.quiet_life is not self.lives.current) and self._is_read():
            may_pause = self.mode == "enforce" and not is_paused(self.state.history, self.now())
            self.diagnoser.observe(decision, now, may_pause=may_pause)

    def awaits(self, job: int) -> bool:
        """From any thread."""
        state = self.state
        return not self._closed and job in (state.presence.job, state.activity.job)

    def answered(self, job: int, result: JobResult) -> None:
        if result.past_lives is not None and self._jobs.wants_past_lives and not self._closed:
            self._jobs.wants_past_lives = self.record.is_new = False
            self._guarded(lambda: self.lives.remember(result.past_lives or []))
        self.dispatch(events.JobEnded(job, result.event), result)

    # The lifecycle.

    def dispatch(self, event: events.Event, result: JobResult | None = None) -> None:
        """An event that an effect gives rise to waits until that step's effects are done."""
        if self._inbox is not None:
            self._inbox.append((event, result))
            return
        self._inbox, held = deque([(event, result)]), result.hook if result else None
        try:
            while self._inbox and not self._closed:
                event, result = self._inbox.popleft()
                if self.rules.interval != self._context.interval:
                    self.rules = replace(self.rules, interval=self._context.interval)
                self.state, asked = step(self.rules, self.state, event, self.now())
                self._is_quiet = self.state.is_quiet
                for effect in asked:
                    held = self._carry_out(effect, result.instance if result else None, held)
                if not isinstance(self.state.presence, Exited):
                    due = self.state.due
                    self.lives.held_by = due.block.gate if due and due.block else None
            if not self._closed:
                self._report_to_group()
        except Exception as error:
            self.sampler.note_fault(error)
        finally:
            self._inbox = None
            self._set_timer()
            if held:
                held.cancel()

    def _set_timer(self) -> None:
        """A phase that wants every tick gets it from the sweep."""
        state = self.state
        phases = [state.activity] if state.is_acting else [state.activity, state.presence]
        timers = [phase.wake_at for phase in phases if phase.wake_at > -inf]
        self.hurry_at = inf if self._closed else min([self._sample_at, *timers])
        if self.hurry_at < inf:
            self._context.hurried.add(self.name)

    # Its effects.

    def _carry_out(
        self, effect: effects.Effect, found: Instance | None, held: hooks.PreparedHook | None
    ) -> hooks.PreparedHook | None:
        """Gives back the held hook, unless this effect has used it."""
        uses_hook = isinstance(effect, effects.Start) and isinstance(effect.job, effects.RunStep)
        try:
            if isinstance(effect, effects.Start):
                self._start(effect, held if uses_hook else None)
            else:
                self._keep_lives(effect, found)
                self._act(effect)
        except Exception as error:
            self.sampler.note_fault(error)
        return None if uses_hook else held

    def _start(self, start: effects.Start, hook: hooks.PreparedHook | None) -> None:
        if isinstance(start.job, effects.Persist):
            self.save()
            saved = self.record.flush()
            result = events.Saved() if saved else events.Failed(self._context.store.problem or "")
            self.dispatch(events.JobEnded(start.number, result))
            return
        if isinstance(start.job, effects.Check):
            # A replica that has failed may skip the queue, so the group must know whether it has.
            self._report_to_group()
        elif isinstance(start.job, effects.RunStep):
            self.sampler.prober.discard_answers()
        self._jobs.start(start.number, start.job, hook)

    def _keep_lives(self, effect: effects.Effect, found: Instance | None) -> None:
        match effect:
            case effects.Attach():
                self._attach(found)
            case effects.BeginLife(_, after):
                self._begin_life(found, after)
            case effects.FailLife(cause) if self.lives.current:
                self.lives.current.hung = True
                self.lives.hung(time.monotonic(), cause)
            case effects.ReviveLife() if self.sampler.instance:
                self.lives.revived(self.sampler.instance, time.monotonic())
            case effects.EndLife(how, noticed):
                self._attach(None)
                self.lives.ended(how, noticed)
            case effects.Advise(request):
                self._guarded(self.diagnoser.advised)
                self.lives.advise(request)

    def _act(self, effect: effects.Effect) -> None:
        match effect:
            case effects.SaveState():
                self.record.put_state(self.state, self.now())
            case effects.Sample():
                self._sample()
            case effects.KillHook(process):
                hooks.kill(process)
            case effects.ReleaseSlot() if self._group:
                self._group.membership.release()
            case effects.ReplyToOrder(order, block):
                self._replies.pop(order, lambda _: None)(block)
            case effects.Count(kind, outcome):
                self.counts.rejuvenations[kind, outcome] += 1
            case effects.Log(level, event, message, fields):
                log_event(_LEVELS[level], self.name, event, message, **fields)
            case effects.Notify(event, message, kind, outcome):
                if event == "action" and (finding := self.diagnoser.first_line):
                    message += f". Lead: {finding}"
                self._context.notices.send(event, self.name, message, kind, outcome)

    def _begin_life(self, found: Instance | None, after: Kind | None) -> None:
        assert found
        if (kept := self.sampler.instance) and kept.identity == found.identity:
            self.sampler.prober.discard_answers()
            self.decision = None
        else:
            self._attach(found)
        if after:
            self.lives.rejuvenated(found, time.monotonic(), after)
        else:
            self.lives.begin(found, found.started)

    def _attach(self, instance: Instance | None) -> None:
        self.sampler.attach(instance)
        self.decision = None
        if self.record.row.pinned != self.locator.pinned:
            self.record.row.pinned = self.locator.pinned
            self.record.put()

    def _report_to_group(self) -> None:
        if self._group:
            self._group.report(self.state, self.decision, self.sampler.prober.serving)

    def _guarded(self, work: Callable[[], None]) -> None:
        try:
            work()
        except Exception as error:
            self.sampler.note_fault(error)
