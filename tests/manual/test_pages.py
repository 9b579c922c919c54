"""What holds on every page: links lead somewhere, and examples are ones that rejuv accepts."""

import re
import shlex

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
