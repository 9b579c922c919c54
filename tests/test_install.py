"""What a user gets from pip, away from the checkout."""

import json
import os
import subprocess
import sys
from pathlib import Path

from tests.rigs.fetch import ROOT, run


def test_an_installed_copy_is_whole_and_runs_the_demo(tmp_path):
    site = tmp_path / "site"
    run(sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target", site, ROOT)
    for source in (ROOT / "agent", ROOT / "policies"):
        files = [f for f in source.rglob("*") if f.is_file() and "__pycache__" not in f.parts]
        assert [f for f in files if not (site / f.relative_to(source)).exists()] == []

    away = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    found = run(sys.executable, "-c", "import rejuv; print(rejuv.__file__)", **away)
    assert Path(found).is_relative_to(site)
    assert run(site / "bin/rejuv", "--version", **away).startswith("rejuv 0.")
    demo = subprocess.run([site / "bin/rejuv", "demo", "--json"], capture_output=True, **away)
    assert demo.returncode == 0, demo.stderr
    summary = json.loads(demo.stdout)
    assert (len(summary["rejuvenations"]), summary["failures"]) == (3, 0)
    assert all(0.6 < r["peak_bytes"] / summary["limit_bytes"] < 1 for r in summary["rejuvenations"])
