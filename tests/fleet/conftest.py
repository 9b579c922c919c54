import pytest

from tests.fleet.members import Members
from tests.rigs.etcd import Relay, etcd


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
