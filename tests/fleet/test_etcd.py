"""What can go wrong between an agent and a real etcd."""

import base64
import logging
import threading

import msgspec
import pytest

from rejuv.errors import InputError, OperationError
from rejuv.fleet.membership import Condition
from rejuv.show.fleet_metrics import samples
from tests.fleet.members import Members
from tests.rigs.etcd import etcd
from tests.rigs.wait import free_port, wait_for


def through(relay, **options):
    return {"etcd": (relay.url,), "lease": 600} | options


def takes_a_turn(remote, request):
    key = base64.b64encode(f"{remote.prefix}/v1/web/turns".encode())
    return b'"request_put":{"key":"' + key in request


def wait_lapsed(observer, name):
    wait_for(lambda: observer.out() == {name: "lapsed"}, "the lease to lapse", every=0.2)


def test_a_slot_outlives_its_lease_and_a_reboot(remote, relay):
    a, b = remote.add("a", through(relay, lease=2)), remote.add("b")
    a.go()
    relay.cut()
    wait_lapsed(b, "a/a")
    assert "its agent has gone" in b.ask()
    # Another folder stands for another boot.
    rebooted = remote.join(remote.agent("a", folder="rebooted"), "a", interval=600)
    rebooted.fail()
    assert b.status().out[0].holds_slot
    assert b.ask()
    rebooted.back()
    assert b.ask() is None


def test_a_restarted_agent_need_not_wait_for_its_old_lease(remote, relay):
    a, b = remote.add("a", through(relay)), remote.add("b")
    b.go()
    assert a.ask(within=5)
    relay.cut()
    again = remote.join(remote.agent("a"), "a")
    again.back()
    status = again.status()
    assert (status.problem, status.member_count, status.queue) == (None, 2, ())


def test_a_holder_released_while_it_stood_still_does_not_run_its_hook(remote, relay):
    a = remote.add("a", through(relay, lease=2))
    b = remote.add("b", {"lease": 6, "release_after": 0.5})
    wait_for(lambda: a.ask() is None, "a turn")
    relay.cut()
    b.go()
    relay.mend()
    wait_for(lambda: a.status().reachable, "etcd to answer")
    assert "b/b is being rejuvenated" in a.replica.confirm(False)


@pytest.mark.parametrize("event", ["takes the slot", "fails"])
def test_a_turn_is_not_taken_on_a_look_that_has_gone_stale(remote, relay, event):
    a, b = remote.add("a", through(relay)), remote.add("b")

    def come_between(request):
        if takes_a_turn(remote, request):
            relay.mend()
            b.fail() if event == "fails" else b.go(within=1)
        return relay.forward(request)

    relay.intercept = come_between
    assert a.ask()
    wait_for(lambda: list(b.out()) == ["b/b"], "only the other to be out")


def test_a_turn_whose_reply_was_lost_is_not_lost(remote, relay, cluster):
    a, b = remote.add("a", through(relay, etcd=(relay.url, *cluster.urls))), remote.add("b")
    lost = []

    def lose_the_reply(request):
        reply = relay.forward(request)
        if takes_a_turn(remote, request):
            lost.append(reply)
            return b""
        return reply

    relay.intercept = lose_the_reply
    assert a.ask() is None
    assert b'"succeeded":true' in lost[0]
    assert b.out() == {"a/a": "rejuvenating"}


def test_a_turn_that_its_taker_never_heard_of_is_given_back(remote, relay):
    a, b = remote.add("a", through(relay)), remote.add("b")

    def go_silent(request):
        reply = relay.forward(request)
        if takes_a_turn(remote, request):
            relay.cut()
            return b""
        return reply

    relay.intercept = go_silent
    assert "out of reach" in a.ask()
    assert b.out() == {"a/a": "rejuvenating"}
    a.replica.update(Condition.DEGRADED, None, False)
    relay.mend()
    wait_for(lambda: not b.out(), "the slot to be given back")


def test_a_release_that_arrives_late_cannot_free_the_next_slot(remote, relay):
    a, b = remote.add("a", through(relay)), remote.add("b")
    a.go()
    a.status()
    delayed = []

    def delay_a_write(request):
        if b"request_put" in request and not delayed:
            delayed.append(request)
            return b""
        return relay.forward(request)

    relay.intercept = delay_a_write
    a.serve()
    wait_for(lambda: delayed and not b.out(), "the release to be sent again")
    a.go()
    assert b"200 OK" in relay.forward(delayed[0])
    assert b.out() == {"a/a": "rejuvenating"}


def test_two_agents_cannot_share_a_name(remote, cluster):
    a = remote.add("a")
    a.go()
    twin = remote.join(remote.agent("a", folder="twin"), "a")
    twin.back()
    assert "fleet.node" in twin.ask()
    assert "fleet.node" in twin.status().problem
    twin.replica.share(b"not a's", [])
    twin.replica.leave()
    twin.fleet.close()
    assert not cluster.keys(f"{remote.prefix}/v1/web/shared/")
    assert a.out() == {"a/a": "rejuvenating"}


