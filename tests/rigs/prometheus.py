"""A real Prometheus on loopback, which can scrape, evaluate rules and hold made-up history."""

import json
import subprocess
import urllib.parse
import urllib.request
from contextlib import contextmanager
from dataclasses import dataclass, field

from tests.rigs.fetch import debian, debian_environment
from tests.rigs.wait import free_port, wait_for

_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def _environment():
    return debian_environment(debian("prometheus"))


def promtool(*arguments, **options):
    """The finished process, with its output as text. `input=` feeds it."""
    command = ["promtool", *map(str, arguments)]
    return subprocess.run(command, env=_environment(), capture_output=True, text=True, **options)


@dataclass
class Prometheus:
    url: str
    headers: dict = field(default_factory=dict)

    def api(self, path, **parameters):
        """The `data` of /api/v1/PATH."""
        url = f"{self.url}/api/v1/{path}?{urllib.parse.urlencode(parameters)}"
        with _DIRECT.open(urllib.request.Request(url, headers=self.headers), timeout=60) as reply:
            return json.load(reply)["data"]

    def query(self, expression):
        """An instant query's samples, as (labels, value)."""
        result = self.api("query", query=expression)["result"]
        return [(sample["metric"], float(sample["value"][1])) for sample in result]

    def ready(self):
        try:
            return bool(self.query("vector(1)"))
        except OSError:
            return False


def _backfill(folder, history):
    """`history` maps a series, such as 'up{job="a"}', to its (Unix time, value) pairs."""
    lines = [f"{name} {value} {at}\n" for name, samples in history.items() for at, value in samples]
    (folder / "history.om").write_text("".join(lines) + "# EOF\n")
    create = ["tsdb", "create-blocks-from", "openmetrics", "--max-block-duration=2000h"]
    done = promtool(*create, folder / "history.om", folder / "data")
    assert done.returncode == 0, done.stderr


@contextmanager
def prometheus(
    folder, *, scrape=(), rule_files=(), interval="1s", history=None, web=None, **client
):
    """Runs in `folder` until the block ends.

    `scrape` lists HOST:PORT for the job "rejuv", or maps job names to such lists. `web` is a web
    configuration, for basic authentication; `headers=` then lets the rig itself in.
    """
    folder.mkdir(parents=True, exist_ok=True)
    jobs = scrape if isinstance(scrape, dict) else {"rejuv": scrape}
    configuration = {
        "global": {"scrape_interval": interval, "evaluation_interval": interval},
        "rule_files": [str(path) for path in rule_files],
        "scrape_configs": [
            {"job_name": job, "static_configs": [{"targets": list(targets)}]}
            for job, targets in jobs.items()
        ],
    }
    (folder / "prometheus.yml").write_text(json.dumps(configuration))
    (folder / "web.yml").write_text(json.dumps(web or {}))
    if history:
        _backfill(folder, history)
    address = f"127.0.0.1:{free_port()}"
    command = [
        "prometheus",
        f"--config.file={folder}/prometheus.yml",
        f"--web.config.file={folder}/web.yml",
        f"--web.listen-address={address}",
        f"--storage.tsdb.path={folder}/data",
        "--storage.tsdb.retention.time=20y",
    ]
    log = folder / "prometheus.log"
    with log.open("w") as output:
        process = subprocess.Popen(command, env=_environment(), stdout=output, stderr=output)
    try:
        server = Prometheus(f"http://{address}", **client)
        wait_for(lambda: process.poll() is not None or server.ready(), log.read_text, timeout=120)
        assert process.poll() is None, log.read_text()
        yield server
    finally:
        process.kill()
        process.wait()
