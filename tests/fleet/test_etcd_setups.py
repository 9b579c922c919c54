"""Ways in which a real etcd may be set up: each works, or `check` and the slot gate say why not."""

import json
from contextlib import closing

import pytest

from rejuv.config import settings
from rejuv.fleet.etcd_check import check_etcd
from tests.fleet.members import Members
from tests.rigs.daemon import rejuv, toml
from tests.rigs.etcd import etcd
from tests.rigs.server import reply, serving
from tests.rigs.wait import free_port


def problem(*endpoints, **options):
    fleet, web = settings.Fleet(etcd=endpoints, **options), settings.Target(group="web")
    (found,) = check_etcd(settings.Settings(fleet=fleet, targets={"web": web}))
    return found.problem


def test_a_gateway_that_is_off_is_named_and_the_remedy_works(tmp_path):
    with (
        etcd(tmp_path, config_file={}) as cluster,
        closing(Members(tmp_path, cluster.urls)) as group,
    ):
        a = group.add("a")
        assert "enable-grpc-gateway: true" in problem(*cluster.urls)
        assert "enable-grpc-gateway: true" in a.ask()
        cluster.kill()
        cluster.config_file = {"enable-grpc-gateway": True}
        cluster.start(0)
        assert problem(*cluster.urls) is None
        a.go()


def test_the_peers_port_and_a_full_database_are_named(tmp_path):
    small = {"enable-grpc-gateway": True, "quota-backend-bytes": 1}
    with etcd(tmp_path, config_file=small) as cluster:
        assert "port for its peers" in problem(*cluster.peers)
        assert "compact and defragment" in problem(*cluster.urls)


def test_another_server_is_not_taken_for_etcd():
    with serving(reply("404 page not found", 404)) as server:
        assert problem(server.url) == "not an answer from etcd's gateway (HTTP 404)"


def test_a_password_works_before_during_and_after_authentication(tmp_path):
    (tmp_path / "password").write_text("s3cret\r\n", "utf-8-sig")  # as Notepad saves it
    login = {"user": "rejuv", "password_file": str(tmp_path / "password")}
    with etcd(tmp_path) as cluster, closing(Members(tmp_path, cluster.urls)) as members:
        assert problem(*cluster.urls, **login) is None
        cluster.add_user("rejuv", "s3cret", members.prefix)
        cluster.add_user("reader", "s3cret", members.prefix, "read")
        a, where = members.add("a", login), {"prefix": members.prefix}

        def takes_a_turn_at_once():
            assert a.ask() is None
            a.begin()
            a.back()

        takes_a_turn_at_once()
        cluster.enable_auth()
        takes_a_turn_at_once()
        assert problem(*cluster.urls, **login, **where) is None
        assert "set fleet.user" in problem(*cluster.urls, **where)
        assert "readwrite" in problem(*cluster.urls, **login, prefix="/elsewhere")
        assert "readwrite" in problem(*cluster.urls, **login | {"user": "reader"}, **where)
        cluster.ctl("auth", "disable")
        takes_a_turn_at_once()


def test_authentication_by_certificate_name_is_named_and_the_remedy_works(tmp_path):
    def certificate(name):
        files = {"ca_file": "ca.pem", "cert_file": f"{name}.pem", "key_file": f"{name}.key"}
        return {key: str(tmp_path / file) for key, file in files.items()}

    (tmp_path / "password").write_text("s3cret\n")
    login = {"user": "rejuv", "password_file": str(tmp_path / "password")}
    with etcd(tmp_path, tls=True) as cluster, closing(Members(tmp_path, cluster.urls)) as members:
        assert "fleet.ca_file" in problem(*cluster.urls)
        assert "fleet.cert_file" in problem(*cluster.urls, ca_file=str(tmp_path / "ca.pem"))
        assert "http or https" in problem(cluster.urls[0].replace("https", "http"))
        assert problem(*cluster.urls, **certificate("named")) is None
        cluster.add_user("rejuv", "s3cret", "/rejuv")
        cluster.enable_auth()
        cause = problem(*cluster.urls, **certificate("named"))
        assert "cannot authenticate by a certificate's common name" in cause
        assert cause.endswith("set fleet.user and fleet.password_file")
        assert cause in members.add("a", certificate("named")).ask()
        assert problem(*cluster.urls, **certificate("named"), **login) == cause
        assert problem(*cluster.urls, **certificate("client"), **login) is None


@pytest.mark.parametrize("as_json", [False, True])
def test_check_tries_each_endpoint_and_writes_nothing(cluster, tmp_path, as_json):
    good, dead = cluster.urls[0], f"http://127.0.0.1:{free_port()}"
    config = tmp_path / "rejuv.toml"
    config.write_text(
        f'[fleet]\netcd = {toml([good, dead])}\nprefix = "/checked"\n'
        '[targets.web]\nhost = true\ngroup = "web"'
    )
    done = rejuv("check", "-c", config, *["--json"] * as_json)
    assert done.returncode == 1
    assert f"etcd at {dead}" in done.stderr
    if as_json:
        assert json.loads(done.stdout)["etcd"] == [
            {"endpoint": good, "problem": None},
            {"endpoint": dead, "problem": "Connection refused"},
        ]
    else:
        assert f"{good}: ready" in done.stdout
        assert f"{dead}: PROBLEM: Connection refused" in done.stdout
    assert not cluster.keys("/checked")
