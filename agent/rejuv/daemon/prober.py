"""One target's probes: started together on each tick, and never more than one of each at a time."""

import functools
import time
import zlib
from collections.abc import Callable

from rejuv.config.settings import Live, Target
from rejuv.daemon.context import Context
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
        self, name: str, target: Target, context: Context, all_answered: Callable[[], None]
    ) -> None:
        self._context, self._all_answered = context, all_answered
        self._probes = probes.probes_for(name, target)
        if liveness := _liveness(name, target):
            self._probes[_LIVENESS] = liveness
        self._most_misses = target.live.failures
        # Where liveness is only implied, a closed port may be a shutdown that someone asked for.
        implied = not (target.live.http or target.live.command)
        self._patience_if_closed = target.cold.timeout if implied else 0.0
        self._first_miss = 0.0
        self._running: set[str] = set()
        self._round: set[str] = set()
        self._answers: dict[str, Reading] = {}
        self._epoch = self._misses = 0
        self.has_answered = False
        self.problems: dict[str, str] = {}
        #: Why the target counts as hung: it did answer in this life, and now keeps not answering.
        self.unresponsive: str | None = None
        #: The last liveness probe was answered well, or there is none.
        self.serving = _LIVENESS not in self._probes

    def __bool__(self) -> bool:
        return bool(self._probes)

    def discard_answers(self) -> None:
        """Also those still to come: they describe the target as it was."""
        self._epoch += 1
        self._answers, self._round = {}, set()

    def new_life(self) -> None:
        self.discard_answers()
        self._misses, self.has_answered, self.unresponsive = 0, False, None

    def start(self) -> bool:
        """Whether any probe was started, and so `all_answered` will be called."""
        self._round = self._probes.keys() - self._running
        for name in self._round:
            self._running.add(name)
            finish = functools.partial(self._finish, name, self._epoch)
            self._context.loop.offload(self._context.probes, self._probes[name], finish, finish)
        return bool(self._round)

    def take(self) -> dict[str, Reading]:
        answers, self._answers = self._answers, {}
        return answers

    def _finish(self, name: str, epoch: int, answer: Reading | Exception) -> None:
        self._running.discard(name)
        if epoch != self._epoch:
            return
        if name == _LIVENESS:
            self._judge_liveness(answer)
        elif isinstance(answer, Reading):
            self._answers[name] = answer
            self.problems.pop(name, None)
        else:
            self.problems[name] = str(answer)
        if name in self._round:
            self._round.discard(name)
            if not self._round:
                self._all_answered()

    def _judge_liveness(self, answer: Reading | Exception) -> None:
        if isinstance(answer, UnaskedError):
            self.problems["live"] = str(answer)
            return
        self.problems.pop("live", None)
        self.serving = isinstance(answer, Reading) and answer.value > 0
        if isinstance(answer, Reading):
            self._misses, self.has_answered, self.unresponsive = 0, True, None
        elif self.has_answered and isinstance(answer, ProbeError):
            now = time.monotonic()
            self._first_miss = self._first_miss if self._misses else now
            self._misses += 1
            # In time too, as ticks come faster near a limit.
            patience = max(self._most_misses - 1.5, 0) * self._context.interval
            if isinstance(answer, ClosedError):
                patience = max(patience, self._patience_if_closed)
            if self._misses >= self._most_misses and now >= self._first_miss + patience:
                self.unresponsive = f"{self._misses} liveness probes in a row failed: {answer}"
