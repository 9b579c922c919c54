"""Judges a list of lives: do failures come with age, and at which age does a restart pay?"""

import math
from functools import partial

import numpy as np

from rejuv.config.settings import Target
from rejuv.config.units import format_duration
from rejuv.decide.estimate.floor import Verdict
from rejuv.decide.estimate.prices import Prices
from rejuv.errors import InputError
from rejuv.offline.analyze import target_table
from rejuv.offline.analyze.costs import period_chart, price_list
from rejuv.offline.analyze.finding import Finding, Section, priced
from rejuv.offline.recordings.model import DAY, Floats, Lives
from rejuv.show.chart import Axis, Line, Rules, chart
from rejuv.show.page import Html
from rejuv_policies import dttt

#: Within what the model takes.
_MOST_LIVES, _OLDEST = 1_000_000, 1e20
_FEWEST_FAILURES, _ENOUGH_TO_CLEAR, _ENOUGH_FOR_NO_MODEL = 3, 8, 100
#: Twice the log likelihood ratio that a constant hazard passes, on the rising side, 2% of the time.
_SIGNIFICANT = 4.2


def section(lives: Lives, target: Target) -> Section:
    if len(lives.ages) > _MOST_LIVES:
        raise InputError(f"there are more than {_MOST_LIVES:,} lives; give fewer")
    if (oldest := lives.ages.max(initial=0)) > _OLDEST:
        raise InputError(f"an uptime of {oldest:g} seconds is too long; check --time-unit")
    # A life of no length is a failed start, and tells nothing about age.
    failures, censored = (lives.ages[(lives.ages > 0) & (lives.failed == f)] for f in (True, False))
    counted = f"{len(failures):,} of {len(failures) + len(censored):,} lives ended in a failure"
    known = partial(
        Finding,
        name=lives.name,
        unit="seconds",
        samples=len(lives.ages),
        span_seconds=float(lives.ages.sum()),
    )
    facts = {"Lives": f"{len(lives.ages):,}", "Failures": f"{int(lives.failed.sum()):,}"}
    unknown = known(verdict="insufficient-data", summary=f"{counted}, which is too few to tell.")
    if len(failures) < _FEWEST_FAILURES:
        return Section(unknown, facts)
    sample = dttt.Lives(failures, censored)
    fitted, ageless = dttt.fit_weibull(sample), dttt.fit_weibull(sample, shape=1)
    evidence = 2 * (fitted.log_likelihood(sample) - ageless.log_likelihood(sample))
    # Few failures overstate the evidence.
    aging = fitted.shape > 1 and evidence > _SIGNIFICANT * (1 + 3 / len(failures))
    if not aging and len(failures) < _ENOUGH_TO_CLEAR:
        return Section(unknown, facts)
    model, seen = fitted if aging else ageless, dttt.kaplan_meier(sample)
    ages = np.geomspace(model.scale / 1000, model.scale * 30 ** (1 / model.shape), 2000)
    modelled = not aging or len(failures) < _ENOUGH_FOR_NO_MODEL or seen.failed[-1] < 0.95
    life, prices = model.at(ages) if modelled else seen, Prices(target, {})
    rates = _cost_rates(life, prices)
    costs = dttt.Costs(failure=prices.failure, rejuvenation=prices.of("cold"))
    period = dttt.solve(model if modelled else seen, costs).period if aging else None
    basis = f"a Weibull law of shape {model.shape:.3g}" if modelled else "the Kaplan-Meier estimate"
    advice = priced(
        "dttt" if period else "none",
        f"Restart at an age of {format_duration(period)}." if period else "No restart pays.",
        period=period,
        cost=float(np.interp(period, life.ages, rates) if period else rates[-1]),
        never=float(rates[-1]),
        nightly=(prices.of("cold") + prices.failure * _failures_a_day(life, prices)) / DAY,
        assumptions=[
            f"Lives follow {basis}, and a restart makes the service as good as new.",
            price_list(prices),
        ],
    )
    mean = format_duration(model.mean)
    trend = "Failure grows likelier with age" if aging else "Failure is no likelier with age"
    finding = known(
        verdict=(Verdict.AGING if aging else Verdict.STABLE).value,
        summary=f"{trend}: {counted}, and left alone one lasts about {mean}.",
        recommendation=advice,
        config=target_table.for_lives(lives.owner, period),
    )
    facts |= {"Mean life": mean, "Weibull shape": f"{fitted.shape:.3g}"}
    shown = life.ages >= (period or model.scale) / 20
    charts = (
        partial(_survival_chart, seen, model, period),
        partial(period_chart, life.ages[shown], rates[shown], advice),
    )
    return Section(finding, facts, charts)


def _cost_rates(life: dttt.Distribution, prices: Prices) -> Floats:
    """Cost per second, downtime included, of restarting at each age."""
    cost = prices.failure * life.failed + prices.of("cold") * (1 - life.failed)
    down = prices.downtime["recovery"] * life.failed + prices.downtime["cold"] * (1 - life.failed)
    rates: Floats = cost / (life.uptime + down)
    return rates


def _failures_a_day(life: dttt.Distribution, prices: Prices) -> float:
    """The expected failures between two nightly restarts, from the renewal equation."""
    recovery, steps = prices.downtime["recovery"], 2000
    cycle = float(life.uptime[-1]) + recovery
    horizon = min(DAY, 20 * cycle)
    grid = np.linspace(0, horizon, steps + 1)
    failed_by = partial(np.interp, xp=np.append(0, life.ages), fp=np.append(0, life.failed), left=0)
    first = np.asarray(failed_by(grid))
    renewed = np.diff(failed_by(grid + horizon / steps / 2 - recovery), prepend=0)
    expected = np.zeros(steps + 1)
    for step in range(1, steps + 1):
        later = renewed[1 : step + 1] @ expected[step - 1 :: -1]
        expected[step] = (first[step] + later) / max(1 - renewed[0], 1e-9)
    # After many lives, failures come at their long-run rate.
    return float(expected[-1]) + (DAY - horizon) / cycle


def _survival_chart(seen: dttt.Distribution, model: dttt.Weibull, period: float | None) -> Html:
    every = math.ceil(len(seen.ages) / 1000)
    ages = np.append(0, np.repeat(seen.ages[::every], 2))
    running = 100 * np.append([1, 1], np.repeat(1 - seen.failed[::every], 2)[:-1])
    grid = np.linspace(0, seen.ages[-1], 200)
    layers = [
        Line("Seen", ages.tolist(), running.tolist()),
        Line(
            "Fitted",
            grid.tolist(),
            (100 * (1 - model.at(grid).failed)).tolist(),
            "orange",
            dashed=True,
        ),
    ]
    restart = [Rules("Restart", x=[period], color="green")] if period else []
    y_axis = Axis("Percent of lives", low=0)
    return Html(chart("Still running", Axis("Age", "duration"), y_axis, [*layers, *restart]))
