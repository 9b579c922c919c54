"""Pages come from the Python client where it can make them, and go through a real server."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, generate_latest

from rejuv.config.parse import parse_target
from rejuv.config.series import parse_selector
from rejuv.config.settings import Scrape
from rejuv.errors import InputError
from rejuv.sense import probes
from rejuv.sense.metrics.distribution import interpolate
from rejuv.sense.metrics.page import MetricError, Page
from rejuv.sense.metrics.reader import SignalReader
from tests.rigs.server import reply, serving

MIB = 1 << 20


def reader(signal, metric=None, **options):
    one = SignalReader(signal, Scrape("http://unused", metric, **options))

    def read(page):
        content = page.encode() if isinstance(page, str) else generate_latest(page)
        return one.read(Page(content, "/metrics"))

    return read


def app(name="http_request_duration_seconds"):
    registry = CollectorRegistry()
    return registry, Histogram(name, "", ["route"], registry=registry, buckets=(0.1, 0.2, 0.4))


def test_a_histogram_gives_the_mean_since_the_last_scrape():
    registry, durations = app()
    latency = reader("latency", "http_request_duration_seconds")
    assert latency(registry) is None, "it has no series before the first request"
    durations.labels("/a").observe(9)
    assert latency(registry).value == 9
    durations.labels("/a").observe(0.1)
    durations.labels("/new").observe(0.3)
    durations.labels("/metrics").observe(5)
    assert latency(registry).value == pytest.approx(0.2)
    assert latency(registry) is None
    assert reader("requests")(registry).value == 3


def test_a_reset_is_a_gap_even_where_the_new_counts_are_higher():
    def page(count, total, start):
        return f"x_count {count}\nx_sum {total}\nprocess_start_time_seconds {start}\n"

    latency = reader("latency", "x")
    pages = [(10, 1, 5), (20, 3, 5), (2, 1, 5), (4, 2, 5), (50, 5, 99), (60, 6, 99)]
    readings = [latency(page(*numbers)) for numbers in pages]
    assert [one and one.value for one in readings] == [None, 0.2, None, 0.5, None, 0.1]


def test_a_quantile_comes_from_the_buckets_filled_since_the_last_scrape():
    registry, durations = app("took_milliseconds")
    latency = reader("latency", "took_milliseconds", quantile=0.75)
    for _ in range(100):
        durations.labels("/a").observe(0.05)
    latency(registry)
    for route, value in (("/a", 0.15), ("/b", 0.15), ("/a", 0.3), ("/b", 0.3)):
        durations.labels(route).observe(value)
    assert latency(registry).value == pytest.approx(0.3e-3)


@given(st.lists(st.floats(0.001, 10), min_size=1, max_size=50), st.floats(0.01, 1))
def test_a_quantile_lies_in_the_bucket_of_the_true_one(values, quantile):
    bounds = [0.0, 0.1, 1.0, 2.5, 10.0]
    buckets = {bound: sum(value <= bound for value in values) for bound in [*bounds[1:], math.inf]}
    true = sorted(values)[math.ceil(quantile * len(values)) - 1]
    upper = next(bound for bound in bounds if bound >= true)
    assert bounds[bounds.index(upper) - 1] <= interpolate(buckets, quantile) <= upper + 1e-9


def test_a_summary_gives_its_mean_or_one_of_its_own_quantiles():
    def page(count):
        return (
            '# TYPE rpc summary\nrpc{quantile="0.5"} 0.1\nrpc{quantile="0.99"} 0.7\n'
            f"rpc_sum {count / 4}\nrpc_count {count}\n"
        )

    mean, tail, other = (reader("latency", "rpc", quantile=q) for q in (None, 0.99, 0.9))
    assert [read(page(4)) for read in (mean, tail, other)] == [None] * 3
    assert (mean(page(8)).value, tail(page(8)).value, tail(page(8))) == (0.25, 0.7, None)
    with pytest.raises(MetricError, match=r"choose 0\.5 or 0\.99"):
        other(page(8))
    assert reader("latency", "rpc", labels={"quantile": "0.5"})(page(8)).value == 0.1


@pytest.mark.parametrize("signal", ["latency", "heap", "anything"])
@pytest.mark.parametrize("metric", ["took_sum", "took_count", "took_bucket", "served_total"])
def test_a_counter_is_reported_unless_it_counts_requests(signal, metric):
    registry, durations = app("took")
    durations.labels("/").observe(1)
    Counter("served", "", registry=registry).inc()
    with pytest.raises(MetricError, match="is a counter"):
        reader(signal, metric)(registry)
    assert reader("requests", metric)(registry).value == 1


def test_a_gauge_is_read_whatever_its_name_ends_in():
    registry = CollectorRegistry()
    for name in ("handles_total", "thread_count"):
        Gauge(name, "", registry=registry).set(7)
        assert reader("handles", name)(registry).value == 7


@pytest.mark.parametrize(
    ("selector", "total"),
    [
        ("x", 7),
        ('x{a="b"}', 3),
        ("x { a = 'b' , c != `d`, }", 2),
        ('x{a=~"b|e.*"}', 7),
        ('x{a!~"b"}', 4),
        ('x{c=""}', 6),
        (r'x{a="e\",}"}', 4),
    ],
)
def test_selectors_choose_series_as_in_promql(selector, total):
    page = 'x{a="b",c="d"} 1\nx{a="b"} 2\r\nx{a="e\\",}"} 4 1700000000\nxy 8\n'
    assert reader("items", selector)(page).value == total


@pytest.mark.parametrize("metric", ["x{a=b}", 'x{a="b"', 'sum(x{a="b"})', 'x{a=~"("}', '{a="b"}'])
def test_a_bad_selector_is_refused_with_its_key(metric):
    text = f"targets.t.signals.s.scrape = {{ url = 'http://h', metric = '{metric}' }}"
    with pytest.raises(InputError, match=r"signals\.s\.scrape\.metric: "):
        parse_target(text, "t")


@given(st.text('x{}=~!",\\ a(', max_size=20))
def test_any_selector_is_parsed_or_refused(text):
    try:
        assert parse_selector(text).name in text
    except ValueError:
        assert "{" in text


@given(st.binary(max_size=40) | st.text('{}=",\\ \tax1.#\n', max_size=30).map(str.encode))
def test_any_page_gives_a_number_or_an_error_that_names_the_metric(rest):
    try:
        reading = SignalReader("s", Scrape("http://unused", "items")).read(Page(b"items" + rest))
        result = reading.value if reading else 0.0
    except MetricError as error:
        result = str(error)
    assert math.isfinite(result) if isinstance(result, float) else "items" in result


def test_a_limit_can_come_from_another_series():
    read = reader("pool", 'used{id="a"}', limit_metric='most{id="a"}')
    assert read('used{id="a"} 3\nmost{id="a"} 10\nmost{id="b"} 5\n') == (3, 10, "most")
    assert read('used{id="a"} 3\nmost{id="a"} -1\n') == (3, None, None)
    with pytest.raises(MetricError, match="most, for the limit"):
        read('used{id="a"} 3\n')


def jvm_page(used, most, label, pools):
    return "".join(
        f'{used}{{{label}="{pool}"}} {now * MIB}\n{most}{{{label}="{pool}"}} {limit * MIB}\n'
        for pool, (now, limit) in pools.items()
    )


@pytest.mark.parametrize(
    "names",
    [
        ("jvm_memory_used_bytes", "jvm_memory_max_bytes", "id"),
        ("jvm_memory_pool_used_bytes", "jvm_memory_pool_max_bytes", "pool"),
        ("jvm_memory_pool_bytes_used", "jvm_memory_pool_bytes_max", "pool"),
    ],
)
def test_a_jvms_heap_is_known_under_each_clients_names(names):
    g1 = {"G1 Eden Space": (50, -1), "G1 Old Gen": (20, 128), "Metaspace": (9, 64)}
    serial = {"Eden Space": (30, 34), "Survivor Space": (1, 4), "Tenured Gen": (20, 85)}
    assert reader("heap")(jvm_page(*names, g1))[:2] == (20 * MIB, 128 * MIB)
    assert reader("heap")(jvm_page(*names, serial))[:2] == (20 * MIB, 119 * MIB)
    assert reader("metaspace")(jvm_page(*names, g1))[:2] == (9 * MIB, 64 * MIB)


def read_all(page, *lines):
    with serving(reply(page)) as server:
        text = "\n".join(["[targets.t]", f'scrape = "{server.url}/metrics"', *lines])
        found = probes.probes_for("t", parse_target(text, "t"), since_start=True)
        readings = {name: probe() for name, probe in found.items()}
    return {name: one[:2] for name, one in readings.items() if one}, len(server.requests)


def test_one_url_is_enough_and_is_fetched_once(monkeypatch):
    monkeypatch.setattr(probes, "_SHARED_FOR_SECONDS", 600)
    page = (
        "process_open_fds 12\nprocess_max_fds 1024\nnodejs_heap_size_used_bytes 5000\n"
        "http_request_duration_seconds_sum 2\nhttp_request_duration_seconds_count 4\n"
    )
    service = {"latency": (0.5, None), "requests": (4, None)}
    assert read_all(page) == (service | {"fds": (12, 1024), "heap": (5000, None)}, 1)
    assert read_all(page, "pid = 5") == (service, 1), "the built-in signals have limits"
    assert "heap" in read_all(page, "pid = 5", "signals.heap.limit = '1GiB'")[0]


def test_a_url_that_gives_no_metrics_is_reported():
    with pytest.raises(probes.ProbeError, match="no metrics"):
        read_all("<html>Welcome</html>")


def test_an_endpoint_that_is_down_is_one_problem():
    with serving(reply("", 503)) as server:
        found = probes.probes_for("t", parse_target(f'targets.t.scrape = "{server.url}"', "t"))
        with pytest.raises(probes.ProbeError, match="503"):
            found.pop("metrics page")()
        assert {probe() for probe in found.values()} == {None}


@pytest.mark.parametrize(
    ("signal", "table", "in_bytes"),
    [
        ("heap", "{}", True),
        ("heap", "{ command = ['percent'], limit = 100 }", False),
        ("heap", "{ command = ['used'], limit = '1GiB' }", True),
        ("heap", "{ scrape.url = 'http://h' }", True),
        ("cache", "{ scrape = { url = 'http://h', metric = 'cache_bytes' } }", True),
        ("cache", "{ scrape = { url = 'http://h', metric = 'cache_items' } }", False),
        ("cache", "{ promql = { url = 'http://h', query = 'sum(a_bytes{p=\"/\"})' } }", True),
        ("cache", "{ promql = { url = 'http://h', query = 'a_bytes / b_bytes' } }", False),
        ("fds", "{ limit = 1048576 }", False),
    ],
)
def test_which_signals_are_bytes(signal, table, in_bytes):
    assert parse_target(f"targets.t.signals.{signal} = {table}", "t").is_size(signal) is in_bytes
