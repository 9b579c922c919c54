"""Runs in the guest: holds 35 MiB, and leaks 100 MiB every SECONDS, in its first run only.

It begins once the file MARKER.go exists. When the host's load slows the guest, the leak slows
with it, as a service's would: else it would outrun any hook.
"""

import os
import sys
import time

seconds, marker = float(sys.argv[1]), sys.argv[2]
try:
    os.close(os.open(marker, os.O_CREAT | os.O_EXCL))
except FileExistsError:
    time.sleep(1e6)
held = [b"x" * (35 << 20)]
while not os.path.exists(f"{marker}.go"):  # noqa: PTH110
    time.sleep(0.5)
while True:
    begun = time.monotonic()
    os.system("systemctl is-active --quiet dbus")
    pause = max(seconds / 200, time.monotonic() - begun)
    for _ in range(5):
        held.append(b"x" * (1 << 19))
        time.sleep(pause)
