"""A target's settings, as the lifecycle needs them."""

import signal

from msgspec import Struct

from rejuv.config.settings import Hook, Mode, Target, WorkerPool
from rejuv.lifecycle.states import Attempt, Request, Step

#: How long a job may take beyond the timeouts of what it runs.
SLACK = 60.0
#: What was seen this many seconds ago is not looked at again.
FRESH = 1.0
#: One `ready` probe may take this long.
LONGEST_PROBE = 10.0
#: Between tries of what mends a rejuvenation: a repair, or the resume hook.
RETRY_AFTER = 15.0
#: A process that was started differently must last this long to be taken for the target.
PROBATION = 10.0

ENDING_SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGQUIT, signal.SIGKILL)
_LONGEST_SETTLING = 10.0


class Rules(Struct, frozen=True):
    target: Target
    mode: Mode
    interval: float
    #: Whether a restart gives the target a new identity.
    sees_restarts: bool = True
    #: The steps that gather evidence, and the seconds that each may take.
    diagnosis: dict[Step, float] = {}
    #: Why no more may begin under these settings, once the agent reloads or stops.
    closed: str | None = None

    @property
    def grace(self) -> float:
        """How long a restart that a hook only set off may take to show."""
        return max(2.0, 2 * self.interval)

    @property
    def has_ready_probe(self) -> bool:
        return bool(self.target.ready.http or self.target.ready.command)

    @property
    def searches(self) -> bool:
        """Whether the selector could take any of the service's processes for its main one."""
        return self.target.selector in ("name", "cmdline", "cgroup")

    @property
    def warm_fingerprint(self) -> str:
        warm = self.target.warm
        return f"signal {int(warm.signal)}" if warm and warm.signal else ""

    def is_last_resort(self, request: Request) -> bool:
        return request.kind == "cold" or not self.target.has_cold

    def has_hook(self, request: Request) -> bool:
        if request.kind == "cold":
            return self.target.has_cold
        return bool(self.target.warm or request.worker)

    def hook(self, request: Request) -> Hook:
        """The one that rejuvenates."""
        if request.worker:
            workers = self.target.workers or WorkerPool()
            if workers.command or not request.worker.signal:
                return Hook(command=workers.command, timeout=workers.timeout)
            return Hook(signal=signal.Signals(request.worker.signal), timeout=workers.timeout)
        return (request.kind == "warm" and self.target.warm) or self.target.cold

    def ends_process(self, request: Request) -> bool:
        """Whether the hook is plainly meant to."""
        reboots = request.kind == "cold" and self.target.cold.reboot
        return not request.worker and (reboots or self.hook(request).signal in ENDING_SIGNALS)

    def steps(self, attempt: Attempt) -> list[Step]:
        if not attempt.identity:
            return [Step.HOOK]
        drains = [Step.DRAIN] if self.target.drain and not attempt.request.worker else []
        return [step for step in Step if step in (*self.diagnosis, *drains, Step.HOOK)]

    def timeout(self, step: Step, request: Request) -> float:
        return ((step is Step.DRAIN and self.target.drain) or self.hook(request)).timeout

    def ready_timeout(self, request: Request) -> float:
        return self.target.ready.timeout or self.hook(request).timeout

    def settling(self, request: Request) -> float:
        """How long a rejuvenated target must last before that counts."""
        warm = self.target.warm if request.kind == "warm" else None
        return min(max(self.grace, warm.downtime if warm else 0.0), _LONGEST_SETTLING)

    @property
    def check_timeout(self) -> float:
        return sum(blocker.timeout for blocker in self.target.blockers) + SLACK
