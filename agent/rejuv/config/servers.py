"""Servers with a pool of workers, and the signal on which a worker finishes its request."""

from signal import Signals
from typing import NamedTuple


class Server(NamedTuple):
    #: A pattern for the command line of its master.
    master: str
    signal: Signals | None = None
    #: A pattern for the command line of a worker. By default, any fork of the master is one.
    worker: str | None = None
    #: It starts workers as the load demands, and so may not replace one.
    elastic: bool = False
    #: Why there is no signal.
    refusal: str = ""


_PROGRAM = r"(?:^|[\s/\[])"

SERVERS = {
    "gunicorn": Server(rf"{_PROGRAM}gunicorn3?(?:[\s:]|$)", Signals.SIGTERM),
    "uvicorn": Server(
        rf"{_PROGRAM}(?:uvicorn|fastapi)(?:\s|$)", Signals.SIGTERM, "--multiprocessing-fork"
    ),
    "php-fpm": Server(r"^php-fpm[\d.]*: master", Signals.SIGQUIT, r"^php-fpm[\d.]*: pool "),
    "puma": Server(r"^puma \d", Signals.SIGTERM, r"^puma: cluster worker"),
    "unicorn": Server(r"^unicorn\w* master", Signals.SIGQUIT, r"^unicorn\w* worker\["),
    "nginx": Server(r"^nginx: master", Signals.SIGQUIT, r"^nginx: worker process"),
    "apache": Server(r"^\S*(?:apache2|httpd)(?:\s|$)", Signals.SIGUSR1, elastic=True),
    "celery": Server(
        rf"{_PROGRAM}celeryd?(?:[\s:]|$)",
        refusal="a Celery worker loses its task on any signal; use worker_max_memory_per_child, "
        "or restart the whole service, which finishes its tasks on TERM",
    ),
    "uwsgi": Server(
        r"(?i)^\S*uwsgi",
        refusal="HUP interrupts a uWSGI worker's system calls, such as a database read, and TERM "
        "loses its request; use reload-on-rss, or a chain reload as the warm hook",
    ),
    "node": Server(
        r"^\S*\bnode(?:js)?\s",
        refusal="a worker of a Node cluster loses its requests on any signal, unless the "
        "application handles one; if it does, give that as workers.signal, with no server",
    ),
}
