"""For `rejuv check`: whether each etcd endpoint would let this agent take part. Writes nothing."""

from msgspec import Struct
from msgspec.structs import replace

from rejuv import net
from rejuv.config.settings import Settings
from rejuv.fleet import kv
from rejuv.fleet.etcd import Etcd
from rejuv.fleet.keys import GroupKeys


class EndpointCheck(Struct, frozen=True, kw_only=True):
    endpoint: str
    problem: str | None = None


def check_etcd(settings: Settings) -> list[EndpointCheck]:
    """Raises InputError if a file that the settings name cannot be used."""
    groups = sorted({target.group for target in settings.targets.values() if target.group})
    keys = [GroupKeys(settings.fleet.prefix, group) for group in groups or ["check"]]
    checks = []
    for url in settings.fleet.etcd:
        endpoint = net.origin(url)
        problem = _problem(Etcd(replace(settings.fleet, etcd=(url,))), keys)
        problem = problem and problem.removeprefix(endpoint).lstrip(": ")
        checks.append(EndpointCheck(endpoint=endpoint, problem=problem))
    return checks


def _problem(etcd: Etcd, groups: list[GroupKeys]) -> str | None:
    try:
        for keys in groups:
            # etcd checks permission, quorum and space before the condition, which never holds.
            steps: list[kv.Step] = [kv.Get(*keys.all, limit=0), kv.Put(keys.turns)]
            etcd.transact(steps, [kv.RevisionIs(keys.turns, -1)])
    except kv.UnreachableError as error:
        return str(error)
    return None
