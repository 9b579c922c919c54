"""Probes and hooks that misbehave cost bounded time and memory."""

import signal
import subprocess
import sys
import tracemalloc

import pytest

from rejuv import commands, net
from rejuv.sense.procfs import Procfs
from tests.rigs.server import reply, serving
from tests.rigs.wait import wait_for

HEAD = b"HTTP/1.1 200 OK\r\n"


def endless(start, piece, pause=0):
    def respond(handler):
        handler.wfile.write(start)
        while not handler.server.closing.wait(pause):
            handler.wfile.write(piece)

    return respond


@pytest.fixture
def little_memory():
    tracemalloc.start()
    yield
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 << 20


@pytest.mark.usefixtures("little_memory")
@pytest.mark.parametrize(
    ("respond", "cause"),
    [
        (endless(b"", b"", 0.1), "did not answer"),
        (endless(HEAD + b"X: ", b"x", 0.01), "did not answer"),
        (endless(HEAD + b"\r\n", b"x", 0.01), "did not answer"),
        (endless(b"", b"HTTP/1.1 100 Continue\r\n\r\n", 0.001), "did not answer"),
        (endless(HEAD + b"\r\n", b"x" * 65536), "sent more than|did not answer"),
        (endless(HEAD + b"Transfer-Encoding: chunked\r\n\r\n-1\r\n", b"x" * 65536), "."),
        (lambda h: h.wfile.write(HEAD + b"Content-Length: 99999999999\r\n\r\n12"), "."),
    ],
    ids=["silent", "dripped-head", "dripped-body", "continues", "huge", "bad-chunk", "cut-short"],
)
def test_a_bad_reply_ends_in_an_error(respond, cause):
    with serving(respond) as server, pytest.raises(net.HttpError, match=cause):
        net.request(server.url, timeout=0.7)


def test_a_redirect_is_not_followed():
    with serving(reply()) as elsewhere:
        redirect = f"HTTP/1.1 302 Found\r\nLocation: {elsewhere.url}\r\n\r\n".encode()
        with serving(lambda handler: handler.wfile.write(redirect)) as server:
            assert net.request(server.url, timeout=30).status == 302
    assert elsewhere.requests == []


def is_gone(pidfile):
    try:
        return Procfs().stat(int(pidfile.read_text())).exited
    except (FileNotFoundError, ProcessLookupError):
        return True


@pytest.mark.usefixtures("little_memory")
@pytest.mark.parametrize("run", [commands.perform, commands.ask])
@pytest.mark.parametrize("then", ["wait", "exec yes"])
def test_a_command_that_forks_and_hangs_or_floods_is_killed_with_its_group(tmp_path, run, then):
    script = f"trap '' TERM; sleep 600 & echo $! > {tmp_path}/child; {then}"
    with pytest.raises(commands.CommandError, match=r"deadline|did not finish|printed more"):
        run(["sh", "-c", script], timeout=2)
    assert wait_for(lambda: is_gone(tmp_path / "child"), "the child to die")


@pytest.mark.usefixtures("little_memory")
def test_of_a_flood_only_the_last_words_are_kept():
    result = commands.perform(["sh", "-c", "yes | head -c 30000000; echo no disk >&2; exit 3"], 60)
    assert result.describe().startswith("exit status 3")
    assert result.describe().endswith("no disk")


def test_a_service_that_a_hook_starts_can_write_after_the_agent_has_gone(tmp_path):
    gone, wrote = tmp_path / "gone", tmp_path / "wrote"
    service = f"(while [ ! -e {gone} ]; do sleep 0.05; done; echo a; echo b; touch {wrote}) &"
    agent = (
        "import os; from rejuv import commands\n"
        f"commands.perform(['sh', '-c', {service!r}], 60); os.kill(os.getpid(), 9)"
    )
    assert subprocess.run([sys.executable, "-c", agent]).returncode == -signal.SIGKILL
    gone.touch()
    assert wait_for(wrote.exists, "the service to outlive its writes")
