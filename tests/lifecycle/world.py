"""A service, a disk and a clock around the lifecycle, which checks the safety rules at each step.

The rules are numbered as in docs/safety.md.
"""

from collections import Counter
from math import inf

from msgspec.structs import replace

from rejuv.config.parse import parse_target
from rejuv.lifecycle import effects as do
from rejuv.lifecycle import events as on
from rejuv.lifecycle import states as at
from rejuv.lifecycle import stored
from rejuv.lifecycle.rules import Rules
from rejuv.lifecycle.table import step
from rejuv.sense.instance import Exit

DONE = on.HookEnded(on.HookResult.DONE)
FAILED = on.HookEnded(on.HookResult.FAILED, "exit status 1")
NOT_NOW = on.HookEnded(on.HookResult.NOT_NOW, "not now")
UNANSWERED = on.HookEnded(on.HookResult.UNANSWERED, "hung up")
TERMINATED = Exit(False, "killed by SIGTERM", signal=15)
CRASHED = Exit(True, "killed by SIGSEGV", signal=11)
HUNG_UP = Exit(False, "exit status 129", signal=1)
CLEAN = Exit(False, "exit status 0")
#: A Monday, at midnight in UTC.
EPOCH = 1_800_230_400.0

COLD = 'cold.command = ["cold"]'
WARM = 'warm.command = ["warm"]'
DRAIN = 'drain.command = ["drain"]\nresume.command = ["resume"]'


def wish(kind="cold", **fields):
    return at.Request(**{"kind": kind, "policy": "guard", "reason": "worn"} | fields)


def restarts(world):
    world.exit()
    world.start()
    return DONE


def stops(world):
    world.exit()
    return DONE


