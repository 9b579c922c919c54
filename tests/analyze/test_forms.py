"""One known series, written in every form, is read back the same."""

import contextlib

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from rejuv.errors import InputError
from tests.analyze.forms import FORMS, recording
from tests.analyze.histories import START, read

USED = 200_000 + 3600 * np.arange(48)
ROWS = recording(START, 3600, USED)


def named(history, name):
    return next(series for series in history.series if series.name == name)


def saved(content, encoding, newline):
    if isinstance(content, bytes):
        return content
    return content.replace("\n", newline).encode(encoding)


@given(
    # From 2002 to 2030.
    start=st.integers(1_010_000_000, 1_900_000_000),
    step=st.sampled_from([1, 10, 600, 3600, 6 * 3600]),
    growth=st.integers(4000, 50_000),
    seed=st.integers(0, 2**32),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
)
@settings(max_examples=12, phases=[Phase.generate])
def test_every_form_gives_back_the_slope(start, step, growth, seed, encoding, newline):
    used = 200_000 + growth * np.arange(40) + np.random.default_rng(seed).integers(0, 2000, 40)
    slope = np.polyfit(step * np.arange(40), used, 1)[0]
    for name, form in FORMS.items():
        history = read(saved(form.write(recording(start, step, used)), encoding, newline))
        series = named(history, form.column)
        times = series.times - series.times[0]
        assert (history.form, series.restarts or ()) == (form.source, ()), name
        assert times == pytest.approx(step * np.arange(40), abs=0.01), name
        assert np.polyfit(times, series.values, 1)[0] == pytest.approx(slope * form.scale, 0.01), (
            name
        )
        # sar's 03/04/26 may be either day, and a note says which was taken.
        if series.dated and "--date-order" not in str(history.notes):
            assert series.times[0] == pytest.approx(start, abs=0.01, rel=0), name


@pytest.mark.parametrize("name", FORMS)
def test_the_leak_is_found_in_every_form(analyze, unpriced, name):
    form = FORMS[name]
    found = analyze.series(text=saved(form.write(ROWS), "utf-8", "\n"))[form.column]
    assert (found["verdict"], found["falling"]) == ("aging", form.scale < 0)
    assert found["slope_per_second"] == pytest.approx(form.scale, rel=0.02)
    assert found["unit"] == ("bytes" if abs(form.scale) == 1024 else None)
    assert found["summary"].startswith(
        f"Read from {form.source}: 48 samples over 1d23h, every 1h, "
    )


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("pidstat in Japanese", "cp932"),
        ("pidstat in Japanese", "euc_jp"),
        ("VmRSS", "euc_jp"),
        ("date above values", "cp1251"),
        ("date above values", "koi8_r"),
        ("csv with date's times", "cp1252"),
    ],
)
def test_dates_tell_the_code_page(name, encoding):
    form = FORMS[name]
    series = named(read(form.write(ROWS).encode(encoding)), form.column)
    assert series.times.tolist() == [at.timestamp() for at, _ in ROWS]


TEXTS = [text for form in FORMS.values() if isinstance(text := form.write(ROWS[:12]), str)]
SCRAPS = ["", "\n", " ", ",", "-", "0", "x", '"', ":", "9" * 400, "1e999", "²", "\x1b[", "null"]


@given(st.sampled_from(TEXTS), st.data())
@settings(max_examples=200, phases=[Phase.generate])
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_damaged_file_gives_ordered_finite_samples_or_a_refusal(text, data):
    for _ in range(3):
        start = data.draw(st.integers(0, len(text)))
        end = start + data.draw(st.sampled_from([0, 1, 5, 50, len(text)]))
        text = text[:start] + data.draw(st.sampled_from(SCRAPS)) + text[end:]
    with contextlib.suppress(InputError):
        for series in read(text).series:
            assert np.all(np.diff(series.times) > 0)
            assert np.all(np.isfinite(series.values))
