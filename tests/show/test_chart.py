"""Charts and their ticks, as XML."""

import math
from xml.etree import ElementTree

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rejuv.show.chart import Axis, Band, Line, Markers, Rules, chart
from rejuv.show.ticks import ticks

MIB = 2**20
#: 2024-01-30 00:00 UTC.
START = 1_706_572_800
KINDS = st.sampled_from(["number", "size", "duration", "date"])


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
