"""The agent's end of the control socket."""

import logging
import queue
import socket
import time
from pathlib import Path

import msgspec

from rejuv.act.gates import Block
from rejuv.act.ledger import pause_every_target
from rejuv.act.readiness import polls
from rejuv.act.request import Request
from rejuv.config.units import format_duration
from rejuv.daemon.actor import Phase
from rejuv.daemon.agent import Agent
from rejuv.daemon.logs import tell
from rejuv.daemon.protocol import SOCKET_NAME, Answer, Order, socket_path
from rejuv.daemon.server import Service
from rejuv.errors import InputError, OperationError

_SECONDS_TO_CLEAR_GATES = 45
_WAYS_PAST = {
    "mode": '; acting needs mode = "enforce", a hook, and no --dry-run',
    "pause": "; `rejuv resume` ends the pause",
    "cooldown": "; --force overrides this",
    "breaker": "; --force overrides this",
}


def listen(agent: Agent, state_dir: Path) -> tuple[socket.socket, Service]:
    listener = socket.socket(socket.AF_UNIX)
    try:
        with socket_path(state_dir) as path:
            # The store's lock says that no other agent owns it.
            Path(path).unlink(missing_ok=True)
            listener.bind(path)
            Path(path).chmod(0o660)
    except OSError as error:
        listener.close()
        raise OperationError(f"cannot create {state_dir / SOCKET_NAME}: {error.strerror}") from None
    # Only now, so that nobody could connect before the mode was set.
    listener.listen()
    return listener, Service("control", b"\n", lambda line: _answer(agent, line), threads=4)


def _answer(agent: Agent, line: bytes) -> bytes:
    try:
        result = _obey(agent, msgspec.json.decode(line, type=Order))
        answer = Answer(msgspec.Raw(msgspec.json.encode(result)))
    except (ValueError, msgspec.DecodeError) as error:
        answer = Answer(error=str(error), bad_input=True)
    except OperationError as error:
        answer = Answer(error=str(error))
    except (TimeoutError, queue.Empty):
        answer = Answer(error="the agent did not get to this in time")
    return msgspec.json.encode(answer) + b"\n"


def _obey(agent: Agent, order: Order) -> object:
    match order.command:
        case "status":
            return agent.status(order.targets)
        case "pause" | "resume":
            return agent.loop.ask(lambda: _set_pause(agent, order))
        case "now":
            _now(agent, order)
            return None
        case "fleet":
            return agent.fleet.survey()
        case "release":
            return agent.fleet.release(*order.targets)


def _set_pause(agent: Agent, order: Order) -> list[str]:
    watches = agent.watches(order.targets)
    paused = order.command == "pause"
    until = time.time() + order.seconds if order.seconds else None
    if not order.targets:
        pause_every_target(agent.context.store, paused, until)
    for watch in watches:
        state = watch.ledger.state
        state.paused, state.paused_until = paused, until
        if state.paused:
            span = f" for {format_duration(order.seconds)}" if order.seconds else ""
            tell(logging.INFO, watch.name, "paused", f"paused by an operator{span}")
        else:
            state.strikes = 0
            tell(logging.INFO, watch.name, "resumed", "resumed by an operator")
        watch.ledger.save()
    agent.context.store.flush()
    return [watch.name for watch in watches]


def _now(agent: Agent, order: Order) -> None:
    if len(order.targets) != 1:
        raise InputError("name one target")
    request = Request(
        kind=order.kind,
        policy="operator",
        reason="an operator asked for it",
        manual=True,
        waived=frozenset({"window", "cooldown", "breaker"} if order.force else {"window"}),
    )
    replies: queue.SimpleQueue[Block | None] = queue.SimpleQueue()

    def attempt() -> bool:
        watch, *others = agent.watches(order.targets)
        if others:
            raise InputError(f"name one instance of {order.targets[0]}, such as {watch.name}")
        if watch.actor.phase is Phase.ASKING:
            return False
        if watch.actor.phase is not Phase.IDLE:
            raise OperationError(f"{watch.name} is being rejuvenated already")
        watch.actor.attempt(request, replies.put)
        return True

    if not any(agent.loop.ask(attempt) for _ in polls(_SECONDS_TO_CLEAR_GATES / 3)):
        raise TimeoutError
    if block := replies.get(timeout=_SECONDS_TO_CLEAR_GATES):
        hint = _WAYS_PAST.get(block.gate, "")
        raise OperationError(f"held by the {block.gate} gate: {block.reason}{hint}")
