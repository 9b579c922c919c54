import pytest

from tests.fleet.members import Members
from tests.rigs.etcd import Relay, etcd


@pytest.fixture(autouse=True)
def _patient(monkeypatch):
    """To members in this process, an etcd that is slow to be scheduled is not out of reach."""
    monkeypatch.setattr("rejuv.fleet.etcd._TIMEOUT", 30.0)


@pytest.fixture(scope="package")
def cluster(tmp_path_factory):
    with etcd(tmp_path_factory.mktemp("etcd")) as cluster:
        yield cluster


@pytest.fixture
def relay(cluster):
    with Relay(cluster.urls[0]) as relay:
        yield relay


@pytest.fixture
def remote(cluster, tmp_path):
    members = Members(tmp_path, cluster.urls)
    yield members
    members.close()


@pytest.fixture
def local(tmp_path):
    members = Members(tmp_path)
    yield members
    members.close()


@pytest.fixture(params=["local", "remote"])
def members(request):
    return request.getfixturevalue(request.param)
