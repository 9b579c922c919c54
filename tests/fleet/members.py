"""Members of a group, driven through their memberships as the daemon would drive them."""

import os
import time

from rejuv.config import settings
from rejuv.fleet.coordinator import Fleet
from rejuv.fleet.membership import Condition
from tests.rigs.wait import wait_for


class Member:
    def __init__(self, fleet, replica):
        self.fleet, self.replica = fleet, replica

    def serve(self):
        self.replica.update(Condition.ROBUST, None, False)
        self.replica.release()

    def ask(self, within=None, urgent=False):
        """Why not, or None with the slot taken. `within` is the time left to a limit."""
        deadline = None if within is None else time.monotonic() + within
        self.replica.update(Condition.DEGRADED, deadline, True)
        return self.replica.acquire(urgent)

    def go(self, within=None):
        """Wait for a turn, and be in the middle of it."""
        wait_for(lambda: self.ask(within) is None, lambda: f"a turn: {self.ask(within)}")
        self.begin()

    def begin(self):
        assert self.replica.confirm(False) is None
        self.replica.update(Condition.REJUVENATING, None, False)

    def fail(self):
        self.replica.update(Condition.FAILED, None, False)
        self.status()

    def back(self):
        self.serve()
        self.status()

    def status(self):
        """Also publishes all that is pending."""
        (group,) = self.fleet.survey()
        return group

    def out(self):
        return {one.name: one.state for one in self.status().out}


class Members:
    """With etcd each member has an agent of its own, and without it they share one."""

    def __init__(self, folder, endpoints=()):
        self._folder, self._endpoints = folder, tuple(endpoints)
        self.prefix = f"/test-{os.urandom(4).hex()}"
        self._fleets = {}
        self._all = []

    def name(self, member):
        return f"{member}/{member}" if self._endpoints else member

    def agent(self, node, folder=None, **options):
        state_dir = self._folder / (folder or f"agent-{node.encode().hex()}")
        state_dir.mkdir(exist_ok=True)
        options = {"etcd": self._endpoints, "node": node, "prefix": self.prefix} | options
        self._all.append(Fleet(settings.Fleet(**options), state_dir))
        return self._all[-1]

    def join(self, fleet, name, mode="enforce", interval=0.1, **target):
        target = settings.Target(**{"group": "web"} | target)
        return Member(fleet, fleet.join(name, target, mode, lambda: interval))

    def add(self, name, fleet=None, **target):
        """A member that serves. `fleet` has options for its agent's [fleet] table."""
        node = name if self._endpoints else "local"
        if node not in self._fleets:
            self._fleets[node] = self.agent(node, **fleet or {})
        member = self.join(self._fleets[node], name, **target)
        member.back()
        return member

    def several(self, names, **options):
        added = [self.add(name, **options) for name in names]
        for member in added:
            member.status()
        return added

    def close(self):
        for fleet in self._all:
            fleet.close()
