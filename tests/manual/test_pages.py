"""What holds on every page: links lead somewhere, and examples are ones that rejuv accepts."""

import re
import shlex

import click
import pytest

from rejuv.cli import rejuv
from rejuv.config.load import load
from tests.rigs import manual
from tests.rigs.fetch import ROOT

every_page = pytest.mark.parametrize("page", manual.pages())


def _anchors(page):
    headings = re.findall(r"^#+ (.*)", manual.prose(page), re.M)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def _links(page):
    prose = re.sub(r"`[^`\n]*`", "", manual.prose(page))
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose):
        path, _, anchor = link.partition("#")
        yield ((ROOT / page).parent / path if path else ROOT / page).resolve(), anchor


@every_page
def test_links_lead_somewhere(page):
    broken = [
        f"{path.name}#{anchor}"
        for path, anchor in _links(page)
        if not path.exists() or (anchor and anchor not in _anchors(path))
    ]
    assert broken == []


def test_the_readme_leads_to_every_page():
    linked = {path for path, _ in _links("README.md")}
    assert [page for page in manual.pages()[1:] if ROOT / page not in linked] == []


def _examples(page):
    """The headings that have a configuration or a command under them."""
    headings = re.findall(r"^## (.*)", manual.prose(page), re.M)
    return [h for h in headings if manual.blocks(page, h) or manual.blocks(page, h, "sh")]


@pytest.mark.parametrize("name", ["start", "enforce", "recipes", "runtimes", "containers"])
def test_each_recipe_is_taken_up_by_a_test(name):
    page = f"docs/{name}.md"
    sources = (file.read_text() for file in ROOT.glob("tests/**/*.py"))
    readers = "".join(source for source in sources if f'"{page}"' in source)
    assert _examples(page)
    assert [heading for heading in _examples(page) if f'"{heading}"' not in readers] == []


def test_the_readme_shows_only_steps_that_are_tested():
    tested = ("docs/start.md", "docs/enforce.md")
    # CI is `make test`, and tests/test_install.py runs the demo.
    commands = {
        "make test",
        "make demo",
        *(c for page in tested for c in manual.commands(page, None)),
    }
    assert set(manual.commands("README.md", None)) <= commands
    assert set(manual.blocks("README.md")) <= {b for page in tested for b in manual.blocks(page)}


@every_page
def test_configurations_load(page, tmp_path):
    for block in manual.blocks(page):
        if re.search(r"^\[+(targets|fleet|webhooks)\b", block, re.M):
            (tmp_path / "rejuv.toml").write_text(block)
            settings = load(tmp_path / "rejuv.toml")
            assert settings.targets or settings.fleet.etcd or settings.webhooks


@every_page
def test_commands_and_their_flags_exist(page):
    shell = "".join(manual.blocks(page, None, "sh") + manual.blocks(page, None, "console"))
    lines = re.findall(r"^(?:\$ )?(?:sudo )?rejuv ([a-z][^|#>&\n]*)", shell, re.M)
    lines += re.findall(r"`(?:sudo )?rejuv ([a-z][^|#>&`\n]*)", manual.prose(page))
    for line in lines:
        name, *words = shlex.split(line.rstrip("\\"))
        command = rejuv.get_command(None, name)
        assert command, line
        if words and words[0] in getattr(command, "commands", ()):
            command = command.commands[words[0]]
        known = {
            "--help",
            *(flag for one in command.params for flag in one.opts + one.secondary_opts),
        }
        assert set(re.findall(r"(?<![\w-])--?[a-z][a-z-]*", " ".join(words))) <= known, line


def _flags(command):
    yield from (one for one in command.params if isinstance(one, click.Option))
    for below in getattr(command, "commands", {}).values():
        yield from _flags(below)


@pytest.mark.parametrize("name", rejuv.list_commands(None))
def test_each_flag_has_help_or_is_in_the_manual(name):
    page = manual.section("docs/commands.md")
    bare = [one.opts[-1] for one in _flags(rejuv.get_command(None, name)) if not one.help]
    assert [flag for flag in bare if flag not in page] == []
