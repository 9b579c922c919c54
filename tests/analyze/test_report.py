"""The report and its charts, in a real browser and as XML."""

import math
from xml.etree import ElementTree

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rejuv.show.chart import Axis, Band, Line, Markers, Rules, chart
from rejuv.show.ticks import ticks
from tests.analyze.histories import AGES, MIB, START, csv_of, ramp
from tests.rigs.browser import PHONE, browser, visit

HOSTILE = "</title><img src=x onerror=alert(1)>&amp;" + "w" * 90
KINDS = st.sampled_from(["number", "size", "duration", "date"])
CLIPPED = """[...document.querySelectorAll('svg.rejuv-chart text')].filter(text => {
    const own = text.getBoundingClientRect(), frame = text.ownerSVGElement.getBoundingClientRect()
    return own.width && (own.left < frame.left - 1 || own.right > frame.right + 1)
}).map(text => text.textContent)"""


def test_the_report_in_a_browser(analyze, tmp_path):
    leak = ramp(200, 20, noise=3, ages=AGES % 100_000) * MIB
    text = csv_of({"pid": AGES // 100_000, "rss_bytes": leak, HOSTILE: ramp(9, 0)})
    path = tmp_path / "report.html"
    assert analyze.run("--limit", "1GiB", "--report", path, text=text).exit_code == 0
    with browser() as chromium, visit(chromium, path.as_uri(), size=PHONE, scheme="dark") as seen:
        page = seen.page
        assert (seen.requests, seen.problems) == ([path.as_uri()], [])
        assert page.locator("img, script").count() == 0
        assert page.inner_text("#s1 h2") == f"{HOSTILE} stable"
        drawn = set(page.locator("#s0 svg text").all_text_contents())
        assert drawn >= {
            "Samples",
            "Floor",
            "90% interval",
            "Restart",
            "Limit",
            "Nightly",
            "Chosen",
        }
        assert page.inner_text("#s0 pre").endswith('limit = "1GiB"\n')
        assert not seen.scrolls_sideways()
        assert page.evaluate(CLIPPED) == []
        background = "getComputedStyle(document.querySelector('svg')).backgroundColor"
        dark = page.evaluate(background)
        page.emulate_media(color_scheme="light")
        assert page.evaluate(background) == "rgb(255, 255, 255)" != dark


def test_a_report_of_lives_shows_their_survival(analyze, tmp_path):
    text = "uptime_h\n" + "".join(f"{hours}\n" for hours in range(90, 110))
    analyze.run("--report", tmp_path / "r.html", text=text)
    assert "Still running" in (tmp_path / "r.html").read_text()


def test_the_report_never_replaces_the_input(analyze, tmp_path):
    (path := tmp_path / "h.csv").write_text(text := csv_of({"fds": ramp(9, 0)}))
    assert "overwrite" in analyze.refusal(path, "--report", path)
    assert "cannot write" in analyze.refusal(path, "--report", tmp_path / "no/r.html", status=1)
    assert path.read_text() == text


@pytest.mark.parametrize(
    ("low", "high", "kind", "log", "labels"),
    [
        (0, 0.35, "number", False, "0|0.1|0.2|0.3"),
        (0, 1000 * MIB, "size", False, "0|500 MiB|1000 MiB"),
        (0, 86400, "duration", False, "0|6h|12h|18h|24h"),
        (START, START + 86400, "date", False, "Jan 30|06:00|12:00|18:00|Jan 31"),
        (START, START + 4e7, "date", False, "Jul|2025"),
        (0.5, 2000, "number", True, "1|10|100|1000"),
    ],
)
def test_ticks(low, high, kind, log, labels):
    assert "|".join(label for _, label in ticks(low, high, kind, most=4, log=log)) == labels


@given(st.lists(st.tuples(st.floats(), st.floats()), max_size=5), KINDS, st.booleans(), st.text())
@settings(max_examples=100)
def test_any_data_makes_a_valid_chart(points, kind, log, label):
    x, y = [point[0] for point in points], [point[1] for point in points]
    layers = [Line(label, x, y), Band("", x, y, x), Markers("", x, y), Rules("", x, y)]
    axis = Axis(label, kind, log)
    for path in ElementTree.fromstring(chart(label, axis, axis, layers)).iterfind(".//{*}path"):
        assert not {"n", "e"} & set(path.get("d"))  # as in nan, inf and 1e+99


def test_a_long_line_is_thinned_but_keeps_its_spike_and_its_gap():
    y = [0.0] * 20_000
    y[777], y[9000] = 1, math.nan
    svg = chart("", Axis(), Axis(low=0, high=1), [Line("", range(len(y)), y)])
    path = ElementTree.fromstring(svg).find(".//{*}path").get("d")
    assert (path.count(",0.0"), path.count("M")) == (1, 2)
    assert len(svg) < 20_000
