"""Files as people save them give the same samples as clean ones, or a message that says why not."""

import gzip
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rejuv.errors import InputError
from rejuv.offline.plan.file import solve
from rejuv.offline.recordings import delimited, source, uptime_table
from rejuv.offline.recordings.files import read_path
from rejuv.offline.recordings.model import Hints
from tests.analyze.histories import MIB, START, read

TIMES = START + 3 * 3600.0 * np.arange(40)
VALUES = 900.5 + 12.25 * np.arange(40)
ROWS = [f"{at:.0f},{value}" for at, value in zip(TIMES, VALUES, strict=True)]
CLEAN = "\n".join(["time,rss", *ROWS, ""])


def table(when=lambda at: f"{at:.0f}", what=str, separator=",", header=("time", "rss")):
    rows = [header, *((when(at), what(value)) for at, value in zip(TIMES, VALUES, strict=True))]
    return "".join(separator.join(row) + "\n" for row in rows)


def written(form, hours=0):
    zone = timezone(timedelta(hours=hours))
    return lambda at: datetime.fromtimestamp(at, zone).strftime(form)


def german(value):
    return f"{value:,.2f}".translate(str.maketrans(",.", ".,"))


def check(history, scale=1):
    (series,) = history.series
    assert series.times == pytest.approx(TIMES, abs=1e-3)
    assert series.values == pytest.approx(VALUES * scale)


SAME = {
    "bom and crlf": "\ufeff" + CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r").rstrip(),
    "excel unicode": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "windows text": ("Größe\n" + CLEAN).encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "title": "Memory, March 2024\n\nExported,2024-03-01\nRows,40\n\n" + CLEAN,
    "units row": CLEAN.replace("rss\n", "rss\n(s),\n"),
    "group row": "When,What\n" + CLEAN,
    "no header": "\n".join(ROWS),
    "empty rows": CLEAN.replace("\n", "\n\n,\n  \n"),
    "total row": CLEAN + "Total,45575\n",
    "cut short": CLEAN + "17070",
    "comments": "# by cron\n" + CLEAN + "# end\n",
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "quoted": table(lambda at: f'"{at:.0f}"', lambda value: f' "{value}"'),
    "reversed": "\n".join(["time,rss", *ROWS[::-1]]),
    "joined twice": CLEAN + "\ufeff" + CLEAN,
    "markdown": "| time | rss |\n|---|---|\n"
    + "".join(f"|{r.replace(',', ' | ')}|\n" for r in ROWS),
    "pandas index": ",time,rss\n" + "".join(f"{at},{row}\n" for at, row in enumerate(ROWS)),
    "spaces": table(written("%F %T"), separator="  "),
    "date output": table(written("%a %b %e %T UTC %Y"), separator=" "),
    "date and clock": table(written("%F,%T"), header=("Date", "Time", "rss")),
    "decimal comma": table(what=lambda value: str(value).replace(".", ","), separator=";"),
    "grouped points": table(what=german, separator="\t"),
    "grouped commas": table(what=lambda value: f'"{value:,}"'),
    "grouped spaces": table(what=lambda value: german(value).replace(".", "\xa0"), separator=";"),
    "exponents": table(what=lambda value: f"{value:.8E}"),
    "milliseconds": table(lambda at: f"{at * 1000:.0f}"),
    "nanoseconds": table(lambda at: f"{at * 1e9:.0f}"),
    "serial dates": table(lambda at: f"{at / 86400 + 25569:.8f}"),
    "short numbers": table(what=lambda v: f"{v / 1000} K" if v > 1000 else str(v)),
    "dates kept as text": table(written('="%F %T"')),
    "used of a limit": table(what=lambda value: f"{value}B / 2GiB"),
    "octets": table(what=lambda value: f"{value / 1024} Kio"),
    "labelled numbers": table(what=lambda value: f"{value} conns"),
}


@pytest.mark.parametrize("name", SAME)
def test_the_same_table_saved_another_way(name):
    check(read(SAME[name]))


@pytest.mark.parametrize(
    ("form", "hours"),
    [
        ("%FT%TZ", 0),
        ("%FT%T.%f%z", -5),
        ("%F %T+05:30", 5.5),
        ("%F %T,000", 0),
        ("%F %T CET", 1),
        ("%F %T +0100 CET", 1),
        ("%Y/%m/%d %H:%M", 0),
        ("%d/%m/%Y %T", 0),
        ("%-m/%-d/%Y, %-I:%M:%S %p", 0),
        ("%-m/%-d/%y %-H:%M", 0),
        ("%d.%m.%Y %T", 0),
        ("%d %b %Y %T", 0),
        ("%B %-d, %Y at %-I:%M %p", 0),
        ("%b %-d, %Y @ %T.000", 0),
        ("%a, %d %b %Y %T GMT", 0),
        ("%a %b %d %Y %T GMT+0200 (Eastern European Time)", 2),
        ("%d/%b/%Y:%T %z", 1),
        ("%d-%b-%y %T", 0),
        ("%Y%m%dT%H%M%SZ", 0),
        ("%Y%m%d%H%M%S", 0),
        ("%F_%H-%M-%S", 0),
        ("%Y年%m月%d日 %T", 0),
    ],
)
def test_date_spellings(form, hours):
    check(read(table(written(form, hours), separator="\t")))


