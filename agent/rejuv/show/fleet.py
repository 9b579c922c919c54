"""An agent's groups as text for a terminal."""

import math
import shlex
import time
from collections.abc import Iterator, Sequence

from rejuv.config.units import counted, format_duration
from rejuv.fleet.status import Availability, GroupStatus, OutStatus, WaiterStatus
from rejuv.show.text import printable


def lines(groups: Sequence[GroupStatus]) -> Iterator[str]:
    if not groups:
        yield 'No target is in a group. Give replicas the same `group = "NAME"`.'
    for index, group in enumerate(groups):
        yield from [""] * bool(index)
        yield from map(printable, _group(group, time.time()))


def _group(group: GroupStatus, now: float) -> Iterator[str]:
    where = "through etcd" if group.backend == "etcd" else "within this agent"
    yield (
        f"{group.name}: {counted(group.member_count, 'member')} {where}, "
        f"{group.out_count} out (max_down {group.max_down}), {group.queue_length} waiting"
    )
    if group.problem:
        yield f"  problem: {group.problem}"
    if not group.reachable:
        yield "  what follows is as it was last seen"
    if group.stalled:
        name = next(out.name for out in group.out if out.overdue and not out.released)
        yield f"  stalled: {name} has not come back; to go on without it:"
        yield f"    rejuv fleet release {shlex.join([group.name, name])}"
    members = [
        (one.name, f"{one.condition}, {one.mode}" + _dissent(one.max_down, group.max_down))
        for one in group.members
    ]
    yield from _table("members", members, group.member_count)
    yield from _table("out", [(out.name, _absence(out, now)) for out in group.out], group.out_count)
    queue = [(waiter.name, _urgency(waiter, now)) for waiter in group.queue]
    yield from _table("queue", queue, group.queue_length)
    yield f"  the last in a full queue waits {format_duration(group.lead_time_seconds)}"
    yield from _model(group.availability, group.member_count)


def _table(title: str, rows: list[tuple[str, str]], total: int) -> Iterator[str]:
    if not rows:
        return
    yield f"  {title}:"
    width = max(len(printable(name)) for name, _ in rows)
    for name, text in rows:
        yield f"    {printable(name):<{width}}  {text}"
    if total > len(rows):
        yield f"    and {total - len(rows):,} more"


def _dissent(own: int, in_force: int) -> str:
    return "" if own == in_force else f", sets max_down {own}"


def _absence(out: OutStatus, now: float) -> str:
    state = "its agent has gone" if out.state == "lapsed" else out.state
    notes = [state, f"out for {format_duration(now - out.since)}"]
    return ", ".join(notes + ["holds a slot"] * out.holds_slot + ["released"] * out.released)


def _urgency(waiter: WaiterStatus, now: float) -> str:
    if waiter.deadline is None:
        return "in order of arrival"
    left = waiter.deadline - now
    return f"may reach a limit in {format_duration(left)}" if left > 0 else "urgent"


def _model(model: Availability | None, members: int) -> Iterator[str]:
    if not model:
        yield "  availability: not known until a life has failed, or been ended ahead of a limit"
        return
    part = f", a part of the {members}" if model.replicas < members else ""
    yield (
        f"  availability ({model.needed} of {model.replicas} up{part}; from {model.lives} lives): "
        f"{_percent(model.with_rejuvenation)} with rejuvenation, "
        f"{_percent(model.without_rejuvenation)} without"
    )
    if not model.recovery_measured:
        guess = format_duration(1 / model.recovery_rate)
        yield f"    if recovery from a failure takes {guess}, as costs.recovery_time guesses"
    rate = model.common_rate
    yield f"  common shocks: {f'one in {format_duration(1 / rate)}' if rate else 'none seen'}"


def _percent(share: float) -> str:
    """With two digits past the nines."""
    nines = -math.log10(max(1 - share, 1e-12))
    return f"{share:.{min(max(int(nines), 1), 10)}%}"
