"""One target's probes: started together on each tick, and never more than one of each at a time."""

import functools
import zlib
from collections.abc import Callable

from rejuv.config.settings import Live, Target
from rejuv.daemon.context import Context
from rejuv.lifecycle.events import Probed
from rejuv.sense import probes
from rejuv.sense.probes import ClosedError, Probe, ProbeError, Reading, SilenceError, UnaskedError

# No signal can have this name.
_LIVENESS = ""


def _liveness(name: str, target: Target) -> Probe | None:
    live = target.live
    if not live.failures or not (live.http or live.command or target.ready.http):
        return None
    return functools.partial(_is_alive, name, live, target.ready.http)


def liveness_checksum(target: Target) -> int:
    """Changes with what the liveness probe asks."""
    return zlib.crc32(ascii(target.live.http or target.live.command or target.ready.http).encode())


def _is_alive(name: str, live: Live, ready_url: str | None) -> Reading:
    if live.http or live.command:
        probes.check(live.http, live.command, live.timeout, {"REJUV_TARGET": name})
        return Reading(1.0)
    try:
        probes.check(ready_url, None, live.timeout, {})
    except (SilenceError, UnaskedError):
        raise
    except ProbeError:
        # Unready is not dead: it may be drained, or waiting for a database.
        return Reading(0.0)
    return Reading(1.0)


class Prober:
    def __init__(
        self,
        name: str,
        target: Target,
        context: Context,
        all_answered: Callable[[], None],
        probed: Callable[[Probed], None],
    ) -> None:
        self._context, self._all_answered, self._probed = context, all_answered, probed
        self._probes = probes.probes_for(name, target)
        if liveness := _liveness(name, target):
            self._probes[_LIVENESS] = liveness
        self._running: set[str] = set()
        self._round: set[str] = set()
        self._answers: dict[str, Reading] = {}
        self._epoch = 0
        self.problems: dict[str, str] = {}
        #: The last liveness probe was answered well, or there is none.
        self.serving = _LIVENESS not in self._probes

    def __bool__(self) -> bool:
        return bool(self._probes)

    def discard_answers(self) -> None:
        """Also those still to come: they describe the target as it was."""
        self._epoch += 1
        self._answers, self._round = {}, set()

    def start(self) -> bool:
        """Whether the other signals should wait for `all_answered`.

        A probe that is late does not hold them up for more than one tick.
        """
        is_late = bool(self._round)
        self._round = self._probes.keys() - self._running
        for name in self._round:
            self._running.add(name)
            finish = functools.partial(self._finish, name, self._epoch)
            self._context.loop.offload(self._context.probes, self._probes[name], finish, finish)
        return bool(self._round) and not is_late

    def take(self) -> dict[str, Reading]:
        answers, self._answers = self._answers, {}
        return answers

    def _finish(self, name: str, epoch: int, answer: Reading | Exception | None) -> None:
        self._running.discard(name)
        if epoch != self._epoch:
            return
        if name == _LIVENESS:
            self._report_liveness(answer)
        elif isinstance(answer, Exception):
            self.problems[name] = str(answer)
        else:
            self.problems.pop(name, None)
            if answer:  # else a gap
                self._answers[name] = answer
        if name in self._round:
            self._round.discard(name)
            if not self._round:
                self._all_answered()

    def _report_liveness(self, answer: Reading | Exception | None) -> None:
        if isinstance(answer, UnaskedError) or not isinstance(answer, Reading | ProbeError):
            self.problems["live"] = str(answer)
            return
        self.problems.pop("live", None)
        self.serving = isinstance(answer, Reading) and answer.value > 0
        silence = "" if isinstance(answer, Reading) else str(answer)
        self._probed(Probed(silence, port_closed=isinstance(answer, ClosedError)))
