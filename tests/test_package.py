"""The Debian package, as far as it can be tried without installing it. tests/vm installs it."""

import shutil
import subprocess
import sys

import click
import pytest

from rejuv.cli import rejuv
from tests.rigs import fetch, package
from tests.rigs.fetch import ROOT, run


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    if not shutil.which("dpkg-deb"):
        pytest.skip("the package is built on Debian")
    return package.build(tmp_path_factory.mktemp("package"))


def test_the_manual_page_has_every_command_and_option():
    page = run(sys.executable, ROOT / "packaging/manpage.py", "0").replace("\\-", "-")
    sections = {text.split()[1]: text for text in page.split(".SS\n")[1:]}
    context = click.Context(rejuv)
    assert list(sections) == rejuv.list_commands(context)
    for name, text in sections.items():
        for option in rejuv.get_command(context, name).params:
            if isinstance(option, click.Option) and not option.hidden:
                assert option.opts[-1] in text


@pytest.mark.slow
def test_lintian_has_no_complaint_that_is_not_explained(built):
    tree = fetch.debian("lintian")
    modules = ("usr/share/perl5", "usr/lib/*/perl5/*", "usr/lib/*/perl/*", "usr/share/perl/*")
    found = ":".join(str(folder) for pattern in modules for folder in tree.glob(pattern))
    environment = fetch.debian_environment(tree) | {"PERL5LIB": found}
    assert run("lintian", "--fail-on=error,warning", built, env=environment) == ""


@pytest.mark.slow
def test_the_trimmed_libraries_solve_every_model_and_the_shell_completes(built, tmp_path):
    run("dpkg-deb", "--extract", built, tmp_path)
    link = tmp_path / "usr/lib/rejuv/bin/python"
    python = link.readlink().name
    (tmp_path / "usr/bin" / python).symlink_to(f"/usr/bin/{python}")
    command = (link, "-I", tmp_path / "usr/bin/rejuv")
    for plan in ROOT.glob("deploy/plans/*.toml"):
        assert run(*command, "plan", plan)
    assert (
        str(ROOT)
        not in subprocess.run(
            ["grep", "-rhoF", ROOT, tmp_path], capture_output=True, text=True
        ).stdout
    )

    (tmp_path / "rejuv").write_text(f"#!/bin/sh\nexec {' '.join(map(str, command))}")
    (tmp_path / "rejuv").chmod(0o755)
    script = """
    . usr/share/bash-completion/completions/rejuv
    COMP_WORDS=(rejuv sta) COMP_CWORD=1
    _rejuv_completion ./rejuv
    echo "${COMPREPLY[@]}"
    """
    assert run("bash", "-c", script, cwd=tmp_path) == "status\n"
