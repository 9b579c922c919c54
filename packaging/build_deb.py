"""Build the Debian package: a virtual environment in /usr/lib/rejuv, and the service around it.

numpy and scipy are compiled for one minor version of Python, so the package is for the release
whose Python built it.
"""

import argparse
import email.utils
import gzip
import hashlib
import os
import platform
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent
PREFIX = "usr/lib/rejuv"
DOCS = "usr/share/doc/rejuv"
#: Where each file or folder goes, and where it is in the source.
COPIED = {
    "usr/lib/systemd/system/rejuv.service": "systemd/rejuv.service",
    "usr/lib/systemd/user/rejuv.service": "systemd/rejuv-user.service",
    f"{PREFIX}/bin/update-polkit-rule": "systemd/update-polkit-rule",
    "usr/bin/rejuv": "packaging/debian/rejuv",
    "usr/share/rejuv/rejuv.toml": "systemd/rejuv.toml",
    "usr/share/rejuv/drop-ins": "systemd/drop-ins",
    "usr/share/lintian/overrides/rejuv": "packaging/debian/lintian-overrides",
    f"{DOCS}/copyright": "packaging/debian/copyright",
    f"{DOCS}/README.md": "README.md",
    f"{DOCS}/docs": "docs",
    f"{DOCS}/deploy": "deploy",
    **{f"DEBIAN/{name}": f"packaging/debian/{name}" for name in ("postinst", "prerm", "postrm")},
}
COMPLETIONS = {
    "bash": "usr/share/bash-completion/completions/rejuv",
    "zsh": "usr/share/zsh/vendor-completions/_rejuv",
    "fish": "usr/share/fish/vendor_completions.d/rejuv.fish",
}
#: Of no use when the libraries run. direct_url.json names the folder that rejuv was built in.
LEFT_OUT = ("tests", "*.pyi", "*.pxd", "*.a", "*.h", "direct_url.json")


def output(*command: object, **variables: str) -> str:
    words = [str(word) for word in command]
    done = subprocess.run(words, stdout=subprocess.PIPE, text=True, env=os.environ | variables)
    if done.returncode:
        sys.exit(f"{done.stdout}build_deb: this failed: {' '.join(words)}")
    return done.stdout


