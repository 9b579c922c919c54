"""Why a run of a container ended. An exit code cannot tell: 137 is an OOM kill and a slow stop."""

from collections.abc import Sequence

from rejuv.sense.containers.engine import Container, Event
from rejuv.sense.exits import OUT_OF_MEMORY, classify
from rejuv.sense.instance import Exit

STOPPED = Exit(False, "stopped or restarted through its engine")

#: Seconds between an exit and another event that is part of it. They come in either order.
_TOGETHER = 5.0
_OOM_TO_EXIT = 30.0
_KILLED = 128 + 9
# HUP, USR1, USR2 and WINCH, which `docker kill` sends to have a service reload.
_RELOADS = ("1", "10", "12", "28")


def _by_code(code: int) -> Exit:
    """An engine reports a death by signal as 128 plus its number."""
    return classify(code - 128 if 128 < code <= 128 + 64 else (code & 0xFF) << 8)


def by_events(events: Sequence[Event]) -> tuple[Exit, float] | None:
    """How and at what Unix time it ended, from the events since its start."""
    death = next((event for event in events if event.action in ("die", "died")), None)
    if not death:
        return None
    code = death.attribute("exitCode") or death.attribute("containerExitCode")
    ending = _by_code(int(code) if code.isdecimal() else 0)
    for event in events:
        lead = death.at - event.at
        if event.action == "start" and lead < 0:
            break
        # The first word stands: a service may well die badly once it has been told to stop.
        if event.action == "oom" and -_TOGETHER < lead < _OOM_TO_EXIT and ending.failed:
            return OUT_OF_MEMORY, death.at
        if _is_order(event, lead):
            return STOPPED, death.at
        # Podman's restart policy, which never follows a stop.
        if event.action == "restart":
            return ending, death.at
    # Podman often leaves out the event of a stop.
    if ending.failed and death.attribute("containerExitCode"):
        ending = ending._replace(cause_unknown=True)
        ending = _perhaps_stopped(ending) if code == str(_KILLED) else ending
    return ending, death.at


def _perhaps_stopped(ending: Exit) -> Exit:
    detail = f"{ending.detail}, perhaps while being stopped"
    return ending._replace(failed=False, detail=detail, cause_unknown=True)


def _is_order(event: Event, lead: float) -> bool:
    """`lead` is how long before the exit it came."""
    if event.action == "kill":
        signal = event.attribute("signal")
        # Podman does not say which signal, so only one that was soon fatal counts.
        return lead > -_TOGETHER and (signal not in _RELOADS if signal else lead < _TOGETHER)
    return lead > 0 if event.action == "restart" else event.action == "stop" and lead > -_TOGETHER


def was_sigkill(ending: Exit) -> bool:
    return ending.detail.startswith(_by_code(_KILLED).detail)


def by_state(container: Container) -> Exit:
    """For a container that has not been started again, when its events are lost."""
    state = container.state
    ending = _by_code(state.exit_code)
    if ending.failed and state.status != "restarting":
        return _perhaps_stopped(ending)
    return ending
