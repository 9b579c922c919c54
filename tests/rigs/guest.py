"""A real systemd in QEMU, with no network, and this source tree at /rig."""

import contextlib
import itertools
import json
import os
import socket
import subprocess
import tarfile
import threading
from concurrent.futures import Future
from pathlib import Path

from tests.rigs import fetch, guest_image
from tests.rigs.wait import wait_for

_SOURCE = ("agent", "policies", "systemd", "tests/rigs", "tests/vm")
# The emulator's translations are reused best when addresses stay put. The rest is idle work.
_KERNEL_OPTIONS = (
    "root=/dev/vda rw console=ttyS0 mitigations=off norandmaps nokaslr init_on_alloc=0 audit=0 "
    "apparmor=0 tsc=reliable nowatchdog cryptomgr.notests systemd.unit=multi-user.target "
    # On a busy host the kernel's test of its timer fails, and it panics.
    "no_timer_check"
)
_SECONDS_FOR_KVM_TO_SPEAK = 10
_MOST_BYTES_TO_COPY = 256 << 20


class Guest:
    """Any thread may use it, and requests run side by side."""

    def __init__(self, folder):
        self.console = folder / "console.log"
        #: The ID of each boot so far.
        self.boots = []
        self._image, self._source = guest_image.image(), folder / "source.tar"
        self._copied = folder / "copied.tar"
        with self._copied.open("wb") as disk:
            disk.truncate(_MOST_BYTES_TO_COPY)
        self._numbers, self._waiting, self._lock = itertools.count(), {}, threading.Lock()
        with tarfile.open(self._source, "w") as archive:
            for name in (*_SOURCE, *(file.name for file in fetch.ROOT.iterdir() if file.is_file())):
                archive.add(fetch.ROOT / name, name, filter=_source_file)
        self.accelerator = "kvm" if self._starts_under_kvm() else "tcg"
        if self.accelerator == "tcg":
            self._start("tcg", "Nehalem", "quiet systemd.show_status=1")
        threading.Thread(target=self._listen, daemon=True).start()

    def _starts_under_kvm(self):
        """/dev/kvm may open, and still run nothing."""
        capable = {"vmx", "svm"} & set(Path("/proc/cpuinfo").read_text().split())
        if not (capable and os.access("/dev/kvm", os.R_OK | os.W_OK)):
            return False
        self._start("kvm", "host")
        with contextlib.suppress(AssertionError):
            wait_for(
                lambda: self._qemu.poll() is not None or "Linux version" in self._said(),
                "the guest's first words",
                _SECONDS_FOR_KVM_TO_SPEAK,
            )
            if self._qemu.poll() is None:
                return True
        self.close()
        return False

    def _start(self, accelerator, processor, quiet=""):
        tools, image = guest_image.tools(), self._image
        self._socket, theirs = socket.socketpair()
        firmware = [f"{tools}/usr/share/{name}" for name in ("qemu", "seabios")]
        # One processor: emulating two takes more work than it saves.
        command = [
            *("qemu-system-x86_64", "-accel", accelerator, "-cpu", processor, "-smp", "1"),
            *("-m", "2048", "-nodefaults", "-display", "none", "-nic", "none", "-serial", "stdio"),
            *(word for path in firmware for word in ("-L", path)),
            *("-kernel", image / "kernel", "-initrd", image / "initrd"),
            *("-append", f"{_KERNEL_OPTIONS} {quiet}"),
            *("-drive", f"file={image}/disk,format=raw,if=virtio,snapshot=on"),
            *("-drive", f"file={self._source},format=raw,if=virtio,readonly=on"),
            *("-drive", f"file={self._copied},format=raw,if=virtio,readonly=on"),
            *("-chardev", f"socket,id=rig,fd={theirs.fileno()}", "-device", "virtio-serial-pci"),
            *("-device", "virtserialport,chardev=rig,name=rig", "-device", "virtio-rng-pci"),
        ]
        modules = {"QEMU_MODULE_DIR": f"{tools}/usr/lib/x86_64-linux-gnu/qemu"}
        with theirs, self.console.open("w") as console:
            self._qemu = subprocess.Popen(
                # It ends with the tests, even if they are killed.
                ["setpriv", "--pdeathsig=KILL", *command],
                stdin=subprocess.DEVNULL,
                stdout=console,
                stderr=console,
                pass_fds=[theirs.fileno()],
                env=fetch.debian_environment(tools) | modules,
            )

    def close(self):
        self._qemu.kill()
        self._qemu.wait()
        self._socket.close()

    def _said(self):
        return self.console.read_text(errors="replace")

    def _listen(self):
        with contextlib.suppress(OSError):
            for line in self._socket.makefile("rb"):
                # A reboot may cut a line short.
                with contextlib.suppress(ValueError):
                    self._deliver(*json.loads(line))

    def _deliver(self, number, result, error):
        if number == "booted":
            self.boots.append(result)
        elif error:
            self._waiting.pop(number).set_exception(OSError(error))
        else:
            self._waiting.pop(number).set_result(result)

    def wait_for_boot(self, count):
        def booted():
            assert self._qemu.poll() is None, f"QEMU exited:\n{self._said()[-3000:]}"
            return len(set(self.boots)) >= count

        wait_for(booted, lambda: f"boot {count}:\n{self._said()[-3000:]}", 600)

    def call(self, name, *arguments):
        """A function of guest_server.py."""
        answer = Future()
        with self._lock:
            self._waiting[number := next(self._numbers)] = answer
            self._socket.sendall(json.dumps([number, name, *arguments]).encode() + b"\n")
        return answer.result(900)

    def copy(self, file, place):
        """By way of a disk, which is far quicker than `call`."""
        with self._copied.open("r+b") as disk, tarfile.open(fileobj=disk, mode="w") as archive:
            archive.add(file, place)
        self.run("blockdev --flushbufs /dev/vdc; tar -xmf /dev/vdc -b 2048 --no-same-owner -C /")

    def run(self, script):
        """The output of a shell script that must succeed."""
        status, output = self.call("shell", script)
        assert status == 0, f"{script}\nended with {status}:\n{output[-4000:]}"
        return output.strip()


def _source_file(member):
    member.uid = member.gid = 0
    return None if member.name.endswith("__pycache__") else member
