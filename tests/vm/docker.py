"""Docker in the guest, with an image that holds BusyBox alone."""

import json

from tests.rigs import manual

ACCESS = "/etc/systemd/system/rejuv.service.d/docker.conf"
MIB = 1 << 20
IDLE = "sleep 1000000"
_IMAGE = """
mkdir -p /var/tmp/box/bin /run/flags; cd /var/tmp/box; cp /bin/busybox bin
for name in sh sleep test awk; do ln -sf busybox bin/$name; done
tar -cf - . | docker import - box
"""


def leak(seconds):
    """Grows from 22 MiB to 40 in that many seconds, or more slowly when the guest is slowed.

    Starting high leaves the emulated engine time to restart it in the last tenth of the limit.
    """
    pause = f'if (n > 88) system("sleep {seconds / 72:.2f}")'
    return f"""awk 'BEGIN {{ while (1) {{ held[n++] = sprintf("%{MIB // 4}s", ""); {pause} }} }}'"""


class Docker:
    def __init__(self, system):
        self._system = system
        system.run("mkdir -p /run/flags; systemctl start docker")
        if self.ask("GET", "/images/json") == []:
            system.run(_IMAGE)
        (setting,) = manual.blocks("docs/containers.md", "Access to the engine", "ini")
        if not system.read(ACCESS):
            system.write(ACCESS, setting)
            system.run("systemctl daemon-reload; systemctl restart rejuv")

    def ask(self, method, path, body=None):
        status, text = self._system.guest.call(
            "docker", method, path, json.dumps(body) if body else ""
        )
        assert status < 400, text
        return json.loads(text or "null")

    def run(self, name, script=IDLE, host=(), **settings):
        """It exits at once when told to stop, unless `script` begins with exec."""
        if not script.startswith("exec "):
            script = f"trap 'exit 0' TERM; {script} & wait $!"
        host = {"NetworkMode": "none", "Binds": ["/run/flags:/flags"], **dict(host)}
        settings |= {"Image": "box", "Cmd": ["sh", "-c", script], "HostConfig": host}
        self.ask("POST", f"/containers/create?name={name}", {"StopTimeout": 600, **settings})
        self.order(name, "start")

    def order(self, name, verb):
        self.ask("POST", f"/containers/{name}/{verb}")

    def remove(self, name):
        self.ask("DELETE", f"/containers/{name}?force=true")

    def state(self, name):
        return self.ask("GET", f"/containers/{name}/json")["State"]

    def close(self):
        for container in self.ask("GET", "/containers/json?all=true"):
            self.remove(container["Id"])
