import io
import json
import math
import tomllib
from pathlib import Path
from xml.etree import ElementTree

import pytest
from click.testing import CliRunner

from rejuv.cli import rejuv
from rejuv.offline.plan.progress import progress_on
from tests.rigs import manual
from tests.rigs.wait import wait_for

EXAMPLES = Path(__file__).parents[2] / "deploy/plans"
VECTORS = [
    pytest.param(case, id=f"{path.stem}: {case['name']}")
    for path in sorted(Path(__file__).with_name("vectors").glob("*.json"))
    for case in json.loads(path.read_text())
]
UNIT = {"aging_rate": 1, "failure_rate": 1, "recovery_rate": 1, "rejuvenation_rate": 1}


def plan(*arguments, text=None):
    return CliRunner().invoke(rejuv, ["plan", *map(str, arguments)], text, catch_exceptions=False)


def solved(text):
    result = plan("-", "--json", text=text)
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout, parse_constant=pytest.fail)


def example(name, **changes):
    """An example file as JSON. A change to None removes the key."""
    keys = tomllib.loads((EXAMPLES / f"{name}.toml").read_text()) | changes
    return json.dumps({key: value for key, value in keys.items() if value is not None})


@pytest.mark.parametrize("case", VECTORS)
def test_vector(case):
    found = solved(json.dumps(case["input"]))
    for key, expected in case["expected"].items():
        if key in ("limit", "decisions", "warm_count", "period"):
            assert found[key] == expected
        else:
            assert found[key] == pytest.approx(expected, rel=case["relative_tolerance"], abs=0), key


@pytest.mark.parametrize(
    ("name", "changes", "says", "draws"),
    [
        ("control-limit", {}, "Rejuvenate on reaching level 3 or above", "best limit: 3"),
        ("control-limit", {"recovery_cost": 0, "running_cost": 0}, "Never rejuvenate", "never"),
        ("control-limit", {"value_iteration": True}, "Value iteration converged", "Cost by"),
        (
            "control-limit",
            {"rates": [[0, 1, 1, 0], [0, 0, 0, 9], [0, 0, 0, 1e-4]], "running_cost": 0},
            "at these levels only: 1.",
            "decision table",
        ),
        ("two-level", {}, "3 warm, then one cold", "best: 3 warm"),
        ("two-level", {"threshold": None}, "0.397768, the best threshold", "best: 3 warm"),
        ("two-level", {"decay": 0}, "Never rejuvenate", "never rejuvenate"),
        ("two-level", {"restore": 1}, "always warm", "cold only"),
        ("dttt", {}, "Rejuvenate at age 88", "steepest line"),
        ("dttt", {"failures": []}, "Never rejuvenate: up to age 144", "best age: never"),
        ("dttt", {"recovery_cost": 1}, "a failure costs no more", "best age: never"),
        (
            "dttt",
            {"failures": None, "censored": None, "onset_pmf": [0, 0, 1], "failure_pmf": [0, 1]},
            "Rejuvenate at age 2",
            "best age: 2",
        ),
        ("transactions", {"policy": "I"}, "Rejuvenate at age 91", "best: 91"),
        ("transactions", {"policy": "I", "threshold": 50}, "rejuvenates at age 50", "given: 50"),
        ("transactions", {"policy": "IV", "capacity": 5000}, "are approximate", "completions"),
        ("transactions", {"policy": "I", "rejuvenation_time": 900}, "Never rejuvenate", "never"),
        ("redundancy", {}, "needs a trigger rate of 0.05877", "as given"),
        ("redundancy", {"target_availability": 1}, "No trigger rate reaches", "target"),
        ("redundancy", {"units": [UNIT | {"aging_rate": 0}], "common_rate": 0}, "is up 100", "Un"),
    ],
)
def test_explains_and_draws(name, changes, says, draws, tmp_path):
    result = plan("-", "--plot", tmp_path / "out.svg", text=example(name, **changes))
    assert says in " ".join(result.stdout.split())
    assert draws in " ".join(ElementTree.parse(tmp_path / "out.svg").getroot().itertext())


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("dttt", {"model": None}, "model: this key is required"),
        ("dttt", {"model": "dtt"}, "did you mean 'dttt'?"),
        ("dttt", {"failure": [1]}, "failure: unknown key; did you mean 'failures'?"),
        ("dttt", {"failures": [1, math.nan]}, "failures[1]: must be a finite number"),
        ("dttt", {"failures": [], "censored": []}, "failures: needs a life"),
        ("dttt", {"pmf": [0, 1]}, "pmf: give exactly one of"),
        ("dttt", {"onset_pmf": [1]}, "failure_pmf: a life in two stages"),
        ("dttt", {"failures": None, "censored": None, "pmf": [0, 0.5]}, "pmf: probabilities"),
        ("dttt", {"recovery_time": -1}, "recovery_time: must be"),
        ("control-limit", {"rates": [[0, -1]]}, "rates[0][1]: must not be negative"),
        ("control-limit", {"rates": [[0, 1, 0], [0, 0, 0]]}, "rates[1]: level 1 has no way out"),
        ("control-limit", {"rates": [[0, 1, 0], [1, 0, 1]]}, "rates[1][0]: must be 0"),
        ("control-limit", {"rates": [[0, 1, 0], [0, 1]]}, "rates: must hold numbers, in rows"),
        ("control-limit", {"rates": [[0, 1], [0, 0]]}, "rates: 2 rows need 3 columns"),
        ("control-limit", {"rates": [[0]] * 1001}, "rates: must have 1 to 1,000 levels"),
        ("control-limit", {"running_cost": [1]}, "running_cost: needs one number for each"),
        ("control-limit", {"recovery_cost": math.inf}, "recovery_cost: must be a finite"),
        ("control-limit", {"recovery_cost": "high"}, "recovery_cost: expected float"),
        ("two-level", {"restore": 1.5}, "restore: must be at most 1"),
        ("two-level", {"decay": None}, "decay: give exactly one"),
        ("two-level", {"floor": 0.5}, "threshold: 0.3 is below the floor"),
        (
            "two-level",
            {"decay": None, "performance_curve": [[0, 1], [1, 0.2], [2, 0.3]]},
            "performance_curve[2]: performance must not rise",
        ),
        ("transactions", {"arrival_rate": 0}, "arrival_rate: must be above 0"),
        ("transactions", {"slowest_service_rate": 13}, "slowest_service_rate: must be at most 12"),
        ("transactions", {"capacity": 10**12}, "capacity: must be from 1 to"),
        ("transactions", {"capacity": 5000, "method": "exact"}, "capacity: is above 1,000"),
        ("transactions", {"policy": "V"}, "policy: 'V' is not valid"),
        ("transactions", {"policy": "III", "threshold": 2.5}, "threshold: policy III counts"),
        ("transactions", {"policy": "I", "max_response_time": 0.01}, "max_response_time: no "),
        ("transactions", {"threshold": 5, "max_response_time": 1}, "max_response_time: limits"),
        ("redundancy", {"units": [UNIT | {"recovery_rate": 0}]}, "units[0].recovery_rate: must"),
        ("redundancy", {"units": [UNIT] * 3}, "units: give one or two"),
        ("redundancy", {"needed": 4}, "needed: must be from 1 to 3"),
        ("redundancy", {"replicas": 3000}, "replicas: gives more than"),
        ("redundancy", {"common_rate": [1, 1, 1, 1]}, "common_rate: must be one rate"),
        ("redundancy", {"times": [-1]}, "times[0]: must not be negative"),
    ],
)
def test_refuses_and_names_the_key(name, changes, message):
    result = plan("-", text=example(name, **changes))
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b'{"model": "dttt",}', "not valid JSON"),
        (b'{"decay": 1, "decay": 2}', "'decay' is given twice"),
        (b"model = dttt", "not valid TOML"),
        (b"# caf\xe9", "line 1 is not UTF-8"),
        (b"", "model: this key is required"),
    ],
)
def test_refuses_a_broken_file(data, message):
    result = plan("-", text=data)
    assert result.exit_code == 2
    assert message in result.stderr


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_reads_files_saved_on_windows(encoding):
    toml = (EXAMPLES / "two-level.toml").read_text()
    for text in (toml, "\n" + example("two-level")):
        assert solved(text.replace("\n", "\r\n").encode(encoding)) == solved(toml)


