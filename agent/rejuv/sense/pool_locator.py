"""The Locator of a target with `workers`: any other one, whose Instances also follow the pool."""

from rejuv.sense.instance import Exit, Instance, Locator, PastLife, Worker
from rejuv.sense.pool import Pool
from rejuv.sense.processes import ProcessTree


class PoolLocator(Locator):
    def __init__(self, inner: Locator, pool: Pool) -> None:
        self._inner, self._pool = inner, pool
        self.sees_restarts = inner.sees_restarts

    @property
    def pinned(self) -> str:
        return self._inner.pinned

    @pinned.setter
    def pinned(self, value: str) -> None:
        self._inner.pinned = value

    def _with_pool(self, instance: Instance) -> Instance:
        if isinstance(instance, ProcessTree):
            instance.extensions += (self._pool,)
        return instance

    def find(self) -> Instance:
        return self._with_pool(self._inner.find())

    def find_successor(self, since: float) -> Instance:
        return self._with_pool(self._inner.find_successor(since))

    def recheck(self, identity: str) -> Instance | None:
        instance = self._inner.recheck(identity)
        return instance and self._with_pool(instance)

    def has_replaced(self, instance: Instance, worker: Worker) -> bool:
        return bool(instance.process and self._pool.has_replaced(instance.process, worker))

    def restart(self, timeout: float, *, is_down: bool) -> None:
        self._inner.restart(timeout, is_down=is_down)

    def why_not_ready(self, instance: Instance) -> str | None:
        return self._inner.why_not_ready(instance)

    def may_start(self) -> bool:
        return self._inner.may_start()

    def why_not_restart(self) -> str | None:
        return self._inner.why_not_restart()

    def exit_of(self, identity: str) -> Exit | None:
        return self._inner.exit_of(identity)

    def has_ended(self, identity: str) -> bool:
        return self._inner.has_ended(identity)

    def past_lives(self) -> list[PastLife]:
        return self._inner.past_lives()
