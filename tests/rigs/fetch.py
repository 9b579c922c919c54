"""Third-party programs for tests and benchmarks, unpacked under .cache/ and never installed."""

import fcntl
import hashlib
import os
import re
import shutil
import subprocess
import sys
import tempfile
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


def _apt(state, *arguments, **options):
    # Private lists need no privilege. An empty status hides what this system has installed.
    private = [f"Dir::State::lists={state}/lists", f"Dir::State::status={state}/status"]
    private += [f"Dir::Cache={state}/cache", "Dir::Cache::pkgcache=pkgcache.bin"]
    private += ["Debug::NoLocking=1", "APT::Sandbox::User=root", "APT::Install-Recommends=0"]
    return run("apt-get", *(f"-o{option}" for option in private), *arguments, **options)


def _download(packages, state):
    """Fetches into `state` all that `packages` need beyond what every Debian system has."""
    (state / "lists/partial").mkdir(parents=True)
    (state / "cache/archives/partial").mkdir(parents=True)
    (state / "status").touch()
    _apt(state, "update")

    # Else apt takes usrmerge, and with it all of Perl, to be on every system.
    merged = "?exact-name(usr-is-merged)"

    def needed(*wanted):
        plan = _apt(state, "install", "--simulate", "?essential", "apt", merged, *wanted)
        return set(re.findall(r"^Inst (\S+)", plan, re.M))

    _apt(state, "download", *(needed(*packages) - needed() | set(packages)), cwd=state)
    return state.glob("*.deb")


def debian(*packages):
    """A tree that holds these packages and what they need, whatever this system has installed.

    A program looks for its data beside itself, so it cannot borrow half from the system.
    """
    if not (shutil.which("apt-get") and shutil.which("dpkg")):
        pytest.skip(f"{packages[0]} comes from Debian, and this system has no apt")

    def unpack(tree):
        with tempfile.TemporaryDirectory(dir=CACHE) as state:
            for archive in _download(packages, Path(state)):
                run("dpkg", "-x", archive, tree)

    digest = hashlib.sha256(" ".join(sorted(packages)).encode()).hexdigest()[:8]
    return built_once(f"debian-{packages[0]}-{digest}", unpack)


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
