"""The `redundancy` plan."""

from dataclasses import asdict

import numpy as np
from msgspec import Struct, structs

from rejuv.offline.plan.answer import Answer, availability, number, paragraph, sections, table
from rejuv.show.chart import Axis, Layer, Line, Markers, Rules, chart
from rejuv_policies import redundancy
from rejuv_policies.redundancy import Model


class Unit(Struct, frozen=True):
    aging_rate: float
    failure_rate: float
    recovery_rate: float
    rejuvenation_rate: float
    trigger_rate: float = 0.0


class Plan(Struct, frozen=True):
    units: tuple[Unit, ...]
    common_rate: float | list[float] = 0.0
    replicas: int | None = None
    needed: int = 1
    max_down: int | None = None
    times: list[float] | None = None
    target_availability: float | None = None


def answer(plan: Plan) -> Answer:
    model = Model(
        units=[redundancy.Unit(**structs.asdict(unit)) for unit in plan.units],
        common_rate=plan.common_rate,
        replicas=plan.replicas,
        needed=plan.needed,
        max_down=plan.max_down,
    )
    fields: dict[str, object] = {}
    notes = []
    if plan.times is not None:
        fields["availability_at"] = up = redundancy.availability_at(model, plan.times)
        rows = [(number(t), availability(1 - a)) for t, a in zip(plan.times, up, strict=True)]
        notes.append("From a fresh start:\n" + table(("time", "availability"), rows))
    if plan.target_availability is not None:
        fields["trigger_rate"] = rate = redundancy.trigger_rate_for(model, plan.target_availability)
        notes.append(paragraph(_target(plan.target_availability, rate)))
    given = redundancy.solve(model)
    without = redundancy.solve(redundancy.with_trigger_rate(model, 0))
    return Answer(
        asdict(given) | {"without_rejuvenation": asdict(without)} | fields,
        lambda: sections(_text(model, given.unavailability, without.unavailability), *notes),
        lambda: _chart(plan, model, given.unavailability, without.unavailability),
    )


def _down_at(model: Model, trigger_rate: float) -> float:
    return redundancy.solve(redundancy.with_trigger_rate(model, trigger_rate)).unavailability


def _typical_rate(model: Model) -> float:
    first = model.units[0]
    return min(first.trigger_rate or first.failure_rate, 1e27)


def _target(target: float, rate: float | None) -> str:
    if rate is None:
        return f"No trigger rate reaches an availability of {target}."
    if rate == 0:
        return f"An availability of {target} is reached with no rejuvenation at all."
    return (
        f"An availability of {target} needs a trigger rate of {number(rate)}: a degraded unit "
        f"waits {number(1 / rate)} on average for its rejuvenation."
    )


def _text(model: Model, down: float, down_without: float) -> str:
    size = model.replicas or len(model.units)
    system = "The unit" if size == 1 else f"With {model.needed} of {size} needed, the system"
    verdict = f"{system} is up {availability(down)} of the time (unavailability {down:.4g})."
    if any(unit.trigger_rate for unit in model.units) and down_without:
        effect = "cuts" if down < down_without else "raises"
        verdict += f" Rejuvenation {effect} its downtime by {abs(1 - down / down_without):.1%}."
    rates = [_typical_rate(model) * factor for factor in (0.1, 1, 10, 100)]
    downs = {0.0: down_without} | {rate: _down_at(model, rate) for rate in rates}
    rows = [(number(rate), availability(share), f"{share:.3e}") for rate, share in downs.items()]
    header = ("trigger rate", "availability", "unavailability")
    alike = "With one trigger rate for every unit:\n" * (size > 1)
    return sections(paragraph(verdict), alike + table(header, rows))


def _chart(plan: Plan, model: Model, down: float, down_without: float) -> str:
    rates = (_typical_rate(model) * np.geomspace(0.01, 1000, 26)).tolist()
    downs = [_down_at(model, rate) for rate in rates]
    layers: list[Layer] = [Rules("no rejuvenation", y=[down_without]), Line("", rates, downs)]
    if plan.target_availability is not None:
        layers.append(Rules("target", y=[1 - plan.target_availability], color="green"))
    given = {unit.trigger_rate for unit in model.units}
    if len(given) > 1:
        layers.append(Rules("as given", y=[down], color="orange"))
    elif any(given):
        layers.append(Markers("as given", list(given), [down]))
    up = Axis("unavailability", log=max(downs) > 10 * min(downs) > 0)
    return chart("Unavailability by trigger rate", Axis("trigger rate", log=True), up, layers)
