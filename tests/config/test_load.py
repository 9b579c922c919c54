import re
from pathlib import Path

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rejuv.config import settings
from rejuv.config.load import load, state_dir
from rejuv.config.parse import parse_toml
from rejuv.config.schema import convert
from rejuv.errors import InputError
from tests.rigs.daemon import rejuv

ROOT = Path(__file__).parents[2]
WEB = '[targets.web]\nname = "web"\n'
TABLES = [
    kind
    for kind in vars(settings).values()
    if isinstance(kind, type) and issubclass(kind, msgspec.Struct)
]
KEYS = sorted({key for kind in TABLES for key in kind.__struct_fields__})


@pytest.fixture
def config(tmp_path):
    return tmp_path / "rejuv.toml"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("intervall = 1", "intervall: unknown key; did you mean 'interval'"),
        ('name = "web"', "name: unknown key; it belongs in targets.NAME"),
        ('[web]\nname = "web"', "web: unknown key; it belongs in targets"),
        ('[targets.web.service]\nname = "web"', 'needs quotes, as in "web.service"'),
        (WEB + "interval = 1", "web.interval: unknown key; it belongs at the top"),
        (WEB + "limit = 1", "it belongs in targets.NAME.signals.NAME"),
        (WEB + "memory.limit = 1", "web.memory: unknown key; it belongs in targets.NAME.signals"),
        (WEB + 'cold.mode = "enforce"', "cold.mode: unknown key; it belongs in targets.NAME"),
        (WEB + "blockers = [{ mode = 1 }]", "[0].mode: unknown key; it belongs in targets.NAME"),
        (WEB + "cooldown = 10s", "text needs quotes"),
        ("interval = 0", "interval: must be at least 1ms"),
        ('listen = "8080"', "listen: expected HOST:PORT"),
        ('mode = "enforced"', "mode: 'enforced' is not valid; did you mean 'enforce'"),
        ("[[targets]]", "targets: expected a table, got a list"),
        ("[targets.web", "not valid TOML"),
        ("[targets.web]", "targets.web: needs a selector"),
        (WEB + "pid = 7", "targets.web.name: cannot be used together with pid"),
        (WEB + "costs.failure = nan", "targets.web.costs.failure: expected"),
        (WEB + "budget.count = 0", "targets.web.budget.count: expected int >= 1"),
        (WEB + 'cooldown = "soon"', "targets.web.cooldown: expected a duration"),
        (WEB + 'signals.memory.limit = "2 gigs"', "targets.web.signals.memory.limit: expected"),
        (WEB + "signals.memroy.limit = 2", "did you mean 'memory'"),
        (WEB + 'cold.command = "reboot now"', "targets.web.cold.command: expected a list"),
        (WEB + 'cold.signal = "STAHP"', "targets.web.cold.signal: expected a signal"),
        (WEB + 'cold.http = "ftp://x"', "targets.web.cold.http: expected a URL"),
        (WEB + "warm.downtime = 1", "targets.web.warm: needs one of"),
        (WEB + 'mode = "enforce"', "targets.web.cold: mode"),
        (WEB + 'policy = "periodic"', "needs period or cron"),
        (WEB + 'period = "1d"', 'targets.web.period: applies only with policy = "periodic"'),
        (WEB + 'policy = "two-level"', "needs a latency or throughput signal"),
        (WEB + 'windows = ["weekends"]', "targets.web.windows: expected a window"),
        (WEB + 'timezone = "Berlin"', "targets.web.timezone: 'Berlin' is not a time zone"),
        (WEB + "blockers = [{}]", "targets.web.blockers[0]: needs one of"),
        ('[targets.a]\ncmdline = "("', "targets.a.cmdline: not a regular expression"),
        ('[targets.a]\ncmdline = "a{99999999999999999999}"', "not a regular expression"),
        ('[targets.a]\nunit = "--force"', "targets.a.unit"),
        ('[targets.a]\npid = 1\ncold.signal = "TERM"', "PID 1 is never signalled"),
        (WEB + 'group = "g"\n[targets.b]\npid = 2\ngroup = "g"\nmax_down = 2', "b.max_down"),
    ],
)
def test_a_mistake_is_named(config, text, message):
    config.write_text(text)
    with pytest.raises(InputError, match=re.escape(message)) as caught:
        load(config)
    assert str(caught.value).startswith(str(config))


