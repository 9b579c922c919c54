import pytest

from tests.diagnosis.driven import Driven


@pytest.fixture
def drive():
    started = []

    def start(*arguments, **options):
        started.append(Driven(*arguments, **options))
        return started[-1]

    yield start
    for service in started:
        service.stop()


@pytest.fixture
def jcmd(monkeypatch):
    from tests.rigs.runtimes import jdk

    monkeypatch.setenv("PATH", str(jdk()), prepend=":")
