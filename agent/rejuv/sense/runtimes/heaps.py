"""The built-in `heap` and `metaspace` of a tree of processes: those of its fullest runtime."""

from collections.abc import Container, Mapping

from rejuv.config.settings import Target
from rejuv.sense.extension import Extension
from rejuv.sense.instance import Exit, Instance
from rejuv.sense.machine import Machine
from rejuv.sense.meter import Meter
from rejuv.sense.reading import Reading
from rejuv.sense.runtimes.dotnet import Dotnet
from rejuv.sense.runtimes.jvm import Jvm
from rejuv.sense.runtimes.node import Node
from rejuv.sense.runtimes.recognize import recognize
from rejuv.sense.runtimes.runtime import HeapError, Runtime

_READERS: dict[str | None, type[Runtime]] = {"jvm": Jvm, "node": Node, "dotnet": Dotnet}
#: Every runtime has at least so many, which spares most processes a look.
_FEWEST_THREADS = 4
_MOST_LOOKS = 4
#: A runtime that is starting may have nothing to show yet.
_READS_TO_START = 50
_READS_TO_EXIT = 3
_ABSENT = {
    "heap": "no JVM, Node, or .NET with a hard limit, was found in it; give this signal a source",
    "metaspace": "no JVM with -XX:MaxMetaspaceSize was found in it; give this signal a source",
}


def absent_heaps(target: Target, seen: Container[str]) -> dict[str, str]:
    """Problems for the built-in heap signals that are configured, and are not there."""
    return {
        name: problem
        for name, problem in _ABSENT.items()
        if (signal := target.signals.get(name)) and signal.enabled and not signal.source
        if name not in seen
    }


class _Process:
    __slots__ = ("fault", "looks", "meter", "runtime", "silent_reads", "threads")

    def __init__(self, meter: Meter) -> None:
        self.meter, self.threads = meter, 0.0
        self.looks = self.silent_reads = 0
        self.runtime: Runtime | None = None
        self.fault: str | None = None


class Heaps(Extension):
    __slots__ = ("_machine", "_processes", "_ran_out")

    def __init__(self, machine: Machine) -> None:
        self._machine = machine
        self._processes: dict[int, _Process] = {}
        #: For so many more reads, an exit is put down to a heap. A wrapper exits after its JVM.
        self._ran_out = 0

    def read(self, tree: Instance, meters: Mapping[int, Meter], readings: dict[str, float]) -> bool:
        for meter in meters.values():
            if meter.threads >= _FEWEST_THREADS:
                self._look_at(meter)
        self._ran_out = max(self._ran_out - 1, 0)
        if not self._processes:
            return True
        fullest: dict[str, Reading] = {}
        faults, is_ready = [], True
        for pid, process in list(self._processes.items()):
            if meters.get(pid) is not process.meter:
                self._forget(pid)
            elif process.runtime:
                signals = self._ask(process, process.runtime)
                is_ready &= signals is not None or bool(process.fault)
                faults += [process.fault] if process.fault else []
                for name, reading in (signals or {}).items():
                    if name not in fullest or _share(reading) > _share(fullest[name]):
                        fullest[name] = reading
        for name, reading in fullest.items():
            assert reading.limit
            assert reading.limit_source
            readings[name], tree.limits[name] = reading.value, reading.limit
            tree.limit_sources[name] = reading.limit_source
        if faults:
            tree.problems["heap"] = faults[0]
        else:
            tree.problems.pop("heap", None)
        return is_ready

    def _look_at(self, meter: Meter) -> None:
        process = self._processes.get(meter.pid)
        if not process or process.meter is not meter:
            self._forget(meter.pid)
            process = self._processes[meter.pid] = _Process(meter)
        # Again as it gains threads, since a launcher may load its runtime late.
        if not process.runtime and process.looks < _MOST_LOOKS and meter.threads > process.threads:
            process.looks, process.threads = process.looks + 1, meter.threads
            if reader := _READERS.get(recognize(self._machine.procfs, meter.pid)):
                process.runtime = reader(self._machine, meter.pid)

    def _ask(self, process: _Process, runtime: Runtime) -> dict[str, Reading] | None:
        """A fault stands until there is a reading, since each new try takes a sweep."""
        try:
            signals = runtime.read(process.meter)
        except HeapError as error:
            process.fault = str(error)
        except PermissionError:
            process.fault = (
                f"the agent may not look into this {runtime.title}; run it as the same user, "
                f"install {runtime.drop_ins}, or scrape its heap"
            )
        except (ProcessLookupError, FileNotFoundError):
            pass
        except OSError as error:
            process.fault = f"cannot look into this {runtime.title}: {error.strerror}"
        else:
            if runtime.ran_out():
                self._ran_out = _READS_TO_EXIT
            if signals is not None:
                process.fault = None
                return signals
            process.silent_reads += 1
            if process.silent_reads == _READS_TO_START and not process.fault:
                process.fault = f"this {runtime.title} does not show its heap; scrape it"
        return None

    def explain(self, found: Exit) -> Exit:
        # Once OutOfMemoryError has ended its threads, a JVM can exit with 0.
        if self._ran_out and (found.failed or not found.signalled):
            detail = f"ran out of heap ({found.detail})"
            return found._replace(failed=True, detail=detail, cause_unknown=False)
        runtimes = [one.runtime for one in list(self._processes.values()) if one.runtime]
        if any(runtime.aborts_with == found.signal for runtime in runtimes):
            return found._replace(points_to="heap")
        return found

    def _forget(self, pid: int) -> None:
        if (process := self._processes.pop(pid, None)) and process.runtime:
            process.runtime.close()

    def close(self) -> None:
        for pid in list(self._processes):
            self._forget(pid)


def _share(reading: Reading) -> float:
    return reading.value / (reading.limit or 1)