@pytest.mark.parametrize("command", ["run", "check", "check --polkit"])
@pytest.mark.parametrize(
    ("text", "message"),
    [
        (None, "No such file"),
        (WEB + 'mode = "enforce"\ncold.command = ["/no/such"]', "targets.web.cold.command"),
    ],
)
def test_the_command_line_gives_one_message_and_status_2(config, command, text, message):
    if text:
        config.write_text(f'state_dir = "state"\nlisten = false\n{text}')
    done = rejuv(*command.split(), "-c", config)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert message in done.stderr


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_any_editors_file_reads_the_same(config, encoding, newline):
    config.write_text('[targets."café"]\npid = 7\n', encoding=encoding, newline=newline)
    assert load(config).targets == {"café": settings.Target(pid=7)}


def test_drop_ins_add_targets_and_nothing_else(config):
    config.write_text(WEB)
    config.with_name("conf.d").mkdir()
    drop_in = config.with_name("conf.d") / "db.toml"
    drop_in.write_text("[targets.db]\npid = 7")
    assert list(load(config).targets) == ["web", "db"]
    for text, message in ((WEB, "already defined in"), ('mode = "enforce"', "may only add")):
        drop_in.write_text(text)
        with pytest.raises(InputError, match=f"db.toml.*{message}"):
            load(config)


def test_an_unreadable_drop_in_folder_is_not_taken_for_an_empty_one(config):
    config.write_text(WEB)
    config.with_name("conf.d").symlink_to("conf.d")
    with pytest.raises(InputError, match=r"cannot read .*conf\.d"):
        load(config)


def test_the_state_folder_is_found_despite_a_mistake_elsewhere(config, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", "/xdg")
    monkeypatch.delenv("STATE_DIRECTORY", raising=False)
    config.write_text("mistake = 1")
    assert state_dir(config) == Path("/xdg/rejuv")
    monkeypatch.setenv("STATE_DIRECTORY", "/first:/second")
    assert state_dir(config) == Path("/first")
    config.write_text('state_dir = "here"')
    assert state_dir(config) == config.parent / "here"
    config.write_text('mode = enforce\nstate_dir = "here"\n[targets.web\nstate_dir = "there"')
    assert state_dir(config) == config.parent / "here"
    config.write_text("state_dir = here")
    with pytest.raises(InputError, match="not valid TOML"):
        state_dir(config)


values = st.recursive(
    st.booleans() | st.integers() | st.floats() | st.text(max_size=8) | st.dates(),
    lambda inner: (
        st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(KEYS), inner, max_size=2)
    ),
    max_leaves=3,
)


@pytest.mark.parametrize(
    "kind", [settings.Settings, settings.Target, settings.Signal, settings.Cold]
)
@given(data=st.data())
def test_any_value_is_taken_or_refused_by_its_key(kind, data):
    key = data.draw(st.sampled_from(kind.__struct_fields__))
    try:
        result = convert({key: data.draw(values)}, kind, "place")
    except InputError as error:
        result = str(error)
    assert isinstance(result, kind) or result.startswith("place")


@pytest.mark.parametrize("part", ["a.", '"a.b" . ', "'#'.", '"\\"".'])
@pytest.mark.parametrize("place", ["{}z = 1", "[{}z]", "x = {{ {}z = 1 }}"])
def test_a_key_too_deep_to_parse_in_time_is_refused(part, place):
    assert parse_toml(place.format(part * 31))
    with pytest.raises(InputError, match="line 3 has a key of more than 32"):
        parse_toml("text = '''\n'''\n" + place.format(part * 20_000))


@pytest.mark.parametrize("form", ['"\\"{}"', "'{}'", '"""\n"{}""""', "'''\n{}'''", "1 # {}"])
def test_dots_in_text_are_no_key(form):
    assert parse_toml("x = " + form.format("a." * 99))["x"]


@pytest.mark.parametrize(
    "example", sorted(ROOT.glob("deploy/examples/*.toml")), ids=lambda p: p.name
)
def test_the_examples_load(example):
    assert load(example).targets


def test_the_manual_names_every_key():
    words = set(re.findall(r"\w+", " ".join(re.findall(r"`[^`\n]+`", manual()))))
    assert [key for key in KEYS if key not in words] == []


def manual():
    return "".join((ROOT / "docs" / page).read_text() for page in ("configuration.md", "fleet.md"))
