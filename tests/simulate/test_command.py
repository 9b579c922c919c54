import json
import re
from pathlib import Path

import pytest
from click.testing import CliRunner

from rejuv.cli import rejuv
from rejuv.offline.simulate.catalog import load_scenario, parse_scenario, world_names

MEMORY = "[resources.memory]\nfresh = 1\nlimit = 9\n"


def simulate(*arguments):
    return CliRunner().invoke(rejuv, ["simulate", *map(str, arguments)], catch_exceptions=False)


def scores(*arguments):
    (world,) = json.loads(simulate(*arguments, "--json").stdout)["worlds"]
    return {score["policy"]: score for score in world["policies"]}


def test_the_real_controller_is_compared_with_every_rival():
    result = simulate("leak", "healthy-cache", "--days", 4, "--seeds", 2)
    assert (result.exit_code, result.stderr) == (0, "")
    assert max(map(len, result.stdout.splitlines())) <= 80
    assert re.search(r"^never +6,000 +75.00 +1.00 +0 +0 +99.9132%$", result.stdout, re.M)
    assert re.search(r"^auto costs [\d.]+ \+/- [\d.]+ times as much as", result.stdout, re.M)
    assert "the best rival, never, costs nothing" in result.stdout


def test_a_rule_in_the_target_table_runs_beside_auto(tmp_path):
    file = tmp_path / "mine.toml"
    file.write_text(MEMORY + "[target]\npolicy = 'periodic'\nperiod = '5h'")
    found = scores(file, "--days", 1, "--seeds", 1)
    assert (found["periodic"]["cold_restarts"], found["auto"]["cold_restarts"]) == (4, 0)


def test_every_world_is_listed_and_runs():
    listing = simulate("--list").stdout.splitlines()
    assert [line.split()[0] for line in listing] == world_names()
    assert max(map(len, listing)) <= 80
    result = simulate("all", "--policy", "never", "--seeds", 1, "--json")
    costs = {w["world"]: w["policies"][0]["cost"] for w in json.loads(result.stdout)["worlds"]}
    assert list(costs) == world_names()
    assert {name for name, cost in costs.items() if not cost} == {
        "healthy-cache",
        "healthy-cache-gc",
        "healthy-sawtooth",
    }


def test_a_shown_world_runs_as_a_file_even_from_windows(tmp_path):
    file = tmp_path / "mine.toml"
    text = simulate("--show", "leak-spikes").stdout
    file.write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    options = ("--policy", "threshold-80", "--days", 30)
    assert scores(file, *options) == scores("leak-spikes", *options)


def test_a_run_is_fixed_by_its_own_seed():
    options = ("leak-varying", "--policy", "never")
    three = scores(*options, "--seeds", 3)["never"]["cost_by_seed"]
    assert len(set(three)) == 3
    assert scores(*options, "--seeds", 1, "--seed", 2)["never"]["cost_by_seed"] == three[2:]


def test_the_manual_names_every_world_and_its_example_is_valid():
    manual = (Path(__file__).parents[2] / "docs/simulate.md").read_text()
    assert [name for name in world_names() if f"`{name}`" not in manual] == []
    (example,) = re.findall(r"```toml\n(.*?)```", manual, re.S)
    assert parse_scenario(example).resources


def test_a_description_cannot_drive_the_terminal(tmp_path):
    file = tmp_path / "mine.toml"
    file.write_text('description = "a\\u001b]0;b\\u0007"\n' + MEMORY)
    assert load_scenario(str(file)).description.startswith("a\x1b")
    assert not {"\x1b", "\x07"} & set(simulate(file, "--policy", "never").stdout)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "nothing to simulate"),
        ("interval = ", "not valid TOML"),
        ("version = 2\n" + MEMORY, "version: 2 is not valid"),
        (MEMORY + "exhaust_in = 5", "memory.exhaust_in: unknown key; did you mean 'exhausts_in'?"),
        (MEMORY + "exhausts_in = 'soon'", "memory.exhausts_in: expected a duration"),
        (MEMORY + "variation = nan", "memory.variation: expected float >= 0"),
        (MEMORY + "cache = { size = 8, fills_in = 1 }", "memory.limit: must be above fresh"),
        (MEMORY + "follows_load = 1", "memory.follows_load: needs a [load] table"),
        (MEMORY.replace("memory", "latency"), "resources.latency: this name has a fixed meaning"),
        (MEMORY + "[target]\npolicy = 'atuo'", "target.policy: 'atuo' is not valid"),
        (MEMORY + "[target]\nsignals = 3", "target.signals: expected a table"),
        (MEMORY + "[target.warm]", "target.warm: needs a [warm] table"),
        (MEMORY + "[[deploys]]\nat = 5\n[[deploys]]\nat = 5", "deploys[1].at: must be later"),
        ("interval = '1s'\n" + MEMORY, "interval: 10,368,000 events in one run are too many"),
        (MEMORY + "sawtooth = { size = 1, every = 1 }", "sawtooth.every: 10,368,000 events"),
    ],
)
def test_a_bad_scenario_gets_one_message(tmp_path, text, message):
    file = tmp_path / "bad.toml"
    file.write_text(text)
    result = simulate(file)
    assert (result.exit_code, result.stdout) == (2, "")
    (line,) = result.stderr.splitlines()
    assert line.startswith(f"rejuv: {file}: ")
    assert message in line


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["leak", "leek"], "no world or file named 'leek'; did you mean 'leak'?"),
        (["--show", "leek"], "no world named 'leek'"),
        (["--show", "leak", "--json"], "does not go with --json"),
        (["leak", "--list"], "only one of them"),
        (["absent.toml"], "cannot read absent.toml: No such file"),
        (["."], "cannot read .: Is a directory"),
        (["--policy", "nighty"], "did you mean 'nightly'?"),
        (["--policy", "periodic"], '"periodic" needs period or cron'),
        (["--days", "nan"], "--days must be between"),
        (["--days", "0"], "--days must be between"),
    ],
)
def test_bad_arguments_get_one_message(arguments, message):
    result = simulate(*arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    (line,) = result.stderr.splitlines()
    assert message in line
