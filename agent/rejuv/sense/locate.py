"""From a target's settings to the Locator for its selector."""

from rejuv.config.settings import Target
from rejuv.sense import selectors
from rejuv.sense.containers.locator import ContainerLocator
from rejuv.sense.host import HostLocator, RemoteLocator
from rejuv.sense.instance import Locator
from rejuv.sense.machine import Machine
from rejuv.sense.pool import Pool
from rejuv.sense.pool_locator import PoolLocator
from rejuv.sense.systemd.journal import journal
from rejuv.sense.systemd.locator import UnitLocator
from rejuv.sense.systemd.manager import manager


def locator_for(target: Target, machine: Machine) -> Locator:
    locator = _by_selector(target, machine)
    return PoolLocator(locator, Pool(machine.procfs, target.workers)) if target.workers else locator


def _by_selector(target: Target, machine: Machine) -> Locator:
    if target.unit:
        return UnitLocator(machine, target.unit, manager(target.user), journal(target.user))
    if target.container:
        by_engine = not (target.cold.method or target.cold.reboot)
        return ContainerLocator(machine, target.container, target.engine, by_engine)
    if target.pid:
        return selectors.PidLocator(machine, target.pid)
    if target.pidfile:
        return selectors.PidfileLocator(machine, target.pidfile)
    if target.name:
        return selectors.NameLocator(machine, target.name)
    if target.cmdline:
        return selectors.CmdlineLocator(machine, target.cmdline)
    if target.cgroup:
        return selectors.CgroupLocator(machine, target.cgroup)
    return HostLocator(machine) if target.host else RemoteLocator(machine)