def test_without_etcd_the_gate_blocks_unless_the_guard_may_pass(remote, relay):
    strict = remote.add("strict", through(relay))
    agent = remote.agent("lax", **through(relay, guard_without_etcd=True))
    lax, sibling = remote.join(agent, "one"), remote.join(agent, "two")
    lax.back()
    sibling.back()
    relay.cut()
    assert "etcd is out of reach: http://127.0.0.1" in lax.ask(urgent=True), "not for a hiccup"
    wait_for(lambda: lax.ask(urgent=True) is None, "the guard to be let through")
    assert lax.replica.confirm(True) is None
    assert "lax/one is being rejuvenated" in sibling.ask(urgent=True)
    assert "out of reach" in sibling.ask()
    assert "out of reach" in strict.ask(urgent=True)
    assert ("group_etcd_unreachable", 1) in [one[::2] for one in samples(*strict.fleet.groups())]
    with pytest.raises(OperationError, match="out of reach"):
        strict.fleet.release()
    relay.mend()
    wait_for(lambda: strict.out() == {"lax/one": "rejuvenating"}, "the others to be told")


def test_the_sweep_never_waits_for_etcd(remote, relay):
    a = remote.add("a", through(relay, lease=2))
    stuck, answer, waits = threading.Event(), threading.Event(), []

    def hang(request):
        stuck.set()
        waits.append(answer.wait(60))
        return b""

    relay.intercept = hang
    assert stuck.wait(60)
    a.replica.update(Condition.FAILED, None, False)
    a.serve()
    a.replica.share(b"learned", [])
    assert (a.replica.borrow(), a.replica.lead_time()) == (None, 0)
    (group,) = a.fleet.groups()
    answer.set()
    assert group.reachable, "the request that hangs had not yet timed out"


def test_keys_that_cannot_be_read_err_on_the_safe_side(remote, cluster):
    for key in ("out/slot/stray", "shared/stray", "members/stray", "limits/x/stray"):
        cluster.ctl("put", f"{remote.prefix}/v1/web/{key}", "not ours")
    a = remote.add("a")
    assert "stray holds a slot" in a.ask()
    a.fleet.release()
    assert a.ask() is None


def test_an_agent_that_stops_leaves_only_what_it_learned(remote, cluster):
    a = remote.add("a")
    a.go()
    a.serve()
    a.replica.share(b"learned", [])
    a.replica.leave()
    a.fleet.close()
    root = f"{remote.prefix}/v1/web"
    assert cluster.keys(root) == [f"{root}/shared/a%2Fa", f"{root}/turns"]


def test_tls_a_password_and_a_token_that_expires(tmp_path, caplog):
    caplog.set_level(logging.DEBUG)
    password = tmp_path / "password"
    password.write_text("wrong-s3cret\n")
    with etcd(tmp_path, tls=True) as cluster:
        members = Members(tmp_path, [f"https://127.0.0.1:{free_port()}", *cluster.urls])
        cluster.add_user("rejuv", "right-s3cret", members.prefix)
        cluster.enable_auth()
        files = {"ca_file": "ca.pem", "cert_file": "client.pem", "key_file": "client.key"}
        options = {key: str(tmp_path / name) for key, name in files.items()}
        options |= {"user": "rejuv", "password_file": str(password), "lease": 3}
        try:
            untrusting = members.add("b", options | {"ca_file": None})
            assert "certificate verify failed" in untrusting.ask()
            untrusting.fleet.close()
            a = members.add("a", options)
            assert "authentication failed" in a.ask()
            shown = msgspec.json.encode(a.status()).decode()
            password.write_text("right-s3cret\n")
            a.go()
            # Deleting a user ends its tokens.
            password.write_text("newer-s3cret\n")
            cluster.ctl("user", "delete", "rejuv")
            cluster.ctl("user", "add", "rejuv:newer-s3cret")
            cluster.ctl("user", "grant-role", "rejuv", "rejuv")
            a.serve()
            a.go()
        finally:
            members.close()
    assert "authentication failed" in caplog.text
    assert "s3cret" not in caplog.text + shown


@pytest.mark.parametrize(
    "options",
    [
        {"ca_file": "missing"},
        {"ca_file": __file__},
        {"cert_file": __file__, "key_file": __file__},
        {"password_file": "missing", "user": "rejuv"},
    ],
)
def test_a_file_that_cannot_be_used_is_named_at_the_start(remote, options):
    with pytest.raises(InputError, match=f"fleet.{next(iter(options))}: cannot"):
        remote.agent("a", **options)