def test_a_json_file_holds_one_object(tmp_path):
    (tmp_path / "many.json").write_text(f"[{example('dttt')}]")
    assert "a plan is one JSON object" in plan(tmp_path / "many.json").stderr


def test_paths_that_cannot_work(tmp_path):
    good = EXAMPLES / "dttt.toml"
    assert "cannot read" in plan(tmp_path / "absent.toml").stderr
    assert "must end in .svg" in plan(good, "--plot", tmp_path / "out.png").stderr
    assert "no folder" in plan(good, "--plot", tmp_path / "absent/out.svg").stderr
    (tmp_path / "taken.svg").mkdir()
    result = plan(good, "--plot", tmp_path / "taken.svg")
    assert (result.exit_code, "cannot write" in result.stderr) == (1, True)
    assert "Rejuvenate at age 88" in result.stdout


def test_only_a_long_solve_shows_progress():
    stream = io.StringIO()
    with progress_on(stream, quiet_seconds=1000) as progress:
        progress("quick")
    assert stream.getvalue() == ""
    with progress_on(stream, quiet_seconds=0.01) as progress:
        progress("policy IV, at 411")
        wait_for(lambda: "policy IV, at 411\n" in stream.getvalue(), "a line of progress")


def test_the_manuals_plan_gives_the_answer_that_it_quotes(tmp_path):
    (tmp_path / "crashes.toml").write_text(manual.blocks("docs/models.md")[0])
    quoted = manual.section("docs/models.md").partition('The answer begins "')[2].partition('"')[0]
    assert quoted
    assert plan(tmp_path / "crashes.toml").stdout.startswith(quoted)
