"""What each tool's reader knows, on output of the real tools and on their awkward cases."""

import re
from pathlib import Path

import numpy as np
import pytest

from rejuv.errors import InputError
from tests.analyze import forms
from tests.analyze.forms import FORMS, TOTAL, date, lines, recording, workbook
from tests.analyze.histories import AGES, MIB, START, csv_of, ramp, read

pytestmark = pytest.mark.usefixtures("unpriced")
SAMPLES = Path(__file__).with_name("samples") / "tools"
ROWS = recording(START, 3600, 200_000 + 3600 * np.arange(48))
JVM = 500 * 1024
DAY = 86400


def by_name(text, **hints):
    return {series.name: series for series in read(text, **hints).series}


@pytest.mark.parametrize(
    ("file", "name", "slope", "limit"),
    [
        ("top.de.txt", "web: RES", MIB, None),
        ("top.de.txt", "java: RES", JVM, None),
        ("pidstat-colour.txt", "RSS (KiB)", MIB, None),
        ("pidstat.ko.txt", "RSS (KiB)", MIB, None),
        ("ps-u.de.txt", "RSS", MIB, None),
        ("vmrss.ja.txt", "VmRSS", MIB, None),
        ("date-rss.ko.txt", "value", 1024, None),
        ("mprof.dat", "MEM", MIB, None),
        ("book.xlsx", "RSS (MiB)", MIB, None),
        ("book.xls", "RSS (MiB)", MIB, None),
        ("jstat-gc.txt", "OU", JVM, 87 * MIB),
        ("gc-g1.log", "heap after GC", JVM, 96 * MIB),
        ("gc-shenandoah.log", "heap after GC", JVM, 96 * MIB),
        ("gc-z.log", "heap after GC", JVM, None),
    ],
)
def test_real_output_shows_the_leak_that_was_there(analyze, file, name, slope, limit):
    found = analyze.series(SAMPLES / file, "--column", name)[name]
    assert found["verdict"] == "aging"
    assert found["slope_per_second"] == pytest.approx(slope, rel=0.15)
    assert found["limit"] == (limit and pytest.approx(limit, rel=0.05))


def test_real_views_of_one_host_agree():
    sar, sadf, free, vmstat = (
        by_name((SAMPLES / name).read_bytes())
        for name in ("sar.en_US.txt", "sadf-d.txt", "free-m.txt", "vmstat-t.txt")
    )
    assert sar["kbavail"].times.tolist() == sadf["kbavail"].times.tolist()
    assert sar["kbavail"].values.tolist() == sadf["kbavail"].values.tolist()
    for other in (free["free"], vmstat["free"]):
        assert other.times[0] == pytest.approx(sar["kbmemfree"].times[0], abs=2, rel=0)
        assert other.values[0] == pytest.approx(sar["kbmemfree"].values[0], rel=0.01)


def test_a_detailed_gc_log_gives_the_whole_heap_and_its_stated_maximum():
    text = (SAMPLES / "gc-parallel.log").read_text()
    (heap,) = read(text).series
    after = re.findall(r"Pause Young .*->(\d+)M", text)
    assert ((heap.values / MIB).tolist(), heap.capacity) == (list(map(int, after)), 96 * MIB)


def test_the_counters_of_a_healthy_jvm_are_not_aging(analyze):
    found = analyze.series(SAMPLES / "jstat-gcutil-healthy.txt")
    assert [name for name, one in found.items() if "Not judged" not in one["summary"]] == ["O"]
    assert (found["O"]["verdict"], found["O"]["limit"]) == ("stable", 100)
    said = analyze.run(SAMPLES / "jstat-gcutil-healthy.txt").stdout
    assert "Not judged: S0, S1, E, M, CCS, YGC, YGCT" in said


def test_a_cache_is_judged_only_when_asked_for(analyze):
    text = "00:00:00 kbmemfree kbcached\n" + lines(lambda at, k: f"{at:%T} 900 {k}")(ROWS)
    assert analyze.series(text=text)["kbcached"]["verdict"] == "insufficient-data"
    assert analyze.only("--column", "kbcached", text=text)["verdict"] == "aging"


@pytest.mark.parametrize(("cached", "verdict"), [(1, "insufficient-data"), (0.2, "aging")])
def test_free_memory_that_the_page_cache_took_is_no_leak(analyze, cached, verdict):
    rows = lines(lambda at, k: f"{at:%T} {400_000 - k} {k} {cached * k:.0f}")(ROWS)
    found = analyze.series(
        text="00:00:00 kbmemfree kbmemused kbcached kbslab\n" + rows.replace("\n", " 9\n")
    )
    assert (found["kbmemfree"]["verdict"], found["kbmemused"]["verdict"]) == (verdict, verdict)


