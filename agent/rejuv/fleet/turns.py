"""Whose turn it is. One rule, whether the group is kept in the agent or in etcd."""

from collections.abc import Sequence

from rejuv.fleet.status import OutStatus

# A ticket is one of these and then a time, so the queue's order is that of its keys.
_PASSED_OVER, _HAS_DEADLINE, _CAN_WAIT = "abc"
_NAMED = 3
_STATES = {
    "rejuvenating": "is being rejuvenated",
    "failed": "is not serving",
    "unknown": "has not been seen serving yet",
    "lapsed": "holds a slot and its agent has gone",
}


def ticket(since: float, deadline: float | None, passed_over: bool) -> str:
    """Times are Unix times. Clocks that disagree change the order, and never who may be out."""
    if passed_over or deadline is None:
        kind, when = _PASSED_OVER if passed_over else _CAN_WAIT, since
    else:
        kind, when = _HAS_DEADLINE, deadline
    return f"{kind}{int(min(max(when, 0), 9e12) * 1000):016d}"


def deadline_on(ticket: str) -> float | None:
    kind, when = ticket[:1], ticket[1:]
    return int(when) / 1000 if kind == _HAS_DEADLINE and when.isdecimal() else None


def refusal(
    others: Sequence[OutStatus], max_down: int, *, already_out: bool, ahead: int = 0
) -> str | None:
    """Why a replica may not go now, with these others out and so many ahead of it in the queue."""
    if already_out:
        # Restarting it takes nothing more out. It waits only for rejuvenations under way, which
        # end by themselves: a probe can be wrong about every replica at once.
        others, ahead = [other for other in others if other.state == "rejuvenating"], 0
    else:
        others = [other for other in others if not other.released]
    if len(others) >= max_down:
        named = ", ".join(f"{other.name} {_STATES[other.state]}" for other in others[:_NAMED])
        more = f", and {len(others) - _NAMED} more are out" if len(others) > _NAMED else ""
        return f"{named}{more} (max_down is {max_down})"
    if len(others) + ahead >= max_down:
        return f"{ahead} ahead of it in the group's queue"
    return None


def is_stalled(out: Sequence[OutStatus], max_down: int) -> bool:
    return sum(one.overdue and not one.released for one in out) >= max_down


def longest_wait(enforcing: int, max_down: int, turn: float) -> float:
    """For the last of `enforcing` that all come due together."""
    return max(enforcing - 1, 0) // max_down * turn
