"""Headless Chromium from Debian, driven by Playwright."""

from contextlib import contextmanager
from dataclasses import dataclass, field

import pytest
from playwright.sync_api import sync_playwright

from tests.rigs.fetch import debian, debian_environment

DESKTOP, PHONE = (1100, 900), (360, 740)
_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


@contextmanager
def browser():
    """A Playwright Browser that can reach only files and 127.0.0.1."""
    tree = debian("chromium", "fonts-dejavu-core")
    program = tree / "usr/lib/chromium/chromium"
    if not program.exists():
        pytest.skip("this system's chromium package holds no browser; Ubuntu's installs a snap")
    environment = debian_environment(tree)
    environment["LD_LIBRARY_PATH"] += "".join(f":{p}" for p in tree.glob("usr/lib/*/pulseaudio"))
    environment["FONTCONFIG_SYSROOT"] = str(tree)  # the system's fonts would change the layout
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(
            executable_path=program,
            args=_FLAGS,
            env=environment,
            timeout=180_000,
        )
        try:
            yield chromium
        finally:
            chromium.close()


@dataclass
class Visit:
    page: object
    #: Every URL that the page asked for, itself included.
    requests: list = field(default_factory=list)
    #: Console errors, uncaught exceptions and dialogs.
    problems: list = field(default_factory=list)

    def scrolls_sideways(self):
        return self.page.evaluate("document.documentElement.scrollWidth > innerWidth")


@contextmanager
def visit(chromium, url, *, size=DESKTOP, scheme="light"):
    """The loaded page, in a context of its own."""
    viewport = {"width": size[0], "height": size[1]}
    with chromium.new_context(viewport=viewport, color_scheme=scheme) as context:
        seen = Visit(context.new_page())
        seen.page.set_default_timeout(120_000)
        seen.page.on("request", lambda request: seen.requests.append(request.url))
        seen.page.on(
            "console", lambda note: note.type == "error" and seen.problems.append(note.text)
        )
        seen.page.on("pageerror", lambda error: seen.problems.append(str(error)))
        seen.page.on("dialog", lambda box: (seen.problems.append(box.message), box.dismiss()))
        seen.page.goto(url)
        yield seen