@pytest.mark.parametrize(
    ("name", "what", "scale"),
    [
        ("rss", lambda v: f"{v} MiB" if v < 1024 else f"{v / 1024} GiB", MIB),
        ("rss", lambda v: f"{v} MB" if v < 1000 else f"{v / 1000} GB", 1e6),
        ("RES", lambda v: f"{v}Mi", MIB),
        ("memory", lambda v: f"{v}m", MIB),
        ("heap_after_mib", str, MIB),
        ("usedMiB", str, MIB),
        ("VmRSS (kB)", str, 1024),
        ("latency_ms", str, 1e-3),
        ("latency_min", str, 1),
        ("kB_rd/s", str, 1),
        ("p99", lambda v: f"{v} ms" if v < 1000 else f"{v / 1000} s", 1e-3),
    ],
)
def test_units(name, what, scale):
    check(read(table(what=what, header=("Time", name))), scale)


@pytest.mark.parametrize(
    ("text", "flag", "hint", "times", "values"),
    [
        ("time;n\n0;1.234\n5;1.250\n", "--decimal", {"decimal": ","}, 5, [1234, 1250]),
        ("time\tn\n0\t1,234\n5\t1,250\n", "--decimal", {"decimal": ","}, 5, [1.234, 1.25]),
        (
            "date,n\n01/02/2024,1\n02/02/2024,2\n",
            "--date-order",
            {"date_order": "dmy"},
            86400,
            [1, 2],
        ),
        ("time,n\n45000,1\n45001,2\n", "--time-unit", {"time_unit": "d"}, 86400, [1, 2]),
        ("rss\n1\n2\n", "--interval", {"interval": 10}, 10, [1, 2]),
        ("x,n\n3,1\n4,2\n", "--time-column", {"time_column": "x"}, 1, [1, 2]),
        ("t,n\n0,1 KiB\n1,2\n", "--unit", {"unit": "b"}, 1, [1024, 2]),
    ],
)
def test_what_is_ambiguous_names_the_flag_that_settles_it(text, flag, hint, times, values):
    with pytest.raises(InputError, match=flag):
        read(text)
    (series,) = read(text, **hint).series
    assert (np.ptp(series.times), series.values.tolist()) == (times, values)


