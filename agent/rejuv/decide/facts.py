"""All that is known about a target: what is saved, what is borrowed, and the present moment."""

from math import exp
from typing import Annotated

import msgspec
from msgspec import Meta, Struct, field

from rejuv.config.settings import Signal, Target
from rejuv.config.units import counted
from rejuv.decide.decision import Decision
from rejuv.decide.effect_check import EffectCheck
from rejuv.decide.estimate import lives, resource
from rejuv.decide.estimate.cadence import Cadence
from rejuv.decide.estimate.load import Load
from rejuv.decide.estimate.performance import Performance
from rejuv.decide.estimate.prices import Downtimes, Prices
from rejuv.decide.estimate.resource import Resource
from rejuv.decide.estimate.slowdown import Slowdown
from rejuv.decide.estimate.trials import Trials
from rejuv.decide.evidence import Borrowed

_VERSION = 1
_PLAIN = Signal()


class CurrentLife(Struct):
    #: When the process started, and when it last started serving, after a warm rejuvenation too.
    born: float
    resumed: float
    #: When it was first read after that.
    first_seen: float | None = None
    warm_count: int = 0
    #: The last warm rejuvenation did not help, so the next one is cold.
    warm_failed: bool = False
    #: It ran out of a resource, and is already on record as failed.
    counted: bool = False
    #: It began with a reading after a failure or a stop, and no word that the target is back.
    assumed: bool = False


class Memory(Struct):
    """What `Controller.state` saves. A new field needs a default, so that old states open."""

    version: Annotated[int, Meta(ge=1, le=_VERSION)]
    life: CurrentLife | None = None
    #: The time of the last reading or event, and what to add to it for the time of day.
    now: float | None = None
    wall_offset: float = 0.0
    #: When the service went down, if its return is to be timed.
    down_since: float | None = None
    ended: list[lives.Entry] = field(default_factory=list)
    downtimes: Downtimes = field(default_factory=dict)
    cadence: Cadence = field(default_factory=Cadence)
    load: Load = field(default_factory=Load)
    performance: Performance | None = None
    resources: dict[str, resource.Saved] = field(default_factory=dict)
    #: The action that is due, and since when its cause has been gone.
    due: Decision | None = None
    lapsed_at: float | None = None
    effect: EffectCheck | None = field(default=None, name="relief")
    trials: Trials = field(default_factory=Trials)
    #: What each policy keeps for itself, by its name.
    notes: dict[str, dict[str, float]] = field(default_factory=dict)


class Facts:
    def __init__(self, target: Target, name: str, state: bytes | None) -> None:
        self.target, self.name = target, name
        self.memory = Memory(_VERSION)
        self.resources: dict[str, Resource] = {}
        try:
            if state is not None:
                self.memory = msgspec.msgpack.decode(state, type=Memory)
            for signal, saved in self.memory.resources.items():
                if self.settings(signal).enabled:
                    self.resources[signal] = self.new_resource(signal, saved)
        except (ValueError, ArithmeticError, LookupError, msgspec.MsgspecError) as error:
            raise ValueError(f"the saved state is unreadable: {error}") from None
        self.memory.resources = {}
        self.borrowed = Borrowed()
        self.lead_time = 0.0
        #: The last fit to the performance signal, and the same while it is believed to be aging.
        self.performance_fit: Slowdown | None = None
        self.slowdown: Slowdown | None = None
        #: The usual seconds between readings.
        self.gap = self.memory.cadence.usual
        #: Rises whenever the lives, the prices or what is borrowed change.
        self.epoch = 0
        self.prices = Prices(target, self.memory.downtimes)

    def save(self) -> bytes:
        resources = {name: one.save() for name, one in self.resources.items()}
        return msgspec.msgpack.encode(msgspec.structs.replace(self.memory, resources=resources))

    def settings(self, signal: str) -> Signal:
        return self.target.signals.get(signal, _PLAIN)

    def new_resource(self, signal: str, saved: resource.Saved | None = None) -> Resource:
        return Resource(signal, self.settings(signal), self.target.is_size(signal), saved)

    def changed(self) -> None:
        self.epoch += 1
        self.prices = Prices(self.target, self.borrowed.downtimes | self.memory.downtimes)

    def presumption(self, since: int = 0) -> str:
        """A clause for a reason that rests on failures, if some of those are only presumed."""
        count = sum(entry.presumed for entry in self.memory.ended[since:])
        count += self.borrowed.presumed
        return f" (counting {counted(count, 'exit')} of unknown cause)" if count else ""

    @property
    def now(self) -> float:
        return self.memory.now or 0.0

    @property
    def life(self) -> CurrentLife:
        """The life under way. Between lives, one that begins now."""
        return self.memory.life or CurrentLife(self.now, self.now)

    @property
    def performance(self) -> float | None:
        """f now, with the effect of load taken out."""
        signal, fit = self.memory.performance, self.performance_fit
        if not (signal and signal.recent and fit):
            return None
        slowness = fit.adjusted(signal.present(self.memory.load.rate or 0.0))[0]
        return exp(-max(float(slowness), 0.0))

    @property
    def age(self) -> float:
        return self.now - self.life.born
