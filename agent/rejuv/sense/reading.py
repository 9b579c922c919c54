from typing import NamedTuple


class Reading(NamedTuple):
    value: float
    limit: float | None = None
    limit_source: str | None = None
