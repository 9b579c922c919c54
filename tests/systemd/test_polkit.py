"""The rule is run by Duktape, the engine in polkit."""

import fnmatch
import itertools
import json

import pytest

from rejuv.act import polkit
from rejuv.act.polkit import rule
from rejuv.config.parse import parse_toml
from rejuv.config.schema import convert
from rejuv.config.settings import Settings
from tests.rigs import fetch

MANAGE = "org.freedesktop.systemd1.manage-units"
VERBS = ("start", "stop", "restart", "try-restart", "reload", "kill", "reload-or-try-restart")
POLKIT = """
var polkit = {Result: {YES: "yes", NOT_HANDLED: null}, addRule: function (f) { this.rule = f; }};
%s
print(JSON.stringify(%s.map(function (asked) {
    var action = {id: asked.id, lookup: function (key) { return asked[key]; }};
    return polkit.rule(action, {user: asked.user || "rejuv"}) === "yes";
})));
"""


def rule_for(text, mode="enforce"):
    return rule(convert(parse_toml(f'mode = "{mode}"\n{text}'), Settings))


@pytest.fixture
def answers(tmp_path):
    environment = fetch.debian_environment(fetch.debian("duktape"))

    def answers(text, questions):
        script = tmp_path / "rule.js"
        script.write_text(POLKIT % (rule_for(text), json.dumps(questions)))
        return json.loads(fetch.run("duk", script, env=environment))

    return answers


@pytest.fixture
def allowed(answers):
    def allowed(text, *units):
        pairs = list(itertools.product(units, VERBS))
        questions = [{"id": MANAGE, "unit": unit, "verb": verb} for unit, verb in pairs]
        return set(itertools.compress(pairs, answers(text, questions)))

    return allowed


def test_exactly_the_configured_units_and_verbs_are_allowed(allowed):
    text = """
    targets.web = { unit = "web", warm.command = ["/bin/systemctl", "force-reload", "web"] }
    targets.db = { unit = "db.service", cold.command = ["systemctl", "kill", "-s", "HUP", "db"] }
    targets.old = { name = "old", cold.command = ["systemctl", "-q", "restart", "old", "b.socket"] }
    targets.advised = { unit = "advised", mode = "advise" }
    targets.mine = { unit = "mine", user = true }
    targets.far = { name = "far", cold.command = ["systemctl", "-H", "far", "restart", "far"] }
    """
    names = ("web", "web2", "db", "old", "HUP", "advised", "mine", "far")
    units = [f"{name}.service" for name in names]
    assert allowed(text, *units, "b.socket") == {
        *(("web.service", verb) for verb in ("try-restart", "start", "reload-or-try-restart")),
        *(("db.service", "kill"), ("old.service", "restart"), ("b.socket", "restart")),
    }


def test_no_other_user_or_action_is_allowed(answers):
    ours = {"id": MANAGE, "unit": "web.service", "verb": "start"}
    reboot = {"id": "org.freedesktop.login1.reboot"}
    questions = [ours, ours | {"user": "nobody"}, {"id": MANAGE}, reboot]
    assert answers('targets.web.unit = "web"', questions) == [True, False, False, False]
    rebooting = "targets.host = { host = true, cold.reboot = true }"
    assert answers(rebooting, questions) == [False, False, False, True]


@pytest.mark.parametrize("pattern", ["w@*", "w@?", "w@[1-3]", "w@[!1]", r"w@a\x2d*", "w@[", "w.*"])
def test_a_pattern_allows_what_it_matches(allowed, pattern):
    names = ("w@1", "w@4", "w@12", r"w@a\x2db", "w@a-b", "aw@1", "w@[", "w.x", "wxx")
    units = [*(f"{name}.service" for name in names), "w@1.socket", "w@1.service.mount"]
    found = {unit for unit, _ in allowed(f"targets.w.unit = '{pattern}'", *units)}
    assert found == set(fnmatch.filter(units, f"{pattern}.service"))


@pytest.mark.parametrize("name", ['a" || true || "', "a\u2028b{0}", '*/"(|\n'])
def test_a_name_stays_text(allowed, name):
    text = f'targets.a = {{ name = "a", cold.command = {json.dumps(["systemctl", "stop", name])} }}'
    assert allowed(text, "web.service", f"{name}.service") == {(f"{name}.service", "stop")}


def test_advice_needs_no_rule():
    assert rule_for('targets.web.unit = "web"', mode="advise") is None


def test_the_shipped_example_is_the_rule_for_one_unit():
    example = (fetch.ROOT / "systemd/50-rejuv.rules").read_text()
    assert example == rule_for('targets.web.unit = "web.service"') + "\n"


def test_a_rule_that_does_not_fit_the_configuration_is_a_problem(tmp_path, monkeypatch):
    config, installed = tmp_path / "rejuv.toml", tmp_path / "rules.d/50-rejuv.rules"
    monkeypatch.setattr(polkit, "DEFAULT_PATH", config)
    monkeypatch.setattr(polkit, "RULE_FILE", installed)
    web = 'targets.web.unit = "web"'

    def problem(mode, targets=web):
        config.write_text(f'mode = "{mode}"\n{targets}')
        return polkit.problem(config)

    assert problem("advise") is None
    assert "polkit is not installed" in problem("enforce")
    installed.parent.mkdir()
    assert "may be refused" in problem("enforce")
    installed.write_text(f"{rule_for(web)}\n")
    assert problem("enforce") is None
    assert "may be refused" in problem("enforce", 'targets.web.unit = "db"')
    assert "no target needs" in problem("advise")
    assert problem("misspelt") is None
    other = tmp_path / "other.toml"
    other.write_text(web)
    assert polkit.problem(other) is None
