"""An earlier release of rejuv, from this clone's history."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.rigs.fetch import ROOT, built_once, run

FIRST = "637e299"


def environment(commit=FIRST):
    """The environment in which this Python imports that release."""
    known = ["git", "-C", ROOT, "cat-file", "-e", f"{commit}^{{commit}}"]
    if not shutil.which("git") or subprocess.run(known, capture_output=True).returncode:
        pytest.skip(f"the release {commit} is not in this clone's history")

    def unpack(folder):
        run("git", "-C", ROOT, "archive", "-o", folder / "source.tar", commit, "agent", "policies")
        run("tar", "-xf", "source.tar", cwd=folder)

    folder = built_once(f"release-{commit}", unpack)
    found = os.environ | {"PYTHONPATH": f"{folder}/agent{os.pathsep}{folder}/policies"}
    assert str(folder) in run(sys.executable, "-c", "import rejuv; print(rejuv)", env=found)
    return found
