"""Put the daemon together from a configuration file."""

import logging
from pathlib import Path

from rejuv.act.hooks import keep_capabilities_from_children
from rejuv.config.load import load, state_dir
from rejuv.daemon import control, heap, web
from rejuv.daemon.agent import Agent
from rejuv.daemon.server import serve_in_background
from rejuv.errors import OperationError
from rejuv.sense.machine import Machine

log = logging.getLogger(__name__)


def run(path: Path, machine: Machine, *, dry_run: bool) -> None:
    keep_capabilities_from_children()
    heap.share_among_threads()
    settings = load(path)
    folder = state_dir(path)
    agent = Agent(settings, folder, machine, dry_run=dry_run)
    open_sockets(agent, folder)
    agent.run(lambda: load(path))


def open_sockets(agent: Agent, folder: Path) -> None:
    address = agent.settings.listen
    services = [web.listen(agent, *address)] if address else []
    try:
        services.append(control.listen(agent, folder))
    except OperationError as error:
        # Most likely a full disk, and watching matters most just then.
        log.error("%s; status, pause, resume and now will not work", error)
    serve_in_background(services)
