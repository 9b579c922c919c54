"""The HTTP server, against clients that are wrong, slow or idle."""

import contextlib
import gzip
import os
import signal
import socket
import urllib.error

import psutil
import pytest
from prometheus_client import parser
from prometheus_client.openmetrics import parser as openmetrics

from tests.rigs.daemon import fetch, target

_SCRAPE = b"GET /metrics HTTP/1.1\r\n\r\n"


def _connect(daemon, request=b""):
    client = socket.socket()
    client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
    client.settimeout(60)
    client.connect(("127.0.0.1", daemon.port))
    with contextlib.suppress(ConnectionError):
        client.sendall(request)
    return client


def _exchange(daemon, request):
    with socket.create_connection(("127.0.0.1", daemon.port), timeout=60) as client:
        client.sendall(request)
        with client.makefile("rb") as stream:
            head, _, body = stream.read().partition(b"\r\n\r\n")
    return head.decode(), body


def test_each_kind_of_request_gets_its_answer(rig):
    daemon = rig.daemon(target(rig.service(), mode="advise"))
    for line, status in {
        "GET /": 200,
        "GET /?target=web": 200,
        "GET /?page=99&filter=%ff": 200,
        "GET /metrics?x=1": 200,
        "GET /?target=wed": 404,
        "GET /?page=two": 404,
        "GET /rejuv.toml": 404,
        "POST /": 405,
        "GET http://[": 400,
        "hello": 400,
        "GET / and more": 400,
        "GET /\u00e9": 404,
        "\r\nGET /": 200,
    }.items():
        head, body = _exchange(daemon, f"{line} HTTP/1.1\r\n\r\n".encode())
        assert head.startswith(f"HTTP/1.1 {status} "), line
        assert f"Content-Length: {len(body)}" in head
        assert "Content-Security-Policy: default-src 'none'" in head
    assert _exchange(daemon, b"HEAD / HTTP/1.1\r\n\r\n")[1] == b""
    for accepted, packed in {"br, gzip": True, "gzip;q=0.5": True, "gzip;q=0": False}.items():
        request = f"GET /metrics HTTP/1.1\r\nAccept-Encoding: {accepted}\r\n\r\n"
        head, body = _exchange(daemon, request.encode())
        assert ("Content-Encoding: gzip" in head) == packed
        assert b"rejuv_sweeps_total" in (gzip.decompress(body) if packed else body)

    def series(accept, read):
        request = f"GET /metrics HTTP/1.1\r\nAccept: {accept}; version=1.0.0\r\n\r\n"
        head, body = _exchange(daemon, request.encode())
        assert f"Content-Type: {accept};" in head
        families = read.text_string_to_metric_families(body.decode())
        return {(one.name, family.type) for family in families for one in family.samples}

    daemon.wait_event("found")
    plain = series("text/plain", parser)
    assert {("rejuv_failures_total", "counter"), ("rejuv_target_info", "gauge")} <= plain
    assert plain <= series("application/openmetrics-text", openmetrics)


def test_slow_and_idle_clients_hold_up_nothing_and_take_no_threads(rig):
    # Long names make a reply too large for the kernel to take off the agent's hands.
    names = (f"t{number}{'x' * 190}" for number in range(50))
    service = rig.service()
    daemon = rig.daemon("".join(target(service, name=n, mode="advise") for n in names), interval=1)
    daemon.wait_event("found", 50)
    daemon.wait_sweeps(1)
    agent = psutil.Process(daemon.process.pid)
    threads, descriptors, memory = agent.num_threads(), agent.num_fds(), agent.memory_info().rss
    with contextlib.ExitStack() as clients:
        early = clients.enter_context(_connect(daemon, _SCRAPE))
        assert early.recv(12) == b"HTTP/1.1 200"
        for request in (b"", b"GET /metr", b"GET / HTTP/1.1\r\nX: " + b"x" * 40_000) * 100:
            clients.enter_context(_connect(daemon, request))
        with early.makefile("rb") as stream:
            assert b"process_start_time_seconds" in stream.read(), "the crowd pushed a scrape out"
        for _ in range(100):
            clients.enter_context(_connect(daemon, _SCRAPE))

        daemon.wait_sweeps(2)
        assert daemon.status()["targets"]
        assert agent.num_threads() <= threads + 2
        assert agent.num_fds() <= descriptors + 70
        assert agent.memory_info().rss <= memory + (30 << 20)


def test_a_stalled_agent_says_so_and_recovers(rig):
    daemon = rig.daemon(target(rig.service(), mode="advise"))
    daemon.wait_event("found")
    # A reload from a pipe hangs the main thread, as a dead disk would.
    text = daemon.config.read_text()
    daemon.config.unlink()
    os.mkfifo(daemon.config)
    daemon.process.send_signal(signal.SIGHUP)
    with daemon.config.open("w") as pipe:
        daemon.wait_for(lambda: daemon.metric("rejuv_sweep_overdue_seconds") > 5, "the stall")
        assert daemon.metric("rejuv_target_found") is None
        with pytest.raises(urllib.error.HTTPError, match="503"):
            fetch(daemon.url)
        pipe.write(text)
    daemon.wait_for(lambda: daemon.metric("rejuv_target_found") == 1, "the recovery")
