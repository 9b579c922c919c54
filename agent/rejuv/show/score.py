"""Advise mode's score: which real failures its advice came before."""

from collections.abc import Iterable
from statistics import median

from msgspec import Struct

from rejuv.config.units import counted, format_duration
from rejuv.store.records import Ending, Life


class Failure(Struct, frozen=True, kw_only=True):
    #: Unix time.
    at: float
    age_seconds: float
    detail: str
    #: The first advice of that life, if it came before the failure, and how long before.
    advice: str | None
    lead_seconds: float | None


class Score(Struct, frozen=True, kw_only=True):
    lives: int
    failures: tuple[Failure, ...]
    failures_foreseen: int
    #: Lives that were advised on, and that then ended in some other way or still run.
    advised_without_failure: int


def score(lives: Iterable[Life]) -> Score:
    # A life with no boot id was read from the journal: nobody was there to advise.
    watched = [life for life in lives if life.boot_id and not life.enforced]
    failures = tuple(_failure(life) for life in watched if life.ending is Ending.FAILED)
    return Score(
        lives=len(watched),
        failures=failures,
        failures_foreseen=sum(failure.advice is not None for failure in failures),
        advised_without_failure=sum(
            bool(life.advised) and life.ending is not Ending.FAILED for life in watched
        ),
    )


def _failure(life: Life) -> Failure:
    # A process that lingers after its failure is advised on too, and that is too late.
    timely = [(age, kind) for kind, age in life.advised.items() if age < life.age]
    age, kind = min(timely) if timely else (0.0, None)
    return Failure(
        at=life.at + life.age,
        age_seconds=life.age,
        detail=life.detail,
        advice=kind,
        lead_seconds=life.age - age if timely else None,
    )


def summary(score: Score) -> str:
    lives = counted(score.lives, "life", "lives")
    leads = [one.lead_seconds for one in score.failures if one.lead_seconds is not None]
    if not score.failures:
        words = f"No failure in {lives} watched."
    else:
        failures = counted(len(score.failures), "failure")
        words = f"Advice came before {score.failures_foreseen} of {failures} in {lives} watched"
        words += f", by a median of {format_duration(median(leads))}." if leads else "."
    if score.advised_without_failure:
        spared = counted(score.advised_without_failure, "life", "lives")
        words += f" It advised a restart in {spared} with no failure so far."
    return words


def warning(failure: Failure) -> str:
    if failure.lead_seconds is None:
        return "not foreseen"
    return f"{failure.advice}, {format_duration(failure.lead_seconds)} before"
