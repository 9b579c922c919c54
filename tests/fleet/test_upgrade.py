"""A fleet in which some agents still run the first release."""

import json
import signal
import sys
from collections import Counter

import pytest

from tests.fleet.replicas import IDLE, journal, most_out, replica
from tests.rigs import release
from tests.rigs.daemon import toml
from tests.rigs.fetch import run
from tests.rigs.wait import wait_for

_TEACH = """
from rejuv import Controller
controller = Controller.from_toml("[targets.web]", "web")
for age in range(950, 1050, 4):
    controller.remember(age, True)
print(controller.evidence().hex())
"""
# Prints the age at which a new member first wants a restart.
_LEARN = """
import sys
from rejuv import Controller
controller = Controller.from_toml("[targets.web]", "web")
controller.pool({"other": bytes.fromhex(sys.argv[1])})
controller.started(0)
print(next((age for age in range(0, 2000, 10) if controller.observe(age, {}).action), 0))
"""


def test_an_old_and_a_new_agent_share_and_take_turns_and_the_old_one_is_upgraded(rig, cluster):
    hold, prefix = rig.folder / "hold", f"/{rig.folder.name}"
    hold.touch()
    services, agents, old = {}, {}, release.environment()
    for name, environment in (("old", old), ("new", None)):
        services[name] = rig.service(script=IDLE)
        target = replica(rig, name, services[name]) + f"blockers = [{{ file = {toml(hold)} }}]"
        top = f'[fleet]\netcd = {toml(cluster.urls)}\nnode = "{name}"\nprefix = "{prefix}"'
        agent = rig.daemon(target, interval="50ms", top=f'{top}\nlease = "3s"', start=False)
        agents[name] = agent.start(env=environment)

    def both(metric, value):
        for name, agent in agents.items():
            agent.wait_for(
                lambda agent=agent: agent.metric(f"rejuv_group_{metric}") == value,
                f"{name} to see {value} {metric}",
            )

    def pooled_lives(name, **options):
        command = [sys.executable, "-m", "rejuv", "fleet", "--json", "-c", agents[name].config]
        (group,) = json.loads(run(*command, **options))["groups"]
        return group["availability"]["lives"] if group["availability"] else 0

    def turns():
        return Counter(name for hook, name in journal(rig) if hook == "resume")

    def each_takes_turns():
        goal = turns() + Counter(old=5, new=5)
        wait_for(lambda: turns() >= goal, lambda: f"{goal}, not {turns()}", timeout=120)

    both("members", 2)
    both("out", 0)
    services["new"].restart(signal.SIGKILL)
    wait_for(lambda: pooled_lives("old", env=old), "the old agent to learn of the crash", every=0.3)
    services["old"].restart(signal.SIGKILL)
    wait_for(lambda: pooled_lives("new") >= 2, "the new agent to learn of the other's", every=0.3)

    hold.unlink()
    each_takes_turns()
    # Each in turn is held in its drain, and the other must queue behind it.
    trap, holders = rig.folder / "trap", set()
    trap.touch()
    while holders != set(agents):
        (trapped,) = wait_for(lambda: list(rig.folder.glob("trapped-*")), "a holder")
        holders.add(trapped.name.removeprefix("trapped-"))
        both("waiting", 1)
        if holders != set(agents):
            trap.touch()
        trapped.unlink()

    assert agents["old"].stop() == 0
    agents["old"].start()
    each_takes_turns()
    assert most_out(rig) == 1
    assert len(cluster.keys(f"{prefix}/v1/web/shared/")) == 2


@pytest.mark.parametrize("teacher", ["old", "new"])
def test_each_release_schedules_by_the_others_crashes(teacher):
    environments = [release.environment(), None]
    teaching, learning = environments if teacher == "old" else reversed(environments)
    evidence = run(sys.executable, "-c", _TEACH, env=teaching)
    assert 500 < int(run(sys.executable, "-c", _LEARN, evidence, env=learning)) < 1000
