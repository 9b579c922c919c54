"""One guest serves every test. In a module with SIDE_BY_SIDE set, they all run at once."""

import threading
from concurrent.futures import Future

import pytest

from tests.rigs import package
from tests.rigs.guest import Guest
from tests.vm.system import PACKAGE, System

_outcomes = {}


@pytest.fixture(scope="session")
def system(tmp_path_factory):
    guest = Guest(tmp_path_factory.mktemp("guest"))
    try:
        built = package.build(tmp_path_factory.mktemp("package"))
        guest.wait_for_boot(1)
        guest.copy(built, PACKAGE)
        system = System(guest)
        yield system
        assert "Traceback" not in (log := system.agent.log()), log
    finally:
        guest.close()


def _start(item, system):
    outcome = Future()

    def run():
        try:
            parameters = item.callspec.params if hasattr(item, "callspec") else {}
            outcome.set_result(item.obj(system, **parameters))
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return outcome


@pytest.hookimpl(tryfirst=True)
def pytest_pyfunc_call(pyfuncitem):
    if not getattr(pyfuncitem.module, "SIDE_BY_SIDE", False):
        return None
    for item in pyfuncitem.session.items:
        if item.parent is pyfuncitem.parent and item not in _outcomes:
            _outcomes[item] = _start(item, pyfuncitem.funcargs["system"])
    _outcomes[pyfuncitem].result()
    return True
