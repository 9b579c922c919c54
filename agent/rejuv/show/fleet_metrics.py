"""The metrics of an agent's groups, for `metrics` to write."""

from collections.abc import Iterator

from rejuv.fleet.status import GroupStatus

HELP = {
    "group_members": "Replicas in the group.",
    "group_max_down": "The most replicas that may be out at once.",
    "group_out": "Replicas that hold a slot or have failed.",
    "group_waiting": "Replicas in the queue for a slot.",
    "group_stalled": "1 while a replica that has not come back stops the others' turns.",
    "group_etcd_unreachable": "1 while etcd is out of reach, or refuses this agent.",
    "group_lead_time_seconds": "How long the last in a full queue would wait.",
    "group_common_shocks_per_second": (
        "The estimated rate of shocks that strike several replicas at once."
    ),
    "group_availability_ratio": "The modelled chance that no more than max_down replicas are out.",
}


def samples(group: GroupStatus) -> Iterator[tuple[str, dict[str, str], float | None]]:
    own = {"group": group.name}
    yield "group_members", own, group.member_count
    yield "group_max_down", own, group.max_down
    yield "group_out", own, group.out_count
    yield "group_waiting", own, group.queue_length
    yield "group_stalled", own, group.stalled
    yield "group_lead_time_seconds", own, group.lead_time_seconds
    if group.backend == "etcd":
        yield "group_etcd_unreachable", own, not group.reachable
    if model := group.availability:
        ratio = "group_availability_ratio"
        yield "group_common_shocks_per_second", own, model.common_rate
        yield ratio, own | {"rejuvenation": "with"}, model.with_rejuvenation
        yield ratio, own | {"rejuvenation": "without"}, model.without_rejuvenation
