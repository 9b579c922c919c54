"""The cheapest service to restart. Run as a script, with --pidfile PATH first."""

import os
import sys

with open(f"{sys.argv[2]}.new", "w") as pidfile:  # noqa: PTH123
    pidfile.write(f"{os.getpid()}\n")
os.rename(pidfile.name, sys.argv[2])  # noqa: PTH104
os.execvp("sleep", ["sleep", "3600"])
