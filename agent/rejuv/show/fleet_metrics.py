"""An agent's groups as Prometheus metrics."""

from collections.abc import Callable, Iterator, Sequence

from prometheus_client.core import GaugeMetricFamily, Metric

from rejuv.act.fleet.status import GroupStatus

_GAUGES: dict[str, tuple[str, Callable[[GroupStatus], float | None]]] = {
    "members": ("Replicas in the group.", lambda group: group.member_count),
    "max_down": ("The most replicas that may be out at once.", lambda group: group.max_down),
    "out": ("Replicas that hold a slot or have failed.", lambda group: group.out_count),
    "waiting": ("Replicas in the queue for a slot.", lambda group: group.queue_length),
    "stalled": (
        "1 while a replica that has not come back stops the others' turns.",
        lambda group: group.stalled,
    ),
    "etcd_unreachable": (
        "1 while etcd is out of reach, or refuses this agent.",
        lambda group: not group.reachable if group.backend == "etcd" else None,
    ),
    "lead_time_seconds": (
        "How long the last in a full queue would wait.",
        lambda group: group.lead_time_seconds,
    ),
    "common_shocks_per_second": (
        "The estimated rate of shocks that strike several replicas at once.",
        lambda group: group.availability.common_rate if group.availability else None,
    ),
}


def families(groups: Sequence[GroupStatus]) -> Iterator[Metric]:
    if not groups:
        return
    for name, (meaning, read) in _GAUGES.items():
        family = GaugeMetricFamily(f"rejuv_group_{name}", meaning, labels=["group"])
        for group in groups:
            if (value := read(group)) is not None:
                family.add_metric([group.name], float(value))
        yield family
    availability = GaugeMetricFamily(
        "rejuv_group_availability_ratio",
        "The modelled chance that no more than max_down replicas are out.",
        labels=["group", "rejuvenation"],
    )
    for group in groups:
        if model := group.availability:
            availability.add_metric([group.name, "with"], model.with_rejuvenation)
            availability.add_metric([group.name, "without"], model.without_rejuvenation)
    yield availability
