"""The agent's end of the control socket."""

import itertools
import logging
import queue
import socket
import time
from math import inf
from pathlib import Path

import msgspec
from msgspec.structs import replace

from rejuv.config.units import format_duration
from rejuv.daemon.agent import Agent
from rejuv.daemon.logs import log_event
from rejuv.daemon.protocol import SOCKET_NAME, Answer, Order, socket_path
from rejuv.daemon.server import Service
from rejuv.daemon.target_record import EVERY_TARGET, instances_of, read_row, set_pause
from rejuv.daemon.watch import Watch
from rejuv.errors import InputError, OperationError
from rejuv.lifecycle.events import Paused, Resumed
from rejuv.lifecycle.gates import is_tripped
from rejuv.lifecycle.states import Block, Request, State
from rejuv.lifecycle.stored import pause_of

_LATE_REPLY = 10.0
_order_numbers = itertools.count(1)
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
            _in_time(order)
            return agent.fleet.release(*order.targets)


def _in_time(order: Order) -> None:
    """A command that has given up, and said so, must do nothing later."""
    if time.monotonic() >= order.expires:
        raise TimeoutError


def _set_pause(agent: Agent, order: Order) -> dict[str, str]:
    """What became of each target. Nothing changes unless all of it can be saved."""
    _in_time(order)
    watches, store = agent.watches(order.targets), agent.context.store
    pausing = order.command == "pause"
    until = time.time() + order.seconds if order.seconds else inf
    before = {watch: watch.state for watch in watches}
    # For the targets that are yet to come.
    scopes = [instances_of(name) for name in order.targets if agent.instances_of(name)]
    rows = [read_row(store, scope) for scope in (scopes if order.targets else [EVERY_TARGET])]
    for old in rows:
        row = replace(old, at=time.time())
        set_pause(row, max(pause_of(old), until) if pausing else -inf)
        store.put(row)
    for watch in watches:
        watch.dispatch(Paused(until) if pausing else Resumed())
        watch.record.put()
    if not store.flush_now():
        store.put(*rows)
        for watch, state in before.items():
            watch.state = state
            watch.save()
        raise OperationError(
            f"nothing was {order.command}d: cannot write the store: {store.problem}"
        )
    results = {}
    for watch, state in before.items():
        how = _how_long(watch, order, until) if pausing else _what_was_reset(watch, state)
        event = f"{order.command}d"
        log_event(logging.INFO, watch.name, event, f"{event} by an operator{how}")
        results[watch.name] = event + how
    return results


def _how_long(watch: Watch, order: Order, asked: float) -> str:
    until = watch.state.history.paused_until
    if until == asked:
        return f" for {format_duration(order.seconds)}" if order.seconds else ""
    span = "until `rejuv resume`" if until == inf else f"for {format_duration(until - time.time())}"
    return f" {span}, as an earlier pause still holds"


def _what_was_reset(watch: Watch, before: State) -> str:
    breaker = ", and its tripped breaker was reset" * is_tripped(watch.rules, before.history)
    warm = "; its warm signal, which has killed it before, will be tried again"
    return breaker + warm * bool(before.history.fatal_warm_hook)


def _now(agent: Agent, order: Order) -> None:
    if len(order.targets) != 1:
        raise InputError("name one target")
    request = Request(
        kind=order.kind,
        policy="operator",
        reason="an operator asked for it",
        order=next(_order_numbers),
        expires=order.expires,
        waived=frozenset({"window", "cooldown", "breaker"} if order.force else {"window"}),
    )
    replies: queue.SimpleQueue[Block | None] = queue.SimpleQueue()

    def attempt() -> None:
        _in_time(order)
        watch, *others = agent.watches(order.targets)
        if others:
            raise InputError(f"name one instance of {order.targets[0]}, such as {watch.name}")
        watch.order(request, replies.put)

    agent.loop.ask(attempt)
    block = replies.get(timeout=max(order.expires - time.monotonic(), 0) + _LATE_REPLY)
    if block and block.gate == "busy":
        raise OperationError(f"{order.targets[0]} {block.reason}")
    if block:
        hint = _WAYS_PAST.get(block.gate, "")
        raise OperationError(f"held by the {block.gate} gate: {block.reason}{hint}")
