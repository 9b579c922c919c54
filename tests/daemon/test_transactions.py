"""The transactions policy on a real HTTP server under load."""

import random
import socket
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from tests.rigs.daemon import SERVICE, target
from tests.rigs.wait import free_port


def request(port):
    reply = b""
    try:
        with socket.create_connection(("127.0.0.1", port), timeout=30) as connection:
            connection.sendall(b"GET /work HTTP/1.0\r\n\r\n")
            while chunk := connection.recv(1024):
                reply += chunk
    except OSError:
        pass
    admitted = reply.startswith(b"HTTP/1.0 200")
    return "served" if reply.endswith(b"done") else "dropped" if admitted else "turned away"


@contextmanager
def load(port):
    """Ten requests a second, whether or not earlier ones have been answered."""
    fates, done = [], threading.Event()
    rng = random.Random(4)

    def send(pool):
        while not done.wait(rng.expovariate(10)):
            pool.submit(lambda: fates.append(request(port)))

    with ThreadPoolExecutor(40) as pool:
        sender = pool.submit(send, pool)
        try:
            yield fates
        finally:
            done.set()
            sender.result()
            pool.shutdown(cancel_futures=True)


def test_waiting_for_idle_with_a_drain_drops_nothing_and_not_waiting_does(rig, record_property):
    ports, tables = {"II": free_port(), "I": free_port()}, ""
    for policy, port in ports.items():
        url = f"http://127.0.0.1:{port}"
        tables += target(
            rig.service(port, 20, script=SERVICE.with_name("queue_service.py")),
            f'policy = "transactions"\ntransactions.policy = "{policy}"',
            *(
                f'signals.{name}.scrape = {{ url = "{url}/metrics", metric = "{name}" }}'
                for name in ("requests", "in_flight", "latency")
            ),
            f'drain.http = "{url}/drain"' if policy == "II" else "",
            "budget.count = 100",
            'cold = { signal = "TERM", downtime = "500ms" }',
            f'ready.http = "{url}/metrics"',
            name=policy,
        )
    with load(ports["II"]) as waited, load(ports["I"]) as abrupt:
        daemon = rig.daemon(tables)
        for policy in ports:
            daemon.wait_event("outcome", 3, timeout=240, target=policy, outcome="success")
        daemon.wait_for(lambda: waited.count("served") > 200, "200 requests to be served")
        # A restart may fall on an idle moment by luck.
        daemon.wait_for(lambda: "dropped" in abrupt, "policy I to drop a request")

    record_property("requests", {"II": dict(Counter(waited)), "I": dict(Counter(abrupt))})
    assert {event["policy"] for event in daemon.events("action")} == {"transactions"}
    assert waited.count("dropped") == 0
