"""A Watch as plain data."""

from msgspec.structs import replace

from rejuv.config.settings import Target
from rejuv.daemon.watch import Watch
from rejuv.decide.report import Report
from rejuv.lifecycle import gates
from rejuv.lifecycle.states import Exited, Hung, Missing, Unconfirmed, Verifying
from rejuv.lifecycle.stored import action_record
from rejuv.sense.procfs import ProcessId
from rejuv.show.status import Due, LastAction, State, TargetStatus
from rejuv.store.records import Outcome

_OUTCOMES = tuple(outcome.value for outcome in Outcome)


def _state(watch: Watch) -> State:
    if watch.state.is_acting:
        return "rejuvenating"
    if not watch.instance:
        return "missing"
    if isinstance(watch.state.presence, Hung):
        return "unresponsive"
    return "verifying" if isinstance(watch.state.activity, Verifying) else "watching"


def _detail(watch: Watch) -> str:
    presence, instance = watch.state.presence, watch.sampler.instance
    if isinstance(presence, Missing | Unconfirmed):
        return presence.reason
    description = instance.description if instance else ""
    return f"{description} has exited" if isinstance(presence, Exited) else description


def _due(watch: Watch) -> Due | None:
    if not watch.state.due:
        return None
    request, block = watch.state.due
    return Due(
        kind=request.kind,
        policy=request.policy,
        reason=request.reason,
        urgent=request.urgent,
        gate=block.gate if block else None,
        gate_reason=block.reason if block else None,
    )


def _last_action(watch: Watch) -> LastAction | None:
    action = action_record(watch.name, watch.state, "")
    if not action:
        return None
    return LastAction(**{name: getattr(action, name) for name in LastAction.__struct_fields__})


def _with_units(report: Report, target: Target) -> Report:
    if not target.signals:
        return report
    signals = (replace(one, in_bytes=target.is_size(one.name)) for one in report.signals)
    return replace(report, signals=tuple(signals))


def _report(watch: Watch) -> tuple[Report | None, dict[str, str]]:
    """A fault in one target's models must not cost the others their status and metrics."""
    try:
        return _with_units(watch.lives.controller.report(), watch.target), watch.sampler.problems
    except Exception as error:
        return None, {**watch.sampler.problems, "agent": f"{type(error).__name__}: {error}"}


def describe(watch: Watch) -> TargetStatus:
    report, problems = _report(watch)
    instance, target, counts = watch.instance, watch.target, watch.counts
    history, now = watch.state.history, watch.now()
    # Every counter starts at 0, or Prometheus would miss its first increase.
    kinds = ("warm", "cold")
    configured = {name for name, s in target.signals.items() if s.limit is not None}
    sources = watch.sampler.limit_sources
    worker = instance.worker_to_recycle(None) if instance and target.workers else None
    return TargetStatus(
        name=watch.name,
        mode=watch.mode,
        state=_state(watch),
        detail=_detail(watch),
        pid=instance.process.pid if instance and instance.process else None,
        worker_pid=ProcessId.parse(worker.identity).pid if worker else None,
        group=target.group,
        reason=watch.decision.reason if watch.decision else "",
        due=_due(watch),
        paused=gates.is_paused(history, now),
        breaker_tripped=gates.is_tripped(watch.rules, history),
        left_down=watch.state.left_down,
        finding=watch.diagnoser.first_line or None,
        budget_left=gates.budget_left(watch.rules, history, now),
        readings=watch.sampler.readings,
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
