import itertools
import json
import re
import shutil
import subprocess
from pathlib import Path

import pytest
import yaml

from tests.rigs.fetch import ROOT, built_once, run

_PACKAGES = ("@grafana/schema@12.4.11", "typescript@5.9.3")
_FOLDER = ROOT / "deploy/grafana"
_TEXT = (_FOLDER / "rejuv.json").read_text()
#: Each would leave Grafana to ignore a setting in silence.
_MISTAKES = {
    "enum": ('"placement": "bottom"', '"placement": "under"'),
    "option": ('"showHeader"', '"showHeading"'),
    "custom": ('"lineWidth": 2', '"lineWidth": "2"'),
    "variable": ('"refresh": 2', '"refresh": 7'),
}


def _node_modules():
    if not shutil.which("npm"):
        pytest.skip("Grafana's schema is TypeScript, and this system has no npm")
    install = ["npm", "install", "--no-package-lock", "--ignore-scripts", "--no-audit", "--prefix"]
    name = "npm-" + re.sub(r"[@/]", "-", "".join(_PACKAGES)).strip("-")
    return built_once(name, lambda folder: run(*install, folder, *_PACKAGES)) / "node_modules"


def test_it_fits_grafanas_schema_and_mistakes_do_not(tmp_path):
    modules = _node_modules()
    (tmp_path / "node_modules").symlink_to(modules)
    types = Path(__file__).with_name("dashboard.ts").read_text()
    versions = {"shipped": _TEXT} | {k: _TEXT.replace(*edit, 1) for k, edit in _MISTAKES.items()}
    for name, text in versions.items():
        (tmp_path / f"{name}.ts").write_text(f"{types}\nconst dashboard: Dashboard = {text};\n")
    flags = "--noEmit --strict --skipLibCheck --lib es2020 --module preserve"
    command = ["node", modules / "typescript/bin/tsc", *flags.split()]
    command += [f"{name}.ts" for name in versions]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    faulted = set(re.findall(r"^(\w+)\.ts\(", done.stdout, re.M))
    assert faulted == _MISTAKES.keys(), done.stdout[:4000] + done.stderr


def test_panels_have_their_own_ids_and_places():
    panels = json.loads(_TEXT)["panels"]
    assert len({panel["id"] for panel in panels}) == len(panels)
    cells = [
        cell
        for at in (panel["gridPos"] for panel in panels)
        for cell in itertools.product(
            range(at["x"], at["x"] + at["w"]), range(at["y"], at["y"] + at["h"])
        )
    ]
    assert len(set(cells)) == len(cells)
    assert max(x for x, _ in cells) == 23


def test_it_names_no_data_source_but_the_chosen_one_and_provisioning_offers_one():
    assert set(re.findall(r'"prometheus", "uid": "(.*?)"', _TEXT)) == {"${datasource}"}
    (provider,), (source,) = (
        yaml.safe_load((_FOLDER / "provisioning" / path).read_text())[key]
        for path, key in (
            ("dashboards/rejuv.yml", "providers"),
            ("datasources/prometheus.yml", "datasources"),
        )
    )
    assert provider["type"] == "file"
    assert source["type"] == json.loads(_TEXT)["templating"]["list"][0]["query"]
