"""Any order of events, crashes and failures. `World` checks the safety rules at each step."""

from math import inf

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule

from rejuv.lifecycle import effects as do
from rejuv.lifecycle import events as on
from rejuv.lifecycle import states as at
from rejuv.sense.exits import UNKNOWN_EXIT
from tests.lifecycle import world as w

JOBS = do.Job.__args__
HOOKS = (w.DONE, w.FAILED, w.NOT_NOW, w.UNANSWERED, None, w.restarts, w.stops)
EXITS = (w.TERMINATED, w.CRASHED, w.CLEAN, w.HUNG_UP, UNKNOWN_EXIT)
SETTINGS = st.tuples(
    st.sampled_from([w.COLD, w.COLD, 'cold.signal = "TERM"']),
    st.sampled_from(["", w.WARM, 'warm.signal = "HUP"']),
    st.sampled_from([w.DRAIN, ""]),
    st.sampled_from(["cooldown = 0", ""]),
    st.sampled_from(["", "breaker = 1", "budget.count = 2"]),
    st.just('cold.timeout = 5\nlive = { command = ["live"], failures = 1 }'),
)
CONDITIONS = st.one_of(
    st.tuples(st.sampled_from(["ready", "ambiguous", "may_start", "orphan_runs"]), st.booleans()),
    st.tuples(st.just("disk_full"), st.booleans()),
    st.tuples(st.sampled_from(["blocker", "supervisor"]), st.sampled_from([None, "busy"])),
    st.tuples(st.just("helped"), st.sampled_from([True, False, None])),
    st.tuples(st.just("unstartable"), st.sets(st.sampled_from(JOBS), max_size=2)),
)
#: Longer than any rejuvenation can take, were each of its jobs to hang.
LONGEST_ACTION = 2000


class AnyOrder(RuleBasedStateMachine):
    world = None

    @initialize(lines=SETTINGS, diagnoses=st.booleans())
    def configure(self, lines, diagnoses):
        diagnosis = {at.Step.SNAPSHOT: 1.0, at.Step.DUMP: 3.0} if diagnoses else {}
        self.world = w.World(*lines, diagnosis=diagnosis)

    @rule(kind=st.sampled_from(["cold", "warm"]), urgent=st.booleans(), jobs=st.integers(0, 9))
    def a_rejuvenation_falls_due(self, kind, urgent, jobs):
        self.world.wants = w.wish(kind, urgent=urgent, signal="memory")
        self.world.sample()
        self.work_goes_on(jobs)

    @rule(kind=st.sampled_from(["cold", "warm"]), force=st.booleans(), jobs=st.integers(0, 9))
    def an_operator_orders_one(self, kind, force, jobs):
        self.world.order(kind, force, answer=False)
        self.work_goes_on(jobs)

    @precondition(lambda self: self.world.state.is_acting)
    @rule(jobs=st.integers(1, 4), then_killed=st.booleans())
    def the_disk_fills_in_mid_action(self, jobs, then_killed):
        self.world.disk_full = True
        self.work_goes_on(jobs)
        if then_killed:
            self.world.restart_agent()
        self.world.disk_full = False

    @precondition(lambda self: self.world.phase is at.Checking and self.world.jobs)
    @rule(still_worn=st.booleans())
    def the_gates_are_slow(self, still_worn):
        self.world.jump(3)
        self.world.wants = self.world.wants if still_worn else None
        self.work_goes_on(1)

    @rule()
    def the_cause_goes_away(self):
        self.world.wants = None
        self.world.sample()

    @rule(jobs=st.integers(1, 9))
    def work_goes_on(self, jobs):
        """So many jobs further, which can leave it in any phase."""
        world = self.world
        for _ in range(jobs):
            if world.jobs:
                world.finish(next(iter(world.jobs)))
            else:
                world.jump(1)
                world.tick()
                world.sample()

    @precondition(lambda self: self.world.jobs)
    @rule(which=st.integers(0, 3), how=st.sampled_from(["answers", "raises", "hangs"]))
    def one_job_ends(self, which, how):
        jobs = self.world.jobs
        number = list(jobs)[which % len(jobs)]
        if how == "hangs":
            del jobs[number]
        else:
            self.world.finish(number, on.Failed("broken") if how == "raises" else None)

    @rule(seconds=st.sampled_from([0.1, 2, 20, 100, 400]))
    def time_jumps(self, seconds):
        self.world.jump(seconds)
        self.world.tick()

    @rule(seconds=st.sampled_from([3, 20]))
    def time_passes(self, seconds):
        self.world.wait(seconds)

    @rule(condition=CONDITIONS)
    def a_condition_changes(self, condition):
        setattr(self.world, *condition)

    @rule(name=st.sampled_from(["cold", "warm", "drain", "resume"]), does=st.sampled_from(HOOKS))
    def a_hook_changes(self, name, does):
        self.world.does[name] = does

    @rule(how=st.sampled_from(EXITS), restarted=st.booleans())
    def the_service_exits(self, how, restarted):
        self.world.exit(how)
        if restarted:
            self.world.start()

    @precondition(lambda self: self.world.run)
    @rule()
    def the_selector_moves_on(self):
        self.world.start()

    @rule(silence=st.sampled_from(["", "timed out"]))
    def liveness_is_probed(self, silence):
        self.world.send(on.Probed(silence))

    @rule(seconds=st.sampled_from([5, inf, None]))
    def an_operator_pauses_or_resumes(self, seconds):
        self.world.pause(seconds) if seconds else self.world.resume()

    @rule(
        mode=st.sampled_from(["enforce", "enforce", "enforce", "advise"]),
        reboot=st.sampled_from([False, False, False, True]),
        downtime=st.sampled_from([0, 100]),
    )
    def the_agent_is_killed(self, mode, reboot, downtime):
        self.world.restart_agent(reboot, downtime, mode=mode)

    @rule()
    def no_job_answers_any_more(self):
        """Rule 8: no rejuvenation, and no order, waits for ever."""
        world, give_up_at = self.world, self.world.time + LONGEST_ACTION
        while world.state.is_acting or isinstance(world.state.activity, at.Asking):
            assert world.time < give_up_at
            world.jobs.clear()
            world.jump(world.state.activity.wake_at - world.time)
            world.tick()
        assert "unanswered" not in world.answers_to_orders()

    def teardown(self):
        """Rules 4 and 8: once all is well again, it is watched and serves, whatever came before."""
        if not (world := self.world):
            return
        world.ready = world.helped = world.may_start = True
        world.disk_full = world.ambiguous = world.orphan_runs = False
        world.blocker = world.supervisor = world.wants = None
        world.unstartable, world.does = set(), {"cold": w.restarts}
        if world.rules.mode == "advise":
            world.restart_agent(mode="enforce")
        world.resume()
        for _ in range(60):
            if not world.run:
                world.start()
            world.send(on.Probed())
            world.wait(3)
            if world.state.is_quiet and world.life == world.run.identity:
                break
            world.jump(200)
            world.resume()
        assert world.state.is_quiet
        assert world.life == world.run.identity
        assert not world.attempt or world.attempt.concluded
        assert not world.is_drained


TestAnyOrder = AnyOrder.TestCase
TestAnyOrder.settings = settings(max_examples=500, stateful_step_count=40)