class World:
    def __init__(self, *lines, mode="enforce", interval=1.0, selector='pidfile = "p"', **rules):
        target = parse_target("\n".join(("[targets.t]", selector, *lines)), "t")
        self.rules = Rules(target, mode, interval, **rules)
        self.time, self.wall, self.boot = 1000.0, EPOCH, "boot"
        self.state, self.jobs, self.effects = at.State(), {}, []

        self.disk, self.unwritten, self.disk_full = None, None, False
        #: Kinds of job that do not answer, and those that cannot be started.
        self.stalled, self.unstartable = set(), set()
        #: What each hook does. None is never to answer.
        self.does = {"cold": restarts}
        self.blocker = self.supervisor = self.wants = self.level = None
        self.ambiguous = self.worker_gone = self.worker_replaced = self.orphan_runs = False
        self.may_start = self.ready = self.helped = True
        self.failure, self.shares, self.survivors = "", {}, ()

        self.run, self.left_over, self.exits, self.starts = None, None, {}, 0
        self.life, self.hooks, self.replies, self.is_drained = "", [], {}, False
        self._ran, self._endings, self._began = set(), Counter(), {}
        self._orders, self._paused_until, self._cleared = {}, -inf, None
        self._last_sample = None
        self.start()
        self.sweep()

    @property
    def now(self):
        return at.Now(self.time, self.wall, self.boot)

    @property
    def phase(self):
        return type(self.state.activity)

    def of(self, kind):
        return [effect for effect in self.effects if isinstance(effect, kind)]

    def logged(self, event):
        return [log for log in self.of(do.Log) if log.event == event]

    @property
    def outcomes(self):
        return [f"{log.fields['kind']}:{log.fields['outcome']}" for log in self.logged("outcome")]

    @property
    def attempt(self):
        return self.state.history.attempt

    @property
    def gate(self):
        due = self.state.due
        return due.block.gate if due and due.block else None

    # The service.

    def start(self, **traits):
        self.starts += 1
        self.run = at.Run(f"boot:{self.starts}:0", f"PID {self.starts}", self.time, **traits)

    def exit(self, how=TERMINATED):
        if self.run:
            self.exits[self.run.identity], self.run = how, None

    # Time.

    def wait(self, seconds):
        """Sweeps and timers come as they would in the agent."""
        end, next_sweep = self.time + seconds, self.time + self.rules.interval
        while self.time < end:
            wakes = [phase.wake_at for phase in self._timed_phases() if phase.wake_at > -inf]
            self.jump(min(end, next_sweep, *wakes) - self.time)
            if self.time >= next_sweep - 1e-9:
                next_sweep += self.rules.interval
                self.sweep()
            elif self.time < end or any(wake <= end for wake in wakes):
                self.tick()
                self.work()
        return self

    def jump(self, seconds):
        self.time, self.wall = self.time + max(seconds, 0), self.wall + max(seconds, 0)

    def _timed_phases(self):
        state = self.state
        return [state.activity] if state.is_acting else [state.activity, state.presence]

    def tick(self):
        self.send(on.Tick())

    def sweep(self):
        self.tick()
        self.sample()
        if self.run and self.life not in ("", self.run.identity, *self.exits):
            self.send(on.Superseded(self.life, self.run))
        self.work()

    def sample(self):
        if self.state.is_acting or not isinstance(self.state.presence, at.Watching | at.Hung):
            return
        if self.life in self.exits:
            self.send(on.Vanished(tuple(self.shares)))
        else:
            self._last_sample = self.time, self.wants, self.helped
            survivors = self.survivors if self.attempt and self.attempt.wear.shares else ()
            self.send(on.Sampled(self.wants, self.helped, self.failure, survivors))

    # The operator, and the agent's own troubles.

    def order(self, kind="cold", force=False, answer=True, **fields):
        number = len(self._orders) + 1
        waived = frozenset({"window", "cooldown", "breaker"} if force else {"window"})
        request = wish(kind, policy="operator", order=number, waived=waived, **fields)
        self._orders[number] = request = replace(request, expires=self.time + 45)
        self.send(on.Ordered(request))
        if answer:
            self.work()
        return self.replies.get(number, "unanswered")

    def answers_to_orders(self):
        return [self.replies.get(number, "unanswered") for number in self._orders]

    def pause(self, seconds=inf):
        if not self.disk_full:
            self.send(on.Paused(self.wall + seconds))
            self._paused_until = max(self._paused_until, self.wall + seconds)

    def resume(self):
        if not self.disk_full:
            self._paused_until = -inf
            self.send(on.Resumed())

    def restart_agent(self, reboot=False, downtime=0.0, **rules):
        self.jump(downtime)
        if reboot:
            self.exit(None)
            self.boot, self.time, self._began = self.boot + "+", 20.0, {}
            self.start()
        self.rules, self.jobs, self.unwritten = replace(self.rules, **rules), {}, None
        self.replies = dict.fromkeys(self._orders, "lost") | self.replies
        self.state, saved_at = stored.decode(self.disk) if self.disk else (at.State(), self.now)
        self.send(on.AgentStarted(saved_at, self.life))

    # Jobs.

    def work(self):
        while ready := [n for n, job in self.jobs.items() if type(job) not in self.stalled]:
            self.finish(ready[0])

    def finish(self, number, result=None):
        job = self.jobs.pop(number)
        if number not in (self.state.presence.job, self.state.activity.job):
            before = self.state
            self.send(on.JobEnded(number, result or DONE))
            assert self.state == before, "a late answer was heeded"
        elif type(job) in self.unstartable:
            self.send(on.JobEnded(number, on.Failed("no thread", started=False)))
        elif result := result or getattr(self, f"_{type(job).__name__.lower()}")(job):
            self.send(on.JobEnded(number, result))

    def _find(self):
        if self.ambiguous:
            return None, "ambiguous"
        run = self.run or self.left_over
        return run, "" if run else "no process"

    def _search(self, job):
        return on.Searched(*self._find(), old_ended=job.open_life in self.exits)

    def _explain(self, job):
        return on.Explained(self.exits[self.life] or CLEAN)

    def _clearance(self):
        run, absence = self._find()
        self._cleared = at.Clearance(
            block=self.blocker and at.Block("blocker", self.blocker),
            run=run,
            absence=absence,
            ambiguous=self.ambiguous,
            may_start=self.may_start,
            supervisor_objects=self.supervisor,
            worker_gone=self.worker_gone,
        )
        return self._cleared

    def _check(self, job):
        wear = at.Wear(self.shares, self.level)
        return on.Checked(self._clearance(), f"action{len(self.effects)}", wear)

    def _rundiagnosis(self, job):
        return self._hook(job.step.value)

    def _prepare(self, job):
        self._cleared = None
        held = "boot:99:0" if job.step is at.Step.DRAIN or self.rules.target.cold.command else ""
        return on.Prepared(held, None if job.recheck == "none" else self._clearance())

    def _runstep(self, job):
        budget = self.rules.target.budget
        self._began[job.attempt.id] = began = job.attempt.began
        recent = [other for other in self._began.values() if other > began - budget.per]
        assert len(recent) <= budget.count, "the budget holds"
        return self._hook(job.attempt.request.kind if job.step is at.Step.HOOK else "drain")

    def _runresume(self, job):
        return self._hook("resume")

    def _hook(self, name):
        self.hooks.append(name)
        does = self.does.get(name, DONE)
        ended = does(self) if callable(does) else does
        self.is_drained = name == "drain" or (self.is_drained and (name, ended) != ("resume", DONE))
        return ended

    def _pollhook(self, job):
        return on.HookPolled(self.orphan_runs and job.process.startswith("boot:"))

    def _look(self, job):
        (run, problem), old = self._find(), job.attempt.identity
        if run and job.ask_ready and not self.ready:
            problem = "HTTP 503"
        ended = old in self.exits
        is_asked = job.attempt.request.kind == "warm" or job.attempt.outcome
        cause = self.exits[old] if ended and is_asked else None
        return on.Looked(run, problem, ended, cause, self.worker_replaced, self.level)

    # The step itself.

    def send(self, event):
        before = self.state
        self.state, effects = step(self.rules, before, event, self.now)
        self.effects += effects
        assert all(log.message for log in effects if isinstance(log, do.Log))
        if before.is_quiet and event in (on.Tick(), on.Sampled()):
            assert (self.state, effects) == (before, []), "the sweep's shortcut would miss this"
        if isinstance(event, on.Tick):
            overdue = [p for p in self._timed_phases() if -inf < p.wake_at <= self.time]
            assert not overdue, "its timer would spin"
        if not isinstance(self.state.activity, at.Idle | at.Escalating):
            assert self.state.activity.wake_at < inf, "nothing would ever wake it"
        for then in list(filter(None, map(self._carry_out, effects))):
            then()
        assert at.identity_of(self.state.presence) == self.life, "it watches the open life"
        if self.unwritten and not self.disk_full:
            self.disk, self.unwritten = self.unwritten, None

    def _carry_out(self, effect):
        match effect:
            case do.SaveState():
                self.unwritten = stored.encode(self.state, self.now)
                assert stored.decode(self.unwritten)[0].history == self.state.history
            case do.Start(number, do.Persist()):
                return lambda: self._persist(number)
            case do.Start(number, job):
                self._check_job(job)
                self.jobs[number] = job
            case do.Sample():
                return self.sample
            case do.BeginLife() | do.EndLife():
                self._keep_lives(effect)
            case do.ReplyToOrder(order, block):
                assert order not in self.replies, "rule 5: one answer to an order"
                assert block or self.time < self._orders[order].expires, "rule 5: in time"
                self.replies[order] = block
            case do.Log(event="action" | "outcome"):
                self._check_report(effect)
        return None

    def _persist(self, number):
        if not self.disk_full:
            self.disk = stored.encode(self.state, self.now)
        self.send(on.JobEnded(number, on.Failed("disk full") if self.disk_full else on.Saved()))

    def _keep_lives(self, effect):
        if isinstance(effect, do.BeginLife):
            assert effect.after or not self.life, "rule 7: a life was left open"
            self.life = effect.identity
            if effect.after:
                self.wants = None
        else:
            assert self.life, "rule 7: no life is open"
            self._endings[self.life] += self.life in self.exits
            assert self._endings[self.life] <= 1, "rule 7: one exit is one ending"
            self.life = ""

    def _check_job(self, job):
        assert not hasattr(job, "attempt") or job.attempt.id == self.attempt.id
        if isinstance(job, do.RunDiagnosis | do.RunStep | do.RunResume):
            assert self.rules.mode == "enforce", "rule 1: advice runs no hook"
        if isinstance(job, do.RunDiagnosis | do.RunStep) or self.phase is at.Drained:
            runs_hook = not isinstance(job, do.Look | do.Search | do.Explain)
            assert not runs_hook or self.wall >= self._paused_until, "rule 5: a pause holds"
        if not isinstance(job, do.RunStep):
            return
        attempt, request = job.attempt, job.attempt.request
        on_disk = stored.decode(self.disk)[0].history.attempt
        assert (on_disk.id, job.step in on_disk.ran) == (attempt.id, True), "rule 4: intent on disk"
        assert (attempt.id, job.step) not in self._ran, "rule 4: never repeated"
        self._ran.add((attempt.id, job.step))
        assert not request.order or self.replies[request.order] is None, "rule 5: it was refused"
        if job.step is at.Step.HOOK:
            self._check_clearance(attempt)

    def _check_clearance(self, attempt):
        found = self._cleared
        assert found, "rule 2: the gates are asked again"
        assert not any((found.block, found.supervisor_objects)), "rule 3: a gate objects"
        assert not found.ambiguous, "rule 2: an ambiguous selector"
        if found.run and found.run != self.left_over:
            assert found.run.identity == attempt.identity, "rule 2: identity"
        else:
            assert isinstance(attempt.origin, at.Down), "it starts only what it stopped"
            assert found.may_start, "what was stopped on purpose stays stopped"

    def _check_report(self, log):
        attempt, target = self.attempt, self.rules.target
        request = attempt.request
        if log.event == "action":
            assert self.rules.mode == "enforce", "rule 1: advice is no rejuvenation"
            self._check_clearance(attempt)
            tripped = self.state.history.strikes >= target.breaker
            assert not tripped or "breaker" in request.waived, "rule 6: useless restarts stop"
            if request.policy == "guard" and isinstance(attempt.origin, at.Idle):
                when, wanted, _ = self._last_sample
                assert wanted, "rule 2: the cause still holds"
                assert self.time - when <= 1, "rule 2: the cause was seen just now"
        elif log.fields["outcome"] == "success":
            assert self._last_sample[2], "rule 6: the signal is less worn"
            assert self.life == attempt.successor not in self.exits, "rule 6: the successor runs"
            assert not self.state.left_down
        else:
            said_down = "not serving" in log.message or "still drained" in log.message
            assert said_down == self.state.left_down, "rule 5: what it says is true"
