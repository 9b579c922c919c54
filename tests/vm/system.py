"""The guest as an operator sees it: units, and an agent installed by the documented command."""

import json
import time

from tests.rigs import manual
from tests.rigs.wait import wait_for

SLEEP = "ExecStart=sleep infinity"
PACKAGE = "/var/tmp/dist/rejuv_built.deb"
CONFIG = "/etc/rejuv/rejuv.toml"
RULE = "/etc/polkit-1/rules.d/50-rejuv.rules"
#: Enforced, and free to act as often as a test asks.
EAGER = 'mode = "enforce"\ncooldown = 0\nbreaker = 100\nbudget = { count = 100, per = "1h" }'


class Agent:
    def __init__(self, guest, state_dir, log_match):
        self.guest, self._state_dir, self._log_match = guest, state_dir, log_match
        self._socket = f"{state_dir}/control.sock"

    def log(self, about=""):
        lines = self.guest.run(f"journalctl -q -o short-monotonic {self._log_match}").split("\n")
        return "\n".join(line for line in lines if about in line)

    def order(self, command, *targets, **options):
        order = json.dumps({"command": command, "targets": targets, **options})

        def answered():
            answer = json.loads(self.guest.call("converse", self._socket, order))
            # An agent that is starved of CPU turns orders away.
            return "in time" not in (answer["error"] or "") and answer

        return wait_for(answered, f"an answer to {order}", 600, every=2)

    def status(self, target=None):
        """Empty while the agent does not answer, or has no such target."""
        try:
            result = self.order("status", *[target] if target else [])["result"] or {}
        except (OSError, ValueError):
            return {}
        return result["targets"][0] if target and result else result

    def records(self, table, target):
        query = f"SELECT body FROM {table} WHERE target = ? ORDER BY rowid"
        rows = self.guest.call("select", f"{self._state_dir}/rejuv.db", query, target)
        return [json.loads(body) for (body,) in rows]

    def wait(self, condition, what, about=""):
        def look():
            begun = time.monotonic()
            if not (found := condition()):
                # Looking must not swamp a guest that is slow.
                time.sleep(min(0.5 + 5 * (time.monotonic() - begun), 10))
            return found

        return wait_for(look, lambda: f"{what}:\n{self.log(about)[-3000:]}", 600)

    def wait_status(self, target, condition=lambda _: True, **fields):
        def matching():
            status = self.status(target)
            return status and fields.items() <= status.items() and condition(status) and status

        return self.wait(matching, f"{target} to show {fields}", target)

    def watching(self, target):
        return self.wait_status(target, lambda s: "memory" in s["readings"], state="watching")

    def _wait_records(self, table, field, target, count):
        def enough():
            found = [record for record in self.records(table, target) if record[field]]
            return found if len(found) >= count else None

        return self.wait(enough, f"{count} finished {table} of {target}", target)

    def ended(self, target, count=1):
        """(ending, detail) of each life that is over."""
        lives = self._wait_records("lives", "ending", target, count)
        return [(life["ending"], life["detail"]) for life in lives]

    def acted(self, target, count=1):
        return self._wait_records("actions", "outcome", target, count)

    def now(self, target, **options):
        answer = self.order("now", target, **options)
        assert not answer["error"], answer["error"]

    def wait_sweeps(self, target, count):
        def sweeps():
            return (self.order("status", target)["result"] or {}).get("sweeps", 0)

        goal = sweeps() + count
        self.wait(lambda: sweeps() >= goal, f"{count} sweeps")


class System:
    def __init__(self, guest):
        self.guest, self.run = guest, guest.run
        self.agent = Agent(guest, "/var/lib/rejuv", "-u rejuv")
        self.installed = self.install()
        self.first_config = self.read(CONFIG)
        begun = time.monotonic()
        self.first_status = self.run("rejuv status")
        #: Seconds between sweeps. Under emulation on a busy host, a guest is 100 times slower.
        self.interval = max(1.5, round((time.monotonic() - begun) / 2, 1))
        self.configure()

    def install(self):
        build, install = manual.commands("docs/start.md", "Install")
        assert build == "make deb", "which the host has done"
        return self.run(f"cd /var/tmp; {install.removeprefix('sudo ')} </dev/null")

    def configure(self, text=""):
        self.write(CONFIG, f"interval = {self.interval}\n{text}")

    def write(self, path, text):
        self.guest.call("write", path, text)

    def read(self, path):
        return self.guest.call("read", path)

    def unit(self, name, *service, unit="", folder="/etc/systemd/system"):
        lines = ["[Unit]", unit, "[Service]", "TimeoutSec=20min", *service]
        self.write(f"{folder}/{name}.service", "\n".join(lines))

    def target(self, name, *settings, unit=None):
        selector = "" if unit == "" else f'unit = "{unit or name + ".service"}"'
        text = "\n".join([f"[targets.{name}]", selector, *settings, ""])
        self.write(f"/etc/rejuv/conf.d/{name}.toml", text)

    def apply(self):
        self.run("/usr/lib/rejuv/bin/update-polkit-rule")
        self.hang_up()

    def hang_up(self):
        """A reload that leaves the polkit rule as it is."""
        self.run("systemctl kill --kill-who=main --signal=HUP rejuv")

    def show(self, unit, key):
        return self.run(f"systemctl show --value -p {key} {unit}")

    def wait_unit(self, unit, key, *values):
        self.agent.wait(lambda: self.show(unit, key) in values, f"{unit}: {key} in {values}", unit)

    def wait_file(self, path):
        return self.agent.wait(lambda: self.read(path), f"something in {path}")
