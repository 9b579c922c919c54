"""Runs the agent again and again without paying for its imports each time. Run as a script.

Each line on standard input starts the agent in a fork, or SIGKILLs the one that is running.
"""

import os
import signal
import sys

import rejuv.daemon.start  # noqa: F401
from rejuv.cli import main

agent = None
for _ in sys.stdin:
    if agent:
        os.kill(agent, signal.SIGKILL)
        print(os.waitstatus_to_exitcode(os.waitpid(agent, 0)[1]), flush=True)
        agent = None
    elif not (agent := os.fork()):
        main()
if agent:
    os.kill(agent, signal.SIGKILL)
