"""Real agents, real services, a real etcd and a real load balancer."""

import json
import signal
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest

from rejuv.errors import OperationError
from tests.fleet.replicas import IDLE, group_of, journal, most_out, replica
from tests.rigs.balancer import haproxy
from tests.rigs.daemon import fetch, rejuv, toml
from tests.rigs.etcd import etcd
from tests.rigs.wait import free_port, wait_for


def test_five_agents_make_200_rejuvenations_through_faults_with_no_overlap(rig):
    services = [rig.service(script=IDLE) for _ in range(5)]

    def restarts():
        return sum(len(service.lives) for service in services)

    def wait_restarts(count):
        wait_for(lambda: restarts() >= count, lambda: f"{count}, not {restarts()}", timeout=240)

    def stop_a_holder(number):
        """Stops the next holder's agent in its drain, and waits until its lease has lapsed."""
        (rig.folder / "trap").touch()
        (trapped,) = wait_for(lambda: list(rig.folder.glob("trapped-*")), "a holder")
        name = trapped.name.removeprefix("trapped-")
        agents[name].process.send_signal(number)
        trapped.unlink()
        before, other = restarts(), next(agents[n] for n in agents if n != name)

        def lapsed():
            out = {one["name"]: one["state"] for one in group_of(other)["out"]}
            due = other.status()["targets"][0]["due"] or {}
            return out == {f"{name}/{name}": "lapsed"} and "has gone" in str(due.get("gate_reason"))

        wait_for(lapsed, "the lapsed holder to block the others", every=0.2)
        assert restarts() == before
        return agents[name]

    with etcd(rig.folder / "etcd", size=3) as cluster:
        agents = {}
        for index, service in enumerate(services):
            name, urls = f"r{index}", (cluster.urls * 3)[index : index + 3]
            top = f'[fleet]\netcd = {toml(urls)}\nnode = "{name}"\nlease = "2s"'
            agents[name] = rig.daemon(replica(rig, name, service), interval="50ms", top=top)
        wait_restarts(50)
        cluster.kill(cluster.leader())
        wait_restarts(max(100, restarts() + 10))
        killed = stop_a_holder(signal.SIGKILL)
        killed.process.wait()
        killed.start()
        wait_restarts(max(150, restarts() + 10))
        stop_a_holder(signal.SIGSTOP).process.send_signal(signal.SIGCONT)
        before = [len(service.lives) for service in services]
        wait_restarts(200)
        wait_for(
            lambda: all(len(s.lives) > then for s, then in zip(services, before, strict=True)),
            "each replica to have another turn",
        )

    assert most_out(rig) == 1
    assert sum(hook == "drain" for hook, _ in journal(rig)) >= 200


def test_leaking_replicas_behind_a_balancer_lose_no_request(rig, record_property):
    ports = [free_port() for _ in range(3)]
    flags = ("--most", 200, "--latency", 0.1)
    services = [rig.leaking("memory", 4, "--port", port, *flags, start_delay=0.2) for port in ports]
    done, replies = threading.Event(), Counter()

    def load(url):
        counts = Counter()
        while not done.is_set():
            try:
                counts[fetch(url)] += 1
            except OSError as error:
                counts[repr(error)] += 1
        return counts

    with haproxy(rig.folder, ports) as balancer, ThreadPoolExecutor(4) as pool:
        targets = "".join(
            f"""
            [targets.web{index}]
            pidfile = {toml(service.pidfile)}
            mode = "enforce"
            group = "web"
            cooldown = "1s"
            budget.count = 100
            signals.memory.limit = "64MiB"
            cold = {{ signal = "TERM", downtime = "1s" }}
            ready.http = "http://127.0.0.1:{port}/value"
            drain.command = {toml(balancer.hook(index, "drain"))}
            resume.command = {toml(balancer.hook(index, "ready"))}
            """
            for index, (service, port) in enumerate(zip(services, ports, strict=True))
        )
        clients = [pool.submit(load, f"{balancer.url}/healthz") for _ in range(4)]
        try:
            agent = rig.daemon(targets)
            for index in range(3):
                agent.wait_event("outcome", 2, 180, target=f"web{index}", outcome="success")
        finally:
            done.set()
        for client in clients:
            replies += client.result()

        record_property("requests", replies.total())
        assert set(replies) == {"ok\n"}
        assert replies.total() > 100
        # The agent goes on acting, and its hooks need the balancer.
        model = agent.wait_for(lambda: group_of(agent)["availability"], "the model")
        assert model["with_rejuvenation"] > model["without_rejuvenation"]
        assert agent.metric("rejuv_group_availability_ratio", group="web", rejuvenation="with") > 0
        assert "with rejuvenation" in agent.command("fleet").stdout


def test_an_operator_sees_a_stall_and_releases_it_across_a_restart_of_the_agent(rig):
    broken, sound = rig.service(script=IDLE, supervised=False), rig.service(script=IDLE)
    targets = replica(rig, "broken", broken, "1d") + 'ready.timeout = "300ms"\n'
    agent = rig.daemon(targets + replica(rig, "sound", sound, "1d"), interval="50ms")
    agent.wait_for(lambda: not group_of(agent)["out"], "both to be seen serving")
    agent.now("broken")
    agent.wait_event("outcome", outcome="failed")
    wait_for(lambda: broken.lives, "it to exit")
    agent.stop()
    agent.start()
    agent.wait_for(
        lambda: [one["name"] for one in group_of(agent)["out"]] == ["broken"],
        "the sound one to be seen serving",
    )
    agent.wait_for(lambda: agent.metric("rejuv_group_stalled", group="web"), "the stall")
    with pytest.raises(OperationError, match="slot gate: broken is"):
        agent.now("sound")
    shown = agent.command("fleet").stdout
    assert "web: 2 members within this agent, 1 out (max_down 1)" in shown
    assert "rejuv fleet release web broken" in shown
    assert json.loads(agent.command("fleet", "--json").stdout)["groups"][0]["stalled"]
    refused = agent.command("fleet", "release", "web", "sound")
    assert (refused.returncode, refused.stderr.count("\n")) == (2, 1)
    done = rejuv("fleet", "-c", agent.config, "--json", "release", "web", "broken")
    assert json.loads(done.stdout) == {"released": [{"group": "web", "member": "broken"}]}
    agent.now("sound")
    agent.wait_event("outcome", target="sound", outcome="success")
