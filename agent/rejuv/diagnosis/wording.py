"""A lead in a few words."""

from collections.abc import Sequence

from rejuv.config.units import format_size
from rejuv.diagnosis.evidence import Evidence
from rejuv.diagnosis.leads import Lead

NOTHING = "nothing stands out"
TOO_FEW = "nothing stands out: there is no earlier snapshot to compare with"
_PERIODS = (("a second", 1), ("a minute", 60), ("an hour", 3600), ("a day", 86400))


def amount(lead: Lead, value: float) -> str:
    if lead.unit == "bytes":
        return format_size(value)
    return f"{value:,.0f}" if value >= 9.95 else f"{value:.2g}"


def summary(lead: Lead) -> str:
    """Such as "descriptors: +812 sockets in CLOSE_WAIT". It names no path and no peer."""
    link = "in " if lead.unit == "bytes" else "instances of " if lead.resource == "heap" else ""
    text = f"{lead.resource}: +{amount(lead, lead.growth)} {link}{lead.what}"
    if not (holder := lead.process):
        return text
    if holder.pool_size > 1:
        return f"{text}, in one of {holder.pool_size} {holder.name} workers (PID {holder.pid})"
    return f"{text}, in {holder.name} (PID {holder.pid})"


def per_request(lead: Lead) -> str | None:
    if lead.per_request is None or lead.grows_with == "time":
        return None
    if lead.per_request < 0.67:
        one = "1 B" if lead.unit == "bytes" else "one"
        return f"about {one} in {1 / lead.per_request:,.0f} requests"
    return f"about {amount(lead, round(lead.per_request, 1))} a request"


def per_time(lead: Lead) -> str:
    """By the shortest period that gives a figure worth reading."""
    enough = 1 << 20 if lead.unit == "bytes" else 1
    fitting = (period for period in _PERIODS if lead.per_second * period[1] >= enough)
    words, seconds = next(fitting, _PERIODS[-1])
    return f"{amount(lead, lead.per_second * seconds)} {words}"


def first_line(evidence: Evidence, leads: Sequence[Lead], *, show_paths: bool = False) -> str:
    if not leads:
        return NOTHING if len(evidence.snapshots) > 1 else TOO_FEW
    lead = leads[0]
    place = next(iter(lead.places), None) if show_paths else None
    return ", ".join(filter(None, (summary(lead), place, per_request(lead))))
