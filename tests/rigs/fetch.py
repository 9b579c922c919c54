"""Third-party programs for tests and benchmarks, unpacked under .cache/ and never installed."""

import fcntl
import os
import re
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
CACHE = ROOT / ".cache"


@contextmanager
def _locked(name):
    CACHE.mkdir(exist_ok=True)
    with (CACHE / f"{name}.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield


def built_once(name, build):
    """The folder .cache/NAME, which `build(folder)` fills the first time."""
    folder = CACHE / name
    with _locked(name):
        if not (folder / ".complete").exists():
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir()
            build(folder)
            (folder / ".complete").touch()
    return folder


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, f"{command} failed:\n{done.stdout[-2000:]}{done.stderr[-2000:]}"
    return done.stdout


def _apt(lists, *arguments, **options):
    # Private package lists need no privilege, and leave the system's alone.
    private = [f"Dir::State::lists={lists}", f"Dir::Cache={lists}/cache", "Debug::NoLocking=1"]
    private += ["APT::Sandbox::User=root", "APT::Install-Recommends=0"]
    return run("apt-get", *(f"-o{option}" for option in private), *arguments, **options)


def _update(lists):
    (lists / "partial").mkdir()
    (lists / "cache/archives/partial").mkdir(parents=True)
    _apt(lists, "update")


def debian(*packages):
    """A tree that holds these packages and whatever they need that this system lacks."""
    if not (shutil.which("apt-get") and shutil.which("dpkg")):
        pytest.skip(f"{packages[0]} comes from Debian, and this system has no apt")

    def unpack(tree):
        lists = built_once("apt", _update)
        plan = _apt(lists, "install", "--simulate", "--no-upgrade", *packages)
        _apt(lists, "download", *{*packages, *re.findall(r"^Inst (\S+)", plan, re.M)}, cwd=tree)
        for archive in tree.glob("*.deb"):
            run("dpkg", "-x", archive, tree)
            archive.unlink()

    return built_once(f"debian-{packages[0]}", unpack)


def debian_environment(tree):
    """The environment in which programs from `debian` find their libraries and each other."""
    libraries = [*tree.glob("usr/lib/*-linux-*"), *tree.glob("lib/*-linux-*"), tree / "usr/lib"]
    programs = [tree / folder for folder in ("usr/bin", "usr/sbin", "bin", "sbin")]
    return os.environ | {
        "LD_LIBRARY_PATH": os.pathsep.join(map(str, libraries)),
        "PATH": os.pathsep.join([*map(str, programs), os.environ["PATH"]]),
    }


def pypi(requirement):
    """A folder for PYTHONPATH that holds exactly this release."""
    install = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", requirement]
    name = f"pypi-{requirement.replace('==', '-')}-{sys.implementation.cache_tag}"
    return built_once(name, lambda folder: run(*install, "--target", folder))
