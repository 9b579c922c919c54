"""Comparing snapshots, and lives, on made-up figures."""

import random

import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rejuv.diagnosis import mappings
from rejuv.diagnosis.evidence import Evidence, Snapshot, Source, Table, Tally, thinned, thread_name
from rejuv.diagnosis.finding import finding, most_telling
from rejuv.diagnosis.leads import leads
from rejuv.diagnosis.wording import first_line
from rejuv.show.diagnosis import report
from rejuv.store.records import Ending, Life

MIB = 1 << 20
RAMP = [0, 1, 2, 3, 4]


def evidence(requests=None, limits=None, life="", final=False, **sources):
    """Snapshots 100 s apart, from each source's columns."""
    count = len(next(iter(next(iter(sources.values())).values())))
    snapshots = [
        Snapshot(
            at=1e9 + 100 * i,
            clock=100.0 * (i + 1),
            requests=requests[i] if requests else None,
            tables={
                Source(source): Table({kind: values[i] for kind, values in columns.items()})
                for source, columns in sources.items()
            },
        )
        for i in range(count)
    ]
    names = {"target": "web", "life": life, "identity": life}
    return Evidence(**names, started=0.0, limits=limits or {}, snapshots=snapshots, final=final)


def times(step, start=0):
    return [start + step * i for i in RAMP]


def order(**given):
    return [lead.what for lead in leads(evidence(**given))]


def test_steady_growth_goes_before_a_larger_burst_and_a_small_step_is_nothing():
    columns = {"leak": times(25), "burst": [90, 80, 95, 85, 400], "step": [0, 0, 30, 30, 30]}
    found = leads(evidence(descriptors=columns | {"large": [1000] * 5}))
    assert [(lead.what, lead.steady) for lead in found] == [("leak", True), ("burst", False)]


def test_what_is_nearer_its_limit_goes_first():
    both = {"descriptors": {"pipes": times(10)}, "mappings": {"the heap": times(8 * MIB)}}
    assert order(**both, limits={"memory": 64 * MIB, "fds": 1024}) == ["the heap", "pipes"]
    assert order(**both, limits={"memory": 4096 * MIB, "fds": 64}) == ["pipes", "the heap"]


def test_threads_go_before_the_memory_that_they_account_for_and_no_other():
    limits, threads = {"memory": 512 * MIB}, {"named w": times(10)}
    assert (
        order(threads=threads, mappings={"the heap": times(9 * MIB)}, limits=limits)[0] == "named w"
    )
    assert (
        order(threads=threads, mappings={"the heap": times(90 * MIB)}, limits=limits)[0]
        == "the heap"
    )


def test_pages_of_files_count_for_little_and_the_allocators_kinds_count_as_one():
    columns = {"mapped files": times(100 * MIB), "the heap": times(3 * MIB)}
    first, second = leads(evidence(mappings=columns | {"anonymous mappings": times(5 * MIB)}))
    assert (first.what, first.growth) == ("anonymous mappings and the heap", 32 * MIB)
    assert second.what == "mapped files"


def test_a_class_of_the_service_goes_before_the_arrays_only_if_it_keeps_pace():
    heap = {"byte[]": times(10 * MIB)}
    for sessions, first in ((500, "app.Session"), (10, "byte[]")):
        instances = {"byte[]": times(5000), "app.Session": times(sessions)}
        assert (
            order(heap=heap, instances=instances, mappings={"the heap": times(20 * MIB)})[0]
            == first
        )


@pytest.mark.parametrize(
    ("requests", "grown", "verdict", "ending"),
    [
        (
            [0, 100, 5100, 5200, 9200],
            [0, 100, 5100, 5200, 9200],
            "requests",
            "about 2 KiB a request",
        ),
        ([0, 100, 5100, 5200, 9200], times(2300), "time", "in the heap"),
        (times(2300), times(2300), None, "about 2 KiB a request"),
        ([0, 100, 5100, 10, 9200], times(2300), None, "in the heap"),
        ([7] * 5, times(2300), None, "in the heap"),
    ],
)
def test_what_it_grows_with(requests, grown, verdict, ending):
    seen = evidence(requests, mappings={"the heap": [2048 * each for each in grown]})
    assert leads(seen)[0].grows_with == verdict
    assert first_line(seen, leads(seen)).endswith(ending)


def test_a_kind_that_had_no_room_in_a_table_is_not_taken_to_be_new():
    tables = []
    for last in (999, 1001):
        tally = Tally(most_kinds=3)
        for kind, amount in zip("abcd", (1000, 1000, 1000, last), strict=True):
            tally.add(kind, amount)
        tables.append(tally.table())
    seen = evidence(threads={"a": [0, 0]})
    for snapshot, table in zip(seen.snapshots, tables, strict=True):
        snapshot.tables[Source.THREADS] = table
    assert ["d" in table.amounts for table in tables] == [False, True]
    assert leads(seen) == []


_COLUMNS = st.dictionaries(
    st.text(max_size=5),
    st.lists(st.integers(0, 1 << 40), min_size=4, max_size=4),
    min_size=1,
    max_size=3,
)


@settings(max_examples=40)
@given(
    st.dictionaries(st.sampled_from(list(Source)), _COLUMNS, min_size=1, max_size=4),
    st.lists(st.integers(0, 10**9), min_size=4, max_size=4).map(sorted),
)
def test_any_figures_give_a_few_leads_that_grew_and_a_printable_report(sources, requests):
    found = finding("web", evidence(requests, **sources), [], {})
    assert len(found.leads) <= 5
    assert all(lead.growth == lead.last - lead.first > 0 for lead in found.leads)
    assert all(line.isprintable() for line in report(found, 80))
    assert msgspec.json.decode(msgspec.json.encode(found), type=type(found)) == found


