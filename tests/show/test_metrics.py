import re

from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace
from prometheus_client import generate_latest
from prometheus_client.parser import text_string_to_metric_families

from rejuv.fleet.status import Availability, GroupStatus
from rejuv.show import metrics
from tests.rigs.daemon import fetch, target
from tests.rigs.prometheus import promtool
from tests.show import examples
from tests.show.examples import DUE, MANUAL, aging


def _page(*targets, groups=()):
    return generate_latest(metrics.StatusCollector(examples.agent(), targets, groups)).decode()


def _samples(page):
    return [sample for family in text_string_to_metric_families(page) for sample in family.samples]


def _everything():
    model = Availability(**dict.fromkeys(Availability.__struct_fields__, 1))
    group = GroupStatus(name="web", backend="etcd", availability=model)
    worst = examples.target("web", aging(600), due=DUE, problems={"fds": "denied"}, group="web")
    return _page(worst, groups=[group])


def test_the_manual_lists_every_metric_once_with_its_labels():
    rows = re.findall(r"^\| `((?:rejuv|process)_\w+)` \|([^|]*)\|", MANUAL, re.M)
    documented = sorted((name, sorted(labels.replace(",", " ").split())) for name, labels in rows)
    exported = {sample.name: sorted(sample.labels) for sample in _samples(_everything())}
    assert documented == sorted(exported.items())
    assert {f"rejuv_{name}" for name in metrics.HELP} <= exported.keys()


def test_promtool_finds_nothing_to_lint():
    done = promtool("check", "metrics", input=_everything())
    assert (done.returncode, done.stdout + done.stderr) == (0, "")


@given(st.text(st.sampled_from('an\\"{},= #é日'), min_size=1, max_size=8))
def test_any_name_comes_back_as_it_was(name):
    samples = _samples(_page(examples.target(name, aging(600, name), group=name)))
    for label in ("target", "signal", "group"):
        assert {one.labels[label] for one in samples if label in one.labels} == {name}


def test_free_text_is_never_exported():
    due = replace(DUE, reason="FREE", gate_reason="FREE")
    chatty = examples.target("web", detail="FREE", reason="FREE", due=due, problems={"fds": "FREE"})
    page = _page(chatty)
    assert 'rejuv_blocked{gate="budget",target="web"} 1.0\n' in page
    assert "FREE" not in page


def test_a_missing_target_has_no_forecast():
    page = _page(examples.target("web", aging(600), state="missing", readings={}))
    assert 'rejuv_target_found{target="web"} 0.0\n' in page
    assert not re.search("exhaustion|next_action|wear", page)


def test_a_real_agent_starts_at_zero_and_forgets_a_removed_target(rig):
    service = rig.service()
    kept = target(service, 'group = "pair"', name="kept", mode="advise")
    daemon = rig.daemon(kept + target(service, name="dropped", mode="advise"))
    daemon.wait_for(lambda: daemon.metric("rejuv_wear_ratio", target="dropped") is not None, "wear")
    page = fetch(f"{daemon.url}/metrics")
    assert promtool("check", "metrics", input=page).returncode == 0
    own = [one for one in _samples(page) if one.labels.get("target") == "dropped"]
    assert [one.value for one in own if one.name.endswith("_total")] == [0] * 13
    assert len(own) <= 55
    assert daemon.metric("rejuv_group_max_down", group="pair") == 1
    assert daemon.metric("process_resident_memory_bytes") > 10 << 20

    daemon.reload(kept)
    page = fetch(f"{daemon.url}/metrics")
    assert {one.labels.get("target") for one in _samples(page)} == {"kept", None}