def write(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    content = text.encode()
    path.write_bytes(gzip.compress(content, mtime=0) if path.suffix == ".gz" else content)


def remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def source_date() -> int:
    """The last commit's time, so that a later commit makes a later version."""
    if given := os.environ.get("SOURCE_DATE_EPOCH"):
        return int(given)
    if shutil.which("git") and (ROOT / ".git").exists():
        return int(output("git", "-C", ROOT, "log", "-1", "--format=%ct"))
    return int(time.time())


def install_libraries(tree: Path, python: str) -> Path:
    """Gives the environment's interpreter."""
    prefix = tree / PREFIX
    output(python, "-I", "-m", "venv", "--without-pip", prefix)
    output(
        *(sys.executable, "-m", "pip", "--python", prefix / "bin/python", "install", "--quiet"),
        *("--disable-pip-version-check", "--no-compile", "--only-binary=:all:"),
        *("--constraint", ROOT / "constraints.txt", ROOT),
        PYTHONPATH="",
    )
    for pattern in LEFT_OUT:
        for path in list((prefix / "lib").rglob(pattern)):
            remove(path)
    # Else every command of a user who cannot write here would compile what it imports.
    output(
        *(python, "-I", "-m", "compileall", "-q", "-j0", "--invalidation-mode=unchecked-hash"),
        *("-s", tree, "-p", "/", prefix / "lib"),
    )
    return prefix / "bin/python"


def relocate(prefix: Path, python_name: str) -> None:
    """Leave nothing that names the builder's folders or interpreter."""
    for path in prefix.iterdir():
        if path.name != "lib":
            remove(path)
    write(prefix / "pyvenv.cfg", "home = /usr/bin\ninclude-system-site-packages = false\n")
    (prefix / "bin").mkdir()
    (prefix / "bin/python").symlink_to(f"../../../bin/{python_name}")


def copy_files(tree: Path) -> None:
    for place, source in COPIED.items():
        (tree / place).parent.mkdir(parents=True, exist_ok=True)
        (shutil.copytree if (ROOT / source).is_dir() else shutil.copy)(ROOT / source, tree / place)


def set_modes(tree: Path) -> None:
    """Whatever the umask, the checkout and the wheels say."""
    programs = {tree / "usr/bin", tree / PREFIX / "bin", tree / "DEBIAN"}
    for path in (tree, *tree.rglob("*")):
        if not path.is_symlink():
            path.chmod(0o755 if path.is_dir() or path.parent in programs else 0o644)


def write_control(tree: Path, fields: dict[str, str]) -> None:
    files = sorted(p for p in (tree / "usr").rglob("*") if p.is_file() and not p.is_symlink())
    sums = (f"{hashlib.md5(p.read_bytes()).hexdigest()}  {p.relative_to(tree)}\n" for p in files)
    write(tree / "DEBIAN/md5sums", "".join(sums))
    kibibytes = sum(-(-file.stat().st_size // 1024) for file in files)
    template = (HERE / "debian/control").read_text(encoding="utf-8")
    write(tree / "DEBIAN/control", template.format(kibibytes=kibibytes, **fields))


def build(tree: Path, python: str, folder: Path) -> Path:
    minor = output(python, "-I", "-c", "import sys; print(sys.version_info.minor)").strip()
    if int(minor) < 11:
        sys.exit(f"build_deb: {python} is Python 3.{minor}, and rejuv needs 3.11 or later")
    date, python_name = source_date(), f"python3.{minor}"
    staged = install_libraries(tree, python)
    command = (staged, "-I", "-B", HERE / "debian/rejuv")
    for shell, place in COMPLETIONS.items():
        write(tree / place, output(*command, _REJUV_COMPLETE=f"{shell}_source"))
    page = output(staged, "-I", "-B", HERE / "manpage.py", date)
    write(tree / "usr/share/man/man1/rejuv.1.gz", page)
    release = output(*command, "--version").split()[-1]
    relocate(tree / PREFIX, python_name)
    copy_files(tree)

    version = f"{release}+{time.strftime('%Y%m%d.%H%M%S', time.gmtime(date))}+{python_name}"
    name = os.environ.get("DEBFULLNAME", "The rejuv maintainers")
    maintainer = f"{name} <{os.environ.get('DEBEMAIL', 'rejuv@localhost')}>"
    write(
        tree / DOCS / "changelog.gz",
        f"rejuv ({version}) unstable; urgency=medium\n\n  * rejuv {release}, for {python_name}.\n\n"
        f" -- {maintainer}  {email.utils.formatdate(date).replace('-0000', '+0000')}\n",
    )
    set_modes(tree)
    architecture = output("dpkg", "--print-architecture").strip()
    fields = {"version": version, "architecture": architecture, "maintainer": maintainer}
    # pip chose the wheels by this C library.
    write_control(tree, fields | {"python": python_name, "libc": platform.libc_ver()[1]})

    folder.mkdir(parents=True, exist_ok=True)
    for earlier in folder.glob("rejuv_*.deb"):
        earlier.unlink()
    package = folder / f"rejuv_{version}_{architecture}.deb"
    # xz would be a third smaller, and several times slower to make and to install.
    options = "--root-owner-group", "-Zgzip", "-z6"
    output("dpkg-deb", *options, "--build", tree, package, SOURCE_DATE_EPOCH=str(date))
    return package


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where it goes, in place of any earlier one")
    parser.add_argument("--python", default="/usr/bin/python3", help="of the release it is for")
    arguments = parser.parse_args()
    for program in ("dpkg-deb", arguments.python):
        if not shutil.which(program):
            sys.exit(f"build_deb: {program} is missing; systemd/install.sh needs no package")
    os.umask(0o022)
    with tempfile.TemporaryDirectory() as scratch:
        print(build(Path(scratch, "tree"), arguments.python, arguments.folder))


if __name__ == "__main__":
    main()