@pytest.mark.parametrize("name", ["unified GC log", "Parallel GC log", "jstat"])
def test_a_second_jvm_in_the_log_is_a_restart(name):
    form = FORMS[name]
    heap = by_name(form.write(ROWS[:30]) + form.write(ROWS[30:]))[form.column]
    assert len(heap.times) == 48
    assert heap.restarts == (heap.times[30],)


def test_rotated_gc_logs_may_be_joined_in_any_order():
    logged = forms.unified(ROWS).splitlines(keepends=True)
    (heap,) = read("".join(logged[61:] + logged[:61])).series
    assert (heap.restarts, len(heap.times)) == ((), 48)


def test_a_heap_that_still_grows_has_no_limit():
    log = forms.since(lambda age, k: f"{age:.3f}: [GC {k + 9}K->{k}K({2 * k}K), 0.01 secs]")
    assert read(log(ROWS)).series[0].capacity is None
    assert (
        read(f"CommandLine flags: -XX:MaxHeapSize={2**30}\n{log(ROWS)}").series[0].capacity == 2**30
    )


@pytest.mark.parametrize(("name", "column"), [("docker stats", "memory"), ("free -m", "used")])
def test_a_tool_that_prints_the_limit_gives_a_forecast(analyze, name, column):
    found = analyze.series(text=FORMS[name].write(ROWS))[column]
    assert found["exhaustion_in_seconds"] == pytest.approx(TOTAL - ROWS[-1][1], rel=0.02)


def test_the_agent_needs_no_command_or_limit_to_read_a_jvms_heap(analyze):
    assert "signals" not in analyze.only(text=forms.unified(ROWS))["config"]
    limited = analyze.only("--limit", "4GiB", text=forms.unified(ROWS))["config"]
    assert limited.endswith('signals.heap]\nlimit = "4GiB"\n')


def test_top_counts_days_by_the_hosts_uptime():
    rows = recording(START, 3 * DAY - 60, range(9000, 9010))
    assert np.diff(by_name(FORMS["top"].write(rows))["RES"].times).tolist() == [3 * DAY - 60] * 9


def test_daily_sar_reports_keep_their_own_dates():
    days = [recording(START + day * DAY + 9 * 3600, 3600, range(8)) for day in (3, 4, 7)]
    for order in ("%m/%d/%y", "%d/%m/%y"):
        series = by_name("".join(map(forms.sar(order, "%T"), days)))["kbavail"]
        assert series.times.tolist() == [at.timestamp() for day in days for at, _ in day]


def test_ps_tells_lives_from_workers():
    def frame(at, k):
        return f"{date(at)}\nPID RSS CMD\n{10 + at.day} {k} web\n7 700 worker\n8 800 worker"

    found = by_name(lines(frame)(ROWS))
    assert found.keys() == {"web: RSS", "worker 7: RSS", "worker 8: RSS"}
    assert (found["web: RSS"].restarts, found["worker 7: RSS"].restarts) == ((START + DAY,), ())


def test_perfmon_takes_restarts_from_the_process_id_and_drops_the_time_between():
    def row(at, k):
        pid, size = (0, 0) if at.hour == 23 else (at.day, k)
        return f'"{at:%m/%d/%Y %T}.000","{pid}","{size}","{9000 - k // 1024}","{k}"'

    counters = [r"Process(w)\ID Process", r"Process(w)\Handle Count", r"Memory\Available MBytes"]
    paths = [rf"\\10.0.0.1\{name}" for name in (*counters, r"Memory\Page Faults/sec")]
    handles, available, faults = read(
        lines(row, f"(PDH-CSV 4.0) (UTC)(0),{','.join(paths)}\n")(ROWS)
    ).series
    assert (handles.restarts, handles.values.min()) == ((START + DAY,), 200_000)
    assert (available.values[0], faults.role) == ((9000 - 195) * MIB, "context")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (forms.VMSTAT_HEADER + "\n" + "1 " * 17, "from vmstat.*--interval.*vmstat -t"),
        ("OC OU YGC YGCT\n9.0 5.0 1 0.1\n", "from jstat.*--interval.*jstat -t"),
        ("web-1 5m 195Mi\n", "from kubectl top.*--interval"),
        ("[1.0s][info][gc,phases] GC(0) Other: 0.3ms\n" * 3, "GC log gives no size of the heap"),
        ('<?xml version="1.0"?>\n<verbosegc version="1">', "OpenJ9"),
        ("gc 1 @0.012s 2%: 0.01+0.3+0.01 ms clock, 4->4->1 MB\n" * 3, "gctrace"),
        (b"\x96\xd5\x75\x21" + bytes(99), "sadf -d"),
        ('{"MetricDataResults": [{"Values": 5}]}', "JSON is damaged.*Values"),
        ("ms,rss\n" + "".join(f"{at * 37 % 100},{at}\n" for at in range(50)), "--time-column"),
        ("".join(f"4242 {at}\n" for at in range(50)), "--time-column"),
        (workbook([["just a title"]]), "sheet 'Sheet1': there are no rows"),
        (workbook({"A1": 1, "XFD1048576": 2}), "workbook.*save the sheet as CSV"),
    ],
    ids=lambda value: value[:20] if isinstance(value, str) else "bytes",
)
def test_refusals_name_the_form_and_the_way_out(text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_an_interval_counts_samples_and_not_lines():
    found = by_name("NAME CPU(cores) MEMORY(bytes)\na 5m 1Mi\nb 5m 2Mi\n" * 3, interval=60)
    assert found["b: memory"].times.tolist() == [0, 60, 120]


def test_lines_that_are_not_the_tools_are_reported():
    history = read(FORMS["mprof"].write(ROWS) + "MEM 4")
    assert history.notes == ["Skipped 1 other or incomplete line, from line 50."]


def test_each_sheet_of_a_workbook_is_read():
    sheet = [("time", "fds"), (0, 1), (5, 2)]
    assert by_name(workbook(sheet, [], sheet)).keys() == {"Sheet1: fds", "Sheet3: fds"}


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("ns,ts,n\n" + "".join(f"{at * 37 % 99},{at},1\n" for at in range(9)), "n"),
        ("TIME PID RSS\n" + "".join(f"00:00:0{at} 7 1\n" for at in range(9)), "RSS"),
        ("ELAPSED RSS\n" + "".join(f"00:00:0{at} 1\n" for at in range(9)), "RSS"),
        ("".join(f"2024-01-30 00:00:0{at} {START + at} 5\n" for at in range(9)), "column 4"),
    ],
    ids=["a fraction of a second", "ps's headings", "ps's uptime", "the time twice"],
)
def test_a_table_is_timed_by_the_column_that_keeps_time(text, name):
    (series,) = read(text).series
    assert (series.name, np.ptp(series.times)) == (name, 8)


