"""What all of an agent's targets share."""

from collections import Counter
from dataclasses import dataclass, field

from rejuv.act.notices import Notices
from rejuv.daemon.loop import Loop
from rejuv.daemon.quota import Quota
from rejuv.sense.machine import Machine
from rejuv.store.store import Store
from rejuv.workers import Workers


@dataclass(slots=True)
class Context:
    machine: Machine
    store: Store
    interval: float
    loop: Loop = field(default_factory=Loop)
    notices: Notices = field(default_factory=Notices)
    #: Targets so near a limit that they want a tick before the next sweep.
    hurried: set[str] = field(default_factory=set)
    #: For the work that can wait: routine fits, and snapshots of targets whose end is far off.
    fits: Quota = field(default_factory=lambda: Quota(4))
    snapshots: Quota = field(default_factory=lambda: Quota(0.5))
    # Three pools, so that hung probes hold up neither the search for a target nor an action.
    lookups: Workers = field(default_factory=lambda: Workers("lookup", 4))
    probes: Workers = field(default_factory=lambda: Workers("probe", 128))
    actions: Workers = field(default_factory=lambda: Workers("action", 256))


@dataclass(slots=True)
class Counts:
    """One target's counters. They outlast a reload."""

    rejuvenations: Counter[tuple[str, str]] = field(default_factory=Counter)
    advice: Counter[str] = field(default_factory=Counter)
    failures: int = 0
