"""launch.py --pidfile FILE COMMAND...: becomes the command, in a process group of its own."""

import os
import sys
from pathlib import Path

_, _, pidfile, *command = sys.argv
os.setsid()
draft = Path(f"{pidfile}.new")
draft.write_text(str(os.getpid()))
draft.replace(pidfile)
os.execvp(command[0], command)
