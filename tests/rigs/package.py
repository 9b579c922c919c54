"""The Debian package, built from this source tree, and the source of the first release."""

import sys

from tests.rigs import fetch, release


def build(folder):
    """As `make deb` does, but away from dist/."""
    fetch.run(sys.executable, fetch.ROOT / "packaging/build_deb.py", folder)
    (package,) = folder.glob("*.deb")
    return package


def archive_first_release(path):
    fetch.run("git", "-C", fetch.ROOT, "archive", "--output", path, release.FIRST)
    return path
