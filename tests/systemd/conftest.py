"""Stand-ins for systemctl and journalctl that print files, and a cgroup tree made of files."""

import os
import subprocess

import pytest

from rejuv.sense.machine import Machine
from rejuv.sense.systemd.journal import Journal, journal
from rejuv.sense.systemd.locator import UnitLocator
from rejuv.sense.systemd.manager import Manager, manager

_PROGRAM = """#!/bin/sh
cd "${0%/*}"
echo "${0##*/} $*" >> calls
for last; do :; done
case "${0##*/} $*" in
    journalctl*) exec cat journal ;;
    *list-units*) exec cat listing ;;
    *show*) cat "$last.properties" ||
        printf 'Id=%s\\nLoadState=not-found\\nSubState=dead\\n' "$last" ;;
esac
"""


class Systemd:
    def __init__(self, folder):
        self.folder, self.cgroupfs = folder, folder / "cgroup"
        self.machine = Machine(cgroupfs=str(self.cgroupfs))
        self._manager, self._journal, self._processes = Manager(True), Journal(False), []
        for name in ("systemctl", "journalctl"):
            self.write(name, _PROGRAM).chmod(0o755)
        for name in ("calls", "listing", "journal"):
            self.write(name, "")

    def write(self, name, text):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        fresh = path.with_name("fresh")
        fresh.write_text(text)
        return fresh.replace(path)

    def unit(self, name="web.service", **properties):
        properties = {
            "Id": name,
            "LoadState": "loaded",
            "ActiveState": "active",
            "SubState": "running",
            "Result": "success",
            "InvocationID": "a1",
            "ControlGroup": f"/app.slice/{name}",
            **properties,
        }
        self.write(f"{name}.properties", "".join(f"{k}={v}\n" for k, v in properties.items()))

    def process(self):
        self._processes.append(subprocess.Popen(["sleep", "600"]))
        return self._processes[-1]

    def locator(self, unit="web.service"):
        return UnitLocator(self.machine, unit, self._manager, self._journal)

    def calls(self, containing):
        lines = (self.folder / "calls").read_text().splitlines()
        return [line for line in lines if containing in line]

    def close(self):
        for process in self._processes:
            process.kill()
            process.wait()


@pytest.fixture(autouse=True)
def systemd(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    monkeypatch.setenv("XDG_RUNTIME_DIR", str(tmp_path))
    systemd = Systemd(tmp_path)
    yield systemd
    systemd.close()
    manager.cache_clear()
    journal.cache_clear()
