"""A Debian 12 disk image with systemd, built once and kept under .cache/."""

import hashlib
import os
import platform
import shutil
import sys
import tomllib
from pathlib import Path
from shlex import quote

import pytest

from tests.rigs import fetch

_PACKAGES = (
    "systemd,systemd-sysv,dbus,dbus-user-session,libpam-systemd,polkitd,python3,python3-venv,"
    "linux-image-cloud-amd64,tiny-initramfs,docker.io,busybox-static"
)
_CONSTRAINTS = fetch.ROOT / "constraints.txt"
_PLATFORMS = ("manylinux_2_28_x86_64", "manylinux_2_27_x86_64", "manylinux2014_x86_64")
# Unpacking and compiling numpy and scipy takes many minutes under emulation, so the image holds
# the installer's virtual environment with the libraries in it, and nothing of this project.
# It has no udev and few units, which would be most of a boot.
_SETUP = """
set -e
python3 -m venv /opt/rejuv
/opt/rejuv/bin/pip install --quiet --no-index --no-deps --no-compile /wheels/*.whl
python3 -m compileall -q -j0 -x /tests/ /usr/lib/python3.11 /opt/rejuv/lib
rm -r /wheels
mktirfs -o /initrd -M no -m no --include-modules=virtio_pci,virtio_blk "$(ls /lib/modules)"
echo guest > /etc/hostname
mkdir -p /var/log/journal /rig
systemctl mask apt-daily.timer apt-daily-upgrade.timer dpkg-db-backup.timer e2scrub_all.timer \\
    e2scrub_reap.service fstrim.timer getty.target dev-hugepages.mount dev-mqueue.mount \\
    sys-kernel-{debug,tracing,config}.mount sys-fs-fuse-connections.mount modprobe@.service \\
    proc-sys-fs-binfmt_misc.automount systemd-{binfmt,modules-load,pstore,random-seed}.service \\
    kmod-static-nodes.service systemd-tmpfiles-{setup-dev.service,clean.timer}
systemctl disable docker.service docker.socket containerd.service
mkdir -p /etc/docker
echo '{"iptables": false, "bridge": "none", "ip-forward": false}' > /etc/docker/daemon.json
rm /lib/systemd/system-generators/*
systemd-machine-id-setup
touch /etc/.updated /var/.updated
cat > /etc/systemd/system/rig.service <<END
[Service]
ExecStartPre=modprobe virtio_console
ExecStartPre=tar -xmf /dev/vdb -C /rig
ExecStart=python3 /rig/tests/rigs/guest_server.py
Restart=always
OOMScoreAdjust=-900
StandardError=journal+console
[Install]
WantedBy=multi-user.target
END
systemctl enable rig.service
"""


def tools():
    """The tree that holds QEMU, mmdebstrap and mkfs.ext4."""
    return fetch.debian("qemu-system-x86", "mmdebstrap", "e2fsprogs")


def image():
    """A folder that holds `disk`, `kernel` and `initrd`."""
    environment = fetch.debian_environment(tools())
    if os.geteuid() or platform.machine() != "x86_64":
        pytest.skip("the guest's image is built in a chroot, as root on x86-64")
    project = tomllib.loads((fetch.ROOT / "pyproject.toml").read_text())
    libraries = [*project["project"]["dependencies"], *project["build-system"]["requires"]]
    recipe = repr((_PACKAGES, _SETUP, libraries, _CONSTRAINTS.read_text()))
    name = f"guest-{hashlib.sha256(recipe.encode()).hexdigest()[:12]}"
    return fetch.built_once(name, lambda folder: _build(folder, libraries, environment))


def _mirrors():
    """This system's own Debian 12 sources. With none, mmdebstrap takes its default."""
    files = [Path("/etc/apt/sources.list"), *Path("/etc/apt/sources.list.d").glob("debian.*")]
    return [file for file in files if file.exists() and " bookworm" in file.read_text()]


def _build(folder, libraries, environment):
    for outdated in set(fetch.CACHE.glob("guest-*/")) - {folder}:
        shutil.rmtree(outdated)
    tree, wheels = folder / "tree", folder / "wheels"
    fetch.run(
        *(sys.executable, "-m", "pip", "download", "--quiet", "--dest", wheels),
        *("--only-binary=:all:", "--python-version=3.11", "-c", _CONSTRAINTS, *libraries),
        *(f"--platform={name}" for name in _PLATFORMS),
    )
    fetch.run(
        *("mmdebstrap", "--variant=apt", f"--include={_PACKAGES}"),
        *(f"--dpkgopt=path-exclude=/usr/share/{part}/*" for part in ("doc", "man", "locale")),
        "--dpkgopt=force-unsafe-io",
        "--skip=cleanup/reproducible",
        f'--customize-hook=mv {quote(str(wheels))} "$1"',
        f'--customize-hook=chroot "$1" env -i PATH=/usr/sbin:/usr/bin bash -c {quote(_SETUP)}',
        *("bookworm", tree, *_mirrors()),
        env=environment,
    )
    shutil.copy(next(tree.glob("boot/vmlinuz-*")), folder / "kernel")
    shutil.move(tree / "initrd", folder)
    fetch.run("mkfs.ext4", "-q", "-d", tree, folder / "disk", "3G", env=environment)
    shutil.rmtree(tree)
