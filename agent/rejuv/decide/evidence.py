"""What the members of a group share: each one's own lives and statistics, never borrowed ones."""

from collections.abc import Mapping
from typing import Annotated

import msgspec
from msgspec import Meta, Struct, field

from rejuv.decide.estimate import lives
from rejuv.decide.estimate.excursions import Amount, Excursions
from rejuv.decide.estimate.lives import Floats
from rejuv.decide.estimate.prices import Downtimes, Outage

VERSION = 1
SHARED_LIVES, SHARED_RESOURCES = 64, 4
#: More members than this add work, and little knowledge.
_MOST_MEMBERS = 64


class Evidence(Struct):
    version: Annotated[int, Meta(ge=1, le=VERSION)]
    #: The life under way comes last, as a censored one.
    ended: Annotated[list[lives.Entry], Meta(max_length=lives.MOST_ENTRIES)]
    downtime: dict[Outage, Amount] = field(default_factory=dict)
    spikes: dict[str, Excursions] = field(default_factory=dict)
    restore: Annotated[float, Meta(ge=0, le=1)] | None = None


class Borrowed(Struct):
    tables: list[Floats] = field(default_factory=list)
    downtimes: Downtimes = field(default_factory=dict)
    spikes: dict[str, list[Excursions]] = field(default_factory=dict)
    restores: list[float] = field(default_factory=list)
    presumed: int = 0


def borrow(others: Mapping[str, bytes]) -> Borrowed:
    borrowed = Borrowed()
    for member in sorted(others):
        try:
            evidence = msgspec.msgpack.decode(others[member], type=Evidence)
        except (msgspec.MsgspecError, ValueError, TypeError):
            continue
        borrowed.tables.append(lives.table(evidence.ended))
        borrowed.presumed += sum(entry.presumed for entry in evidence.ended)
        for outage, seconds in evidence.downtime.items():
            borrowed.downtimes.setdefault(outage, []).append(seconds)
        for signal, spikes in evidence.spikes.items():
            borrowed.spikes.setdefault(signal, []).append(spikes)
        if evidence.restore is not None:
            borrowed.restores.append(evidence.restore)
        if len(borrowed.tables) == _MOST_MEMBERS:
            break
    return borrowed
