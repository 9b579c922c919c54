"""What an agent knows of its groups: the data behind `rejuv fleet` and the fleet's metrics."""

from typing import Literal

from msgspec import Struct

#: "unknown" is a replica whose agent has only just started, "lapsed" one whose agent has gone.
OutState = Literal["rejuvenating", "failed", "unknown", "lapsed"]


class MemberStatus(Struct, frozen=True, kw_only=True):
    name: str
    condition: str
    mode: str
    max_down: int


class OutStatus(Struct, frozen=True, kw_only=True):
    """A replica that is not serving, or may not be."""

    name: str
    state: OutState
    holds_slot: bool
    #: Unix time, by its own clock.
    since: float
    #: It has been out for longer than it may take to get ready, and not by plan.
    overdue: bool = False
    #: An operator has let the others go on without it.
    released: bool = False


class WaiterStatus(Struct, frozen=True, kw_only=True):
    name: str
    #: The Unix time by which it may reach a limit.
    deadline: float | None = None


class Availability(Struct, frozen=True, kw_only=True):
    """The redundancy model on the group's pooled lives. Rates are per second."""

    #: The chance that at least `needed` of `replicas` are up.
    with_rejuvenation: float
    without_rejuvenation: float
    #: Fewer than the members, where the group is too large to be solved whole.
    replicas: int
    needed: int
    lives: int
    aging_rate: float
    failure_rate: float
    trigger_rate: float
    recovery_rate: float
    #: False while `recovery_rate` rests on `costs.recovery_time`.
    recovery_measured: bool = False
    rejuvenation_rate: float
    common_rate: float


class GroupStatus(Struct, frozen=True, kw_only=True):
    name: str
    backend: Literal["agent", "etcd"]
    #: False while etcd is out of reach. The rest is then as it was last seen.
    reachable: bool = True
    #: What keeps this agent's replicas from taking part, if anything does.
    problem: str | None = None
    #: The smallest among the members that enforce.
    max_down: int = 1
    member_count: int = 0
    out_count: int = 0
    queue_length: int = 0
    #: No turn can be given, because of a replica that has not come back.
    stalled: bool = False
    #: How long the last in a full queue would wait.
    lead_time_seconds: float = 0.0
    #: Listed only for `rejuv fleet`. In a large group each list holds only the first.
    members: tuple[MemberStatus, ...] = ()
    out: tuple[OutStatus, ...] = ()
    queue: tuple[WaiterStatus, ...] = ()
    #: None until a life has failed, or has been ended ahead of a forecast limit.
    availability: Availability | None = None


class Released(Struct, frozen=True, kw_only=True):
    group: str
    member: str