@given(st.lists(st.floats(0, 1e6), min_size=1, unique=True))
def test_thinning_keeps_both_ends(clocks):
    kept = [each.clock for each in thinned(Snapshot(at=0, clock=clock) for clock in clocks)]
    assert (kept[0], kept[-1], len(kept)) == (min(clocks), max(clocks), min(len(clocks), 8))


@pytest.mark.parametrize(
    ("name", "told"),
    [
        ("pool-12-thread-3", "pool-N-thread-N"),
        ("job-3fa85f64-5717-4562-b3fc-2c963f66afa6", "job-N"),
        ("fetch https://me:secret@db/", "fetch https"),
        ("read /home/ann", "read"),
        ("conn 10.0.0.7", "conn N.N.N.N"),
        ("\x1b[H", r"\xNb[H"),
    ],
)
def test_a_threads_name_loses_its_numbers_and_whatever_may_be_private(name, told):
    assert thread_name(name) == told


def test_each_kind_of_mapping():
    def mapping(start, size, access, name="", pss=0, more=""):
        return (
            f"{start:x}-{start + size:x} {access} 00000000 00:00 0   {name}\nPss: {pss} kB\n{more}"
        )

    arena, stack = 0x7F0004000000, 0x7F1000001000
    smaps = [
        mapping(0xC0000000, 64 * MIB, "rw-p", pss=10, more="LazyFree: 4 kB\nSwapPss: 1 kB\n"),
        mapping(0x550000000000, MIB, "rw-p", "[heap]", 2, "Pss_Dirty: 2 kB\n"),
        mapping(arena, MIB, "rw-p", pss=3),
        mapping(arena + MIB, 63 * MIB, "---p"),
        mapping(stack - 4096, 4096, "---p"),
        mapping(stack, 8 * MIB, "rw-p", pss=4),
        mapping(0x7F2000000000, MIB, "rw-s", "/dev/shm/a b", 5),
        mapping(0x7F3000000000, MIB, "rw-p", "/srv/index", 14, "Anonymous: 6 kB\n"),
    ]
    memory = Tally()
    mappings.count("".join(smaps).encode().splitlines(keepends=True), memory, Tally())
    assert {kind: size >> 10 for kind, size in memory.amounts.items()} == {
        "anonymous mappings": 7,
        "the heap": 2,
        "malloc arenas": 3,
        "thread stacks": 4,
        "shared memory": 5,
        "private copies of mapped files": 6,
        "mapped files": 8,
    }
    assert memory.table().places["shared memory"] == {"/dev/shm/a b": 5 << 10}


def history(*shapes):
    """Lives of (descriptors leaked a second, seconds, ending, requests a second), and readings."""
    lives, readings, noise, at = [], {}, random.Random(1), 1e9
    for number, (rate, age, ending, load) in enumerate(shapes):
        lives.append(Life(id=str(number), target="web", at=at, age=age, ending=ending))
        ages = [age * i / 100 for i in range(101)]
        readings[str(number)] = {
            "fds": [(at + t, min(t, 20) * 10 + rate * t + noise.randrange(20)) for t in ages],
            "requests": [(at + t, load * t) for t in ages],
        }
        at += age
    return lives, readings


LEAK = {"requests": times(1000), "descriptors": {"pipes": times(100)}}
LEAKING, HEALTHY = (1, 500, Ending.REJUVENATED, 10), (0, 9000, Ending.STOPPED, 10)


def test_the_deploys_that_brought_a_leak_and_cured_it():
    lives, readings = history(HEALTHY, LEAKING, LEAKING, (1, 450, Ending.STOPPED, 10), HEALTHY)
    found = finding("web", evidence(life="2", **LEAK), lives, readings)
    began, cured = found.onset.began, found.onset.cured
    assert (began.started_at, began.after, found.onset.lives) == (lives[1].at, "stopped", 3)
    assert (cured.started_at, cured.after, cured.healthy_seconds) == (lives[4].at, "stopped", 9000)
    text = " ".join(report(found, 500))
    assert text.count("after a restart from outside, such as a deploy") == 2
    assert "It is gone since" in text


@pytest.mark.parametrize("later", [[(0, 60, None, 10)], [(0, 9000, None, 0)], [HEALTHY, LEAKING]])
def test_a_short_life_an_idle_one_and_a_relapse_are_no_cure(later):
    lives, readings = history(LEAKING, *later)
    onset = finding("web", evidence(life="0", **LEAK), lives, readings).onset
    assert (onset.began, onset.cured, onset.lives) == (None, None, 1)


def test_lives_whose_readings_are_gone_count_by_their_first_lines():
    lives, _ = history(HEALTHY, LEAKING, LEAKING)
    lives[1].finding = "descriptors: +9 pipes"
    onset = finding("web", evidence(life="2", **LEAK), lives, {}).onset
    assert (onset.first_seen_at, onset.lives, onset.began) == (lives[1].at, 2, None)


def test_the_life_that_was_seen_to_its_end_is_shown_and_a_warm_up_never():
    lives, _ = history(LEAKING, (1, 100, None, 10))
    ended, under_way = evidence(life="0", final=True, **LEAK), evidence(life="1", **LEAK)
    assert most_telling([under_way], lives) is None
    lives[1].finding = "descriptors: +9 pipes"
    assert most_telling([under_way], lives) is under_way
    assert most_telling([ended, under_way], lives) is ended
    under_way.final = True
    assert most_telling([ended, under_way], lives) is under_way