@pytest.mark.parametrize(
    ("name", "slope"),
    [
        ("FreeableMemory", -1),
        ("kbavail", -1024),
        ("kbmemfree", -1024),
        ("MBfsfree", -MIB),
    ],
)
def test_what_runs_out_is_known_in_any_table(analyze, name, slope):
    found = analyze.only(text=csv_of({name: ramp(1e8, -1e6)}))
    assert (found["verdict"], found["unit"], found["limit"]) == ("aging", "bytes", 0)
    assert found["slope_per_second"] == pytest.approx(slope * 1e6 / 3600, rel=0.02)


def test_a_steady_fall_under_an_unknown_name_is_not_passed_in_silence(analyze):
    assert "--falling" in analyze.only(text=csv_of({"tokens": ramp(900, -8, 1)}))["summary"]
    assert "--falling" not in analyze.only(text=csv_of({"tokens": ramp(900, 0, 1)}))["summary"]


def test_m_is_minutes_only_among_durations():
    found = by_name("time,cpu,p99\n0,5m,30s\n1,7m,2m\n")
    assert (found["cpu"].values.tolist(), found["p99"].values.tolist()) == ([5, 7], [30, 120])


def test_the_summary_begins_with_what_was_read(analyze):
    text = csv_of({"rss_kb": ramp(9, 0), "net_in_bytes_sec": ramp(9, 0)}, ages=AGES**1.1)
    sized, rate = (one["summary"] for one in analyze.series(text=text).values())
    assert sized.startswith("Read from a table: 300 samples over 6d23h, about every 34m")
    assert (", in KiB. " in sized, ", as plain numbers. " in rate) == (True, True)


def test_the_unit_may_stand_in_the_column_that_names_each_row():
    rows = "".join(f"{at},Heap (MB),1,4\n{at},Cache (KB),2,4\n" for at in range(3))
    found = {name: one.values[0] for name, one in by_name("t,metric,mean,fds\n" + rows).items()}
    assert (found["Heap (MB): mean"], found["Cache (KB): mean"]) == (MIB, 2048)
    assert found["Heap (MB): fds"] == 4


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("sadf -d", lambda text: text.replace(";", ",")),
        ("sadf -d", lambda text: re.sub(r"[^;\n]+", r'"\g<0>"', text)),
        ("CloudWatch console", lambda text: text.replace(",", ";").replace("\n", ";\n")),
        ("dotnet-counters", lambda text: text.replace(" Set", "\xa0Set", 1) + "Total,,,,9\n"),
        ("docker stats --format", lambda text: re.sub(r"[^,\n]+", r'"\g<0>"', text)),
    ],
)
def test_an_export_that_went_through_a_spreadsheet(name, change):
    text, column = FORMS[name].write(ROWS), FORMS[name].column
    clean, changed = by_name(text)[column], by_name(change(text))[column]
    assert (changed.values.tolist(), changed.role) == (clean.values.tolist(), "gauge")
