"""A real Alertmanager on loopback, which passes each alert on to a webhook at once."""

import json
import subprocess
from contextlib import contextmanager

from rejuv import net
from tests.rigs.fetch import built_once, debian, debian_environment
from tests.rigs.wait import free_port, wait_for


def _relocated(tree):
    """Debian's build has its templates' path compiled in. This copy looks under its own cwd."""

    def copy(folder):
        program = (tree / "usr/bin/prometheus-alertmanager").read_bytes()
        absolute, relative = b"/usr/share/prometheus/", b"usr/share/prometheus//"
        (folder / "alertmanager").write_bytes(program.replace(absolute, relative))
        (folder / "alertmanager").chmod(0o755)

    return built_once(f"relocated-{tree.name}", copy) / "alertmanager"


def _is_ready(url):
    try:
        return net.request(f"{url}/-/ready", timeout=30).ok
    except net.HttpError:
        return False


@contextmanager
def alertmanager(folder, receiver_url):
    """Gives its URL."""
    tree, address = debian("prometheus-alertmanager"), f"127.0.0.1:{free_port()}"
    configuration = {
        "route": {"receiver": "hook", "group_by": ["..."], "group_wait": "0s"},
        "receivers": [{"name": "hook", "webhook_configs": [{"url": receiver_url}]}],
    }
    (folder / "alertmanager.yml").write_text(json.dumps(configuration))
    command = [_relocated(tree), f"--config.file={folder}/alertmanager.yml"]
    command += [f"--storage.path={folder}/data", f"--web.listen-address={address}"]
    command += ["--cluster.listen-address="]
    log, url = folder / "alertmanager.log", f"http://{address}"
    with log.open("w") as output:
        process = subprocess.Popen(
            command, cwd=tree, env=debian_environment(tree), stdout=output, stderr=output
        )
    try:
        wait_for(lambda: process.poll() is not None or _is_ready(url), log.read_text)
        assert process.poll() is None, log.read_text()
        yield url
    finally:
        process.kill()
        process.wait()
