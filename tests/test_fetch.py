"""The rigs' Debian programs, from a made-up archive on a made-up system."""

import hashlib
import shutil

import pytest

from tests.rigs import fetch

_DEPENDS = {"apt": "libc", "libc": "", "browser": "data, libc", "data": "", "font": ""}


def control(name):
    fields = f"Package: {name}\nVersion: 1\nArchitecture: all\nMaintainer: none\nDescription: -\n"
    return fields + (f"Depends: {_DEPENDS[name]}\n" if _DEPENDS[name] else "")


@pytest.fixture
def archive(tmp_path):
    if not shutil.which("apt-get"):
        pytest.skip("this system has no apt")
    index = []
    for name in _DEPENDS:
        (tmp_path / name / "DEBIAN").mkdir(mode=0o755, parents=True)
        (tmp_path / name / "DEBIAN/control").write_text(control(name))
        (tmp_path / name / f"{name}.file").touch()
        fetch.run("dpkg-deb", "--build", name, cwd=tmp_path)
        built = (tmp_path / f"{name}.deb").read_bytes()
        digest = hashlib.sha256(built).hexdigest()
        index.append(f"{control(name)}Filename: {name}.deb\nSize: {len(built)}\nSHA256: {digest}\n")
    (tmp_path / "Packages").write_text("\n".join(index))
    (tmp_path / "sources.list").write_text(f"deb [trusted=yes] copy:{tmp_path} ./\n")
    return tmp_path


@pytest.mark.parametrize("installed", [(), ("data",), ("browser", "data")])
def test_a_tree_is_the_same_whatever_the_system_has_installed(archive, monkeypatch, installed):
    records = (f"{control(n)}Status: install ok installed\n" for n in ("apt", "libc", *installed))
    (archive / "status").write_text("\n".join(records))
    (archive / "apt.conf").write_text(
        f'Dir::Etc "{archive}"; Dir::State::status "{archive}/status";'
    )
    monkeypatch.setenv("APT_CONFIG", str(archive / "apt.conf"))
    monkeypatch.setattr(fetch, "CACHE", archive / "cache")

    def files(*packages):
        return {file.stem for file in fetch.debian(*packages).glob("*.file")}

    assert files("browser") == {"browser", "data"}
    assert files("browser", "font") == {"browser", "data", "font"}
