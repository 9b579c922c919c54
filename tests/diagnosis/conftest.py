import pytest

from rejuv.diagnosis.files import Files
from tests.diagnosis.driven import Driven


@pytest.fixture
def drive(tmp_path_factory):
    started = []

    def start(*arguments, **options):
        options.setdefault("files", Files(tmp_path_factory.mktemp("state"), "web"))
        started.append(Driven(*arguments, **options))
        return started[-1]

    yield start
    for service in started:
        service.stop()


@pytest.fixture
def jcmd(monkeypatch):
    from tests.rigs.runtimes import jdk

    monkeypatch.setenv("PATH", str(jdk()), prepend=":")
