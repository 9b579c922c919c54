"""`rejuv pause` and `rejuv resume`."""

from math import inf

from rejuv.lifecycle.events import Paused, Resumed
from rejuv.lifecycle.states import Activity
from rejuv.lifecycle.transition import Transition


def pause(t: Transition, phase: Activity, event: Paused) -> None:
    """No pause cuts another short."""
    t.remember(paused_until=max(t.history.paused_until, event.until))


def resume(t: Transition, phase: Activity, event: Resumed) -> None:
    t.remember(paused_until=-inf, strikes=0, fatal_warm_hook="")
