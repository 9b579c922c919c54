"""A real service that serves only when told to, and the evidence gathered from it."""

import os
import subprocess
import sys
import zlib
from pathlib import Path

from rejuv.diagnosis.collector import Collector, Subject
from rejuv.diagnosis.evidence import Deadline, Evidence
from rejuv.sense.procfs import Procfs
from tests.rigs.fetch import built_once, run

SERVICES = Path(__file__).with_name("services")


def python_service(leak, folder, *arguments):
    return [sys.executable, "-S", SERVICES / "leak.py", leak, "--folder", folder, *arguments]


def blank(life="life"):
    return Evidence(target="web", life=life, identity="run", started=0.0)


class Driven:
    def __init__(self, command, environment=None, *, files):
        self.process = subprocess.Popen(
            list(map(str, command)),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
            env=os.environ | (environment or {}),
        )
        self.greeting = self.process.stdout.readline().split()
        assert self.greeting, f"{command} did not start"
        self.served = 0
        self.identity = Procfs().identify(self.process.pid)
        self.collector = Collector(blank(), Procfs(), files, "life")

    @property
    def subject(self):
        return Subject([self.identity], {}, self.served)

    def serve(self, requests):
        print(requests, file=self.process.stdin, flush=True)
        assert self.process.stdout.readline() == "done\n"
        self.served += requests

    def gather(self, *batches, runtime=False):
        """Snapshots around each batch of requests, and the runtime's at both ends."""
        for number, requests in enumerate((0, *batches)):
            if requests:
                self.serve(requests)
            evidence = self.collector.snapshot(self.subject, Deadline(60))
            if runtime and number in (0, len(batches)):
                evidence = self.collector.ask_runtime(self.subject, Deadline(60))
        return evidence

    def stop(self):
        with self.process:
            self.process.kill()


def java_service(*flags):
    """A command line, for `java` on PATH."""
    source = SERVICES / "Leak.java"
    name = f"java-leak-{zlib.crc32(source.read_bytes()):x}"
    classes = built_once(name, lambda folder: run("javac", "-d", folder, source))
    return ["java", "-Xmx96m", "-XX:TieredStopAtLevel=1", *flags, "-cp", classes, "Leak"]
