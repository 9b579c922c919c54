"""A finding as plain text, to be pasted into a bug report."""

import time
from collections.abc import Iterator

from rejuv.config.units import counted, format_duration
from rejuv.diagnosis import wording
from rejuv.diagnosis.finding import Finding
from rejuv.diagnosis.leads import Lead
from rejuv.diagnosis.onset import Change, Onset
from rejuv.show.layout import wrap
from rejuv.show.text import printable
from rejuv.store.records import Ending

_AFTER: dict[Ending | None, str] = {
    Ending.STOPPED: ", after a restart from outside, such as a deploy",
    Ending.UNSEEN: ", after a restart while the agent was away",
    Ending.FAILED: ", after a failure",
    Ending.REJUVENATED: ", after a rejuvenation",
}


def report(finding: Finding, width: int) -> Iterator[str]:
    yield printable(f"{finding.target}: {finding.first_line}")
    for number, lead in enumerate(finding.leads, 1):
        yield ""
        yield from wrap(f"{number}. {wording.summary(lead)}", width, hang=3)
        yield from wrap(_pace(lead), width, indent=3)
        for place, growth in lead.places.items():
            yield printable(f"   +{wording.amount(lead, growth)} {place}")
    remarks = [*_history(finding.onset), *_basis(finding)]
    remarks += (f"Note: {note}." for note in finding.notes)
    if remarks or finding.dump_output:
        yield ""
    for remark in remarks:
        yield from wrap(remark, width)
    if finding.dump_output:
        yield printable(f"The dump's output is in {finding.dump_output}")


def _pace(lead: Lead) -> str:
    first, last = wording.amount(lead, lead.first), wording.amount(lead, lead.last)
    text = f"From {first} to {last}{'' if lead.steady else ', unevenly'}: {wording.per_time(lead)}"
    if lead.grows_with == "time":
        return f"{text}. It grows with time, not with requests."
    if not (each := wording.per_request(lead)):
        return f"{text}."
    if lead.grows_with == "requests":
        return f"{text}. It grows with requests: {each}."
    return f"{text}, or {each}."


def _moment(at: float) -> str:
    return time.strftime("%Y-%m-%d %H:%M:%S %Z", time.localtime(at))


def _life(change: Change) -> str:
    return f"the life that started at {_moment(change.started_at)}{_AFTER.get(change.after, '')}"


def _history(onset: Onset | None) -> Iterator[str]:
    if not onset:
        return
    lives = counted(onset.lives, "life", "lives")
    if began := onset.began:
        yield (
            f"It began in {_life(began)}, and has shown in {lives}. An earlier life ran for "
            f"{format_duration(began.healthy_seconds)} without it."
        )
    else:
        yield f"It has shown in {lives}, from the one started at {_moment(onset.first_seen_at)}."
    if cured := onset.cured:
        yield (
            f"It is gone since {_life(cured)}. That life ran for "
            f"{format_duration(cured.healthy_seconds)} without it."
        )


def _basis(finding: Finding) -> Iterator[str]:
    first, last = finding.from_age_seconds, finding.to_age_seconds
    if finding.at and first is not None and last is not None and finding.snapshots > 1:
        yield (
            f"From {finding.snapshots} snapshots between the ages of {format_duration(first)} and "
            f"{format_duration(last)}, the last at {_moment(finding.at)}."
        )
