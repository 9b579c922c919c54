"""A Watch as plain data."""

from rejuv.daemon.actor import Phase
from rejuv.daemon.watch import Watch
from rejuv.decide.report import Report
from rejuv.show.status import Due, LastAction, State, TargetStatus
from rejuv.store.records import Outcome

_OUTCOMES = tuple(outcome.value for outcome in Outcome)


def _state(watch: Watch) -> State:
    if watch.actor.phase is Phase.ACTING:
        return "rejuvenating"
    if not watch.instance:
        return "missing"
    if watch.prober.unresponsive:
        return "unresponsive"
    return "verifying" if watch.actor.phase is Phase.VERIFYING else "watching"


def _due(watch: Watch) -> Due | None:
    request, block = watch.actor.due, watch.actor.block
    if not request:
        return None
    return Due(
        kind=request.kind,
        policy=request.policy,
        reason=request.reason,
        urgent=request.urgent,
        gate=block.gate if block else None,
        gate_reason=block.reason if block else None,
    )


def _last_action(watch: Watch) -> LastAction | None:
    action = watch.ledger.last
    if not action:
        return None
    return LastAction(**{name: getattr(action, name) for name in LastAction.__struct_fields__})


def _report(watch: Watch) -> tuple[Report | None, dict[str, str]]:
    """A fault in one target's models must not cost the others their status and metrics."""
    try:
        return watch.lives.controller.report(), watch.problems
    except Exception as error:
        return None, {**watch.problems, "agent": f"{type(error).__name__}: {error}"}


def describe(watch: Watch) -> TargetStatus:
    report, problems = _report(watch)
    instance, target, counts = watch.instance, watch.target, watch.counts
    # Every counter starts at 0, or Prometheus would miss its first increase.
    kinds = ("warm", "cold")
    configured = {name for name, s in target.signals.items() if s.limit is not None or s.source}
    sources = instance.limit_sources if instance else {}
    return TargetStatus(
        name=watch.name,
        mode=watch.gates.mode,
        state=_state(watch),
        detail=instance.description if instance else watch.absence,
        pid=instance.process.pid if instance and instance.process else None,
        group=target.group,
        reason=watch.decision.reason if watch.decision else "",
        due=_due(watch),
        paused=watch.ledger.is_paused(),
        breaker_tripped=watch.gates.is_tripped(),
        left_down=watch.ledger.state.left_down,
        budget_left=watch.gates.budget_left(),
        readings=watch.readings,
        problems=problems,
        limit_sources={name: source for name, source in sources.items() if name not in configured},
        last_action=_last_action(watch),
        rejuvenations={
            k: {o: counts.rejuvenations.get((k, o), 0) for o in _OUTCOMES} for k in kinds
        },
        advice={kind: counts.advice.get(kind, 0) for kind in kinds},
        failures=counts.failures,
        report=report,
    )
