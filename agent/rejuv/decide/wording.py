"""A resource's state in an operator's words."""

from rejuv.config.units import format_duration
from rejuv.decide.estimate.resource import Resource


def outlook(resource: Resource, left: float) -> str:
    """A resource's state as an operator would say it: "memory is at 88% of 64MiB, full in 3s"."""
    assert resource.run
    value, level, show = resource.run.value, resource.failure_level, resource.show
    learned = " (where it failed before)" if level < resource.limit else ""
    if resource.sign < 0 or level <= 0:
        state = f"is at {show(value)}, and reaches {show(level)}{learned}"
    else:
        state = f"is at {value / level:.0%} of {show(level)}{learned}, full"
    return f"{resource.name} {state} in {format_duration(left)}"
