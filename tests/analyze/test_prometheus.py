"""A live Prometheus: a real one, and a stand-in for the proxies that check tokens."""

import base64
import json
import threading
import time
import tomllib
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest

from rejuv.offline.recordings import prometheus as client
from rejuv.offline.recordings.model import Hints
from tests.rigs.prometheus import prometheus
from tests.rigs.wait import free_port

PASSWORD, HASHED = "open sesame", "$2b$04$o5T8k5qcaxXbgKIHkdiHx.DGYZVqya8bzh8EtWjSabZcgHvQFs3hq"
DAYS = 9


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    now = int(time.time())
    times = range(now - DAYS * 86400, now + 3600, 120)
    history = {
        'rss_bytes{job="web"}': [(at, 10**8 + 100 * (at - times[0])) for at in times],
        'rss_bytes{job="db"}': [(at, 10**8) for at in times],
    }
    login = base64.b64encode(f"sre:{PASSWORD}".encode()).decode()
    with prometheus(
        tmp_path_factory.mktemp("prometheus"),
        history=history,
        web={"basic_auth_users": {"sre": HASHED}},
        headers={"Authorization": f"Basic {login}"},
    ) as running:
        yield running


def test_a_real_server(analyze, server, tmp_path, monkeypatch):
    ask = ["--prometheus", server.url, "--query", "rss_bytes", "--since", "8d"]
    assert "give --token-file or --user" in analyze.refusal(*ask, status=1)
    (tmp_path / "password").write_text(PASSWORD + "\n")
    found = analyze.series(*ask, "--user", "sre", "--password-file", tmp_path / "password")
    assert found['rss_bytes{job="db"}']["verdict"] == "stable"
    assert found['rss_bytes{job="web"}']["slope_per_second"] == pytest.approx(100, rel=0.01)

    monkeypatch.setenv("REJUV_PROMETHEUS_PASSWORD", PASSWORD)
    assert "parse error" in analyze.refusal(*ask, "--user", "sre", "--query", "rss_bytes{")
    assert "matches no series" in analyze.refusal(*ask, "--user", "sre", "--query", "nothing")

    source = client.server(server.url + "/graph", None, "sre", None)
    pages = client.fetch(source, "time()", end=time.time(), since=25_000, step=1, hints=Hints())
    assert np.diff(pages.series[0].values) == pytest.approx([1] * 25_000, abs=1e-3)


@pytest.fixture
def proxy():
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            given = self.headers["Authorization"]
            values = [[1_700_000_000 + at, "5"] for at in range(100)]
            status, reply = 200, {"data": {"result": [{"metric": {}, "values": values}]}}
            if given != "Bearer s3cret":
                status, reply = 500, {"error": f"cannot parse {given}"}
            self.send_response(status)
            self.end_headers()
            self.wfile.write(json.dumps(reply).encode())

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as listener:
        threading.Thread(target=listener.serve_forever, args=(0.01,)).start()
        yield f"127.0.0.1:{listener.server_port}"
        listener.shutdown()


def test_a_token_is_sent_and_never_shown(analyze, proxy, tmp_path, monkeypatch):
    query = 'queue{name="a\\\\b"}'
    ask = ["--prometheus", f"http://{proxy}/?key=s3cret", "--query", query, "--since", "1h"]
    monkeypatch.setenv("REJUV_PROMETHEUS_TOKEN", "s3cret")
    result = analyze.run(*ask, "--json", "--report", tmp_path / "r.html")
    assert "s3cret" not in result.output + (tmp_path / "r.html").read_text()
    table = tomllib.loads(json.loads(result.stdout)["series"][0]["config"])
    assert table["targets"]["app"]["signals"]["queue"]["promql"]["query"] == query

    (tmp_path / "token").write_text("stale\n")
    message = analyze.refusal(*ask, "--token-file", tmp_path / "token", status=1)
    assert message.endswith("cannot parse Bearer ***\n")


def test_a_server_that_is_down_is_named_without_its_password(analyze):
    address = f"127.0.0.1:{free_port()}"
    message = analyze.refusal(
        "--prometheus", f"http://a:s3cret@{address}", "--query", "up", status=1
    )
    assert address in message
    assert "s3cret" not in message
