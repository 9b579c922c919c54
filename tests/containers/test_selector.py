import os

import pytest

from rejuv.config.parse import parse_target
from rejuv.config.settings import Cold, Target
from rejuv.daemon.patterns import expanded
from rejuv.errors import InputError
from rejuv.sense.cgroups import Cgroup
from rejuv.sense.instance import AmbiguousError, NotFoundError, RestartError
from rejuv.sense.locate import locator_for
from rejuv.sense.machine import Machine
from tests.rigs import manual
from tests.sense.test_fixtures import write


def find(name):
    return locator_for(Target(container=name), Machine()).find()


def test_the_manuals_recipe_restarts_it_and_waits_for_its_health_check(engine, rig):
    state = engine.run("web")["State"]
    recipe = manual.recipe("docs/containers.md", "A container")
    daemon = rig.daemon(f'{recipe}engine = "{engine.server_address}"')
    daemon.wait_event("found")
    state["Health"] = {"Status": "starting"}
    assert daemon.command("now", "web").returncode == 0
    daemon.wait_for(lambda: engine.orders == [("web", "restart")], "the restart")
    sweeps = daemon.status()["sweeps"]
    daemon.wait_for(lambda: daemon.status()["sweeps"] > sweeps + 8, "some sweeps")
    assert not daemon.events("outcome")
    state["Health"] = {"Status": "healthy"}
    assert daemon.wait_event("outcome")[0]["outcome"] == "success"
    assert (daemon.status()["targets"][0]["pid"], daemon.events("failure")) == (state["Pid"], [])


def test_it_is_followed_through_a_restart_and_a_re_creation(engine):
    engine.run("web")
    locator = engine.locator("web")
    first = locator.find().identity
    assert (locator.find().identity, locator.has_ended(first)) == (first, False)
    locator.restart(5, is_down=False)
    second = locator.find().identity
    engine.stop("web")
    engine.run("web")
    assert len({first, second, locator.find().identity}) == 3
    assert locator.has_ended(first)
    assert locator.exit_of(second).cause_unknown


def test_only_a_start_that_failed_is_tried_again(engine):
    engine.run("web")
    locator = engine.locator("web")
    locator.find()
    engine.stop("web", ExitCode=137)
    with pytest.raises(RestartError, match="web is stopped"):
        locator.restart(5, is_down=False)
    assert (locator.may_start(), engine.orders) == (False, [])
    engine.stop("web", Error="port is already allocated")
    assert locator.may_start()
    locator.restart(5, is_down=True)
    assert engine.orders == [("web", "start")]


def test_what_the_engine_must_not_restart_is_left_alone(engine):
    unit = {"Labels": {"PODMAN_SYSTEMD_UNIT": "web.service"}}
    engine.run("quadlet", Config=unit, HostConfig={"AutoRemove": True})
    engine.run("composed", Config=unit)
    engine.run("paused")["State"]["Status"] = "paused"
    assert 'unit = "web.service"' in engine.locator("quadlet").why_not_restart()
    assert engine.locator("quadlet", cold=Cold(command=("true",))).why_not_restart() is None
    assert engine.locator("composed").why_not_restart() is None
    assert engine.locator("paused").why_not_restart() == "container paused is paused"


def test_what_cannot_be_watched_is_refused_with_the_cause(engine):
    engine.run("w1", Id="db" * 32)
    engine.run("w2")["State"]["StartedAt"] = "2020-01-01T00:00:00Z"
    engine.run("self")["State"]["Pid"] = os.getpid()
    for name, cause in {
        "db": "there is no container db",
        "w2": "PID namespace",
        "self": "holds the agent itself",
        "w*": "ambiguous: w. matches w1, w2",
        "x*": "no running container matches",
    }.items():
        with pytest.raises(NotFoundError, match=cause):
            engine.locator(name).find()


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        ((500, '{"message": "out of\\nspace"}'), "answered: out of space"),
        ((403, "<html>"), "answered: HTTP 403"),
        ((200, "<html>"), "unlike Docker or Podman"),
        ((200, '{"Id": "1", "Name": "web", "State": {"Status": "", "StartedAt": "?"}}'), "unlike"),
    ],
)
def test_an_engine_that_answers_badly_is_named_and_blocks_a_restart(engine, answer, cause):
    engine.only_answer = answer
    with pytest.raises(NotFoundError, match=cause):
        engine.locator("web").find()
    assert "cannot tell" in engine.locator("web").why_not_restart()
    assert not engine.locator("web").has_ended("1@2")


def test_the_engine_is_found_at_the_usual_places_or_by_the_environment(
    start_engine, usual, monkeypatch
):
    with pytest.raises(NotFoundError, match="sees no container engine"):
        find("web")
    system, rootless = start_engine("system.sock"), start_engine("docker.sock")
    pid = rootless.run("web")["State"]["Pid"]
    assert find("web").process.pid == pid
    system.run("web")
    with pytest.raises(AmbiguousError, match="name one in `engine`"):
        find("web")
    monkeypatch.setenv("DOCKER_HOST", f"unix://{usual}/docker.sock")
    assert find("web").process.pid == pid
    monkeypatch.setenv("DOCKER_HOST", f"unix://{usual}/gone.sock")
    with pytest.raises(NotFoundError, match=r"gone\.sock: No such file"):
        find("web")
    monkeypatch.setenv("DOCKER_HOST", "ssh://localhost")
    with pytest.raises(NotFoundError, match="not a unix:// address"):
        find("web")


def test_each_match_of_a_pattern_is_one_target_whose_hooks_name_it_alone(engine):
    for name in ("w-1", "w-2", "w-3", "db"):
        engine.run(name)
    engine.stop("w-3")
    hook, socket = Cold(command=("recycle", "w-*")), engine.server_address
    every = Target(container="w-*", engine=socket, cold=hook)
    targets = expanded({"all": every, "second": Target(container="w-2", engine=socket)})
    assert list(targets) == ["all/w-1", "second"]
    assert targets["all/w-1"].cold.command == ("recycle", "w-1")


@pytest.mark.parametrize(
    "inner", ["machine.slice/libpod-ab12.scope/container", "system.slice/docker-ab12.scope"]
)
def test_its_cgroup_is_the_one_named_after_it(tmp_path, inner):
    write(tmp_path, {f"{inner}/cgroup.procs": 7})
    cgroup = Cgroup.holding(tmp_path, f"0::/{inner}".encode(), 7)
    assert cgroup.above("ab12").folder == tmp_path / inner.removesuffix("/container")
    assert cgroup.above("another") is None


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ('container = "../images"', "not a container name"),
        ('container = "web", engine = "podman"', "path of a socket"),
        ('name = "web", engine = "/x"', "only to a container"),
    ],
)
def test_mistakes_in_the_settings(keys, cause):
    with pytest.raises(InputError, match=cause):
        parse_target(f"targets.t = {{ {keys} }}", "t")