@pytest.mark.parametrize("form", ["%d/%m/%Y %T", "%m/%d/%Y %T"])
def test_day_and_month_are_told_apart_by_the_gaps_they_would_leave(form):
    history = read(table(lambda at: written(form)(at + 35 * 86400)))
    assert history.series[0].times == pytest.approx(TIMES + 35 * 86400)
    assert "--date-order" in history.notes[0]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no rows"),
        ("time,rss\n", "no rows"),
        (b"PK\x03\x04rest", "save the sheet as CSV"),
        (bytes(range(256)) * 9, "not text"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:40], "damaged"),
        (table(what=lambda value: f"{value:,}"), "line 11 has 3 cells"),
        (CLEAN.replace("900.5", '"900.5'), "line 2 has a quote"),
        (table(what=lambda value: f"{value} {'MiB' if value < 1000 else 'ms'}"), "mixes units"),
        (table(written("%d Brumaire %Y %T")), "line 2.* is not a time"),
    ],
)
def test_refusals_name_the_cause(content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


def test_gaps_are_skipped_and_a_stray_word_is_reported():
    gaps = ["", "null", "NaN", "+Inf", "-", "#N/A", "about 5"]
    history = read(CLEAN + "".join(f"{START + 1 + at},{gap}\n" for at, gap in enumerate(gaps)))
    check(history)
    assert history.notes == ["Skipped 'about 5' (line 48, column 'rss'), which is not a number."]


def test_blocks_meet_without_a_loss_and_keep_their_line_numbers(monkeypatch):
    monkeypatch.setattr(delimited, "_BLOCK", 50)
    rows = [row + (',"two\nlines"' if at % 9 == 0 else ",x") for at, row in enumerate(ROWS)]
    history = read("\n".join(["time,rss,note", *rows, f"{START + 1},oops,x"]))
    check(history)
    assert "line 47" in history.notes[0]


@pytest.mark.parametrize(
    "text",
    [
        "Time,a,b\n1,1,5\n2,2,\n3,,6\n",
        "Series;Time;Value\na;1;1\na;2;2\nb;1;5\nb;3;6\n",
        "time,zone,value\n1,a,1\n1,b,5\n2,a,2\n3,b,6\n",
        "Time,a\n1,1\n2,2\n\nTime,b\n1,5\n3,6\n",
        "Time,a,Time,b\n1,1,1,5\n2,2,3,6\n",
    ],
)
def test_several_series(text):
    found = {s.name: (s.times.tolist(), s.values.tolist()) for s in read(text).series}
    assert found == {"a": ([1, 2], [1, 2]), "b": ([1, 3], [5, 6])}


def test_a_mistyped_label_or_a_total_makes_no_series_of_its_own():
    rows = [f"{row},{'WEB' if at == 3 else 'web'}" for at, row in enumerate(ROWS)]
    check(read("\n".join(["time,rss,host", *rows, ",45575,Total"])))


def test_a_clock_runs_on_past_midnight():
    (series,) = read(table(written("%T"))).series
    assert series.times == pytest.approx(TIMES - START)


@pytest.mark.parametrize("uptime", ["{}", "{}s", "0-00:00:{:02}", "0:00:{:02}"])
def test_an_uptime_that_starts_again_is_a_restart(uptime):
    ages = [*range(0, 50, 5), *range(0, 30, 5)]
    rows = (f"{uptime.format(age)},{at}" for at, age in enumerate(ages))
    (series,) = read("\n".join(["uptime,fds", *rows])).series
    assert (series.times.tolist(), series.restarts) == (list(range(0, 80, 5)), (50,))


def test_shuffled_uptimes_are_only_sorted():
    ages = np.random.default_rng(0).permutation(50)
    (series,) = read("uptime_h,fds\n" + "".join(f"{age},{age}\n" for age in ages)).series
    assert (series.restarts, (series.times / 3600).tolist()) == (None, series.values.tolist())


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(source.LARGEST + 1)
    with pytest.raises(InputError, match="limit of 1 GiB"):
        read_path(tmp_path / "huge.csv", Hints())


def test_a_small_archive_cannot_unpack_past_the_limit(monkeypatch):
    monkeypatch.setattr(source, "LARGEST", 10_000)
    with pytest.raises(InputError, match="larger than the limit"):
        read(gzip.compress(CLEAN.encode() * 100))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (gzip.compress(b"1,1\n" * 1001, mtime=0), "limit of 1,000 lines"),
        (b"1,1\r" * 1001, "limit of 1,000 lines"),
        (b"time,n\n" + b"1," * MIB * 2, "line 2 is longer than the limit of 1 MiB"),
        (b"time" + b",n" * 60_000 + b"\n1" + b",1" * 60_000, "at most 5,000 series"),
        (b"uptime\n" + b"5\n" * 101, "more than 100 lives"),
    ],
    ids=["packed lines", "lines", "one line", "columns", "lives"],
)
def test_what_is_too_large_is_refused_by_its_limit(monkeypatch, content, cause):
    monkeypatch.setattr(source, "MOST_LINES", 1000)
    monkeypatch.setattr(source, "LONGEST_LINE", MIB)
    monkeypatch.setattr(uptime_table, "MOST_LIVES", 100)
    with pytest.raises(InputError, match=cause):
        read(content)


def test_a_lack_of_memory_is_a_refusal(analyze, monkeypatch):
    monkeypatch.setattr(delimited, "read_tables", lambda *_: bytes(2**62))
    assert "not enough memory" in analyze.refusal(text=CLEAN)


def test_a_header_of_any_length_keeps_its_last_name():
    header = ",".join(f"{'n' * 500}{at}" for at in range(300))
    assert read(f"time,{header}\n0{',1' * 300}\n").series[-1].name.endswith("n299")


@given(
    st.lists(st.datetimes(datetime(1990, 1, 1), datetime(2090, 1, 1)), min_size=1, max_size=6),
    st.sampled_from(["T", " "]),
)
@settings(max_examples=60)
def test_any_iso_time_is_read_back(moments, separator):
    text = "time,n\n" + "".join(f"{moment.isoformat(separator)},1\n" for moment in moments)
    expected = sorted({moment.replace(tzinfo=UTC).timestamp() for moment in moments})
    assert read(text).series[0].times == pytest.approx(expected, abs=1e-5, rel=0)


PIECES = [*',;\t \n\n\n"-.:#', "time", "uptime", "failed", "pid", "1", "25", "0", "1e999", "MiB"]
PIECES += ["2024-01-30", "31/01/24", "10:00", str(START), "null", "é", "\0", "time,rss\n", "1,2\n"]


@given(st.lists(st.sampled_from(PIECES), max_size=40).map("".join))
@settings(max_examples=250)
@pytest.mark.filterwarnings("error")
def test_any_text_gives_ordered_finite_samples_or_a_refusal(text):
    try:
        history = read(text)
    except InputError:
        return
    for series in history.series:
        assert np.all(np.diff(series.times) > 0)
        assert np.all(np.isfinite(series.values))


def test_a_plan_with_too_many_numbers_is_refused_before_it_is_parsed():
    with pytest.raises(InputError, match="too many numbers"):
        solve(b'model = "dttt"\nfailures = [' + b"1," * 3_000_000, progress=None)
