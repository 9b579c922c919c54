"""The report, in a real browser and as a file."""

import re

from tests.analyze.histories import AGES, MIB, csv_of, ramp
from tests.rigs.browser import PHONE, browser, visit

HOSTILE = "</title><img src=x onerror=alert(1)>&amp;" + "w" * 90
CLIPPED = """[...document.querySelectorAll('svg.rejuv-chart text')].filter(text => {
    const own = text.getBoundingClientRect(), frame = text.ownerSVGElement.getBoundingClientRect()
    return own.width && (own.left < frame.left - 1 || own.right > frame.right + 1)
}).map(text => text.textContent)"""


def test_the_report_in_a_browser(analyze, tmp_path):
    leak = ramp(200, 20, noise=3, ages=AGES % 100_000) * MIB
    text = csv_of({"pid": AGES // 100_000, "rss_bytes": leak, HOSTILE: ramp(9, 0)})
    path = tmp_path / "report.html"
    assert analyze.run("--limit", "1GiB", "--report", path, text=text).exit_code == 0
    with browser() as chromium, visit(chromium, path.as_uri(), size=PHONE, scheme="dark") as seen:
        page = seen.page
        assert (seen.requests, seen.problems) == ([path.as_uri()], [])
        assert page.locator("img, script").count() == 0
        assert page.inner_text("#s1 h2") == f"{HOSTILE} stable"
        drawn = set(page.locator("#s0 svg text").all_text_contents())
        assert drawn >= {
            "Samples",
            "Floor",
            "90% interval",
            "Restart",
            "Limit",
            "Nightly",
            "Chosen",
        }
        assert page.inner_text("#s0 pre").endswith('limit = "1GiB"\n')
        assert not seen.scrolls_sideways()
        assert page.evaluate(CLIPPED) == []
        background = "getComputedStyle(document.querySelector('svg')).backgroundColor"
        dark = page.evaluate(background)
        page.emulate_media(color_scheme="light")
        assert page.evaluate(background) == "rgb(255, 255, 255)" != dark


def test_a_gap_is_left_open_and_a_threshold_is_not_called_a_period(analyze, tmp_path):
    ages = AGES + 86400 * (AGES > 90_000)
    text = csv_of({"rss_mib": ramp(200, 2, noise=1, ages=ages)}, ages)
    analyze.run("--limit", "2GiB", "--report", tmp_path / "r.html", text=text)
    page = (tmp_path / "r.html").read_text()
    samples, floor = re.findall(r'<path class="ink (?:grey|blue)"[^>]* d="([^"]*)"', page)[:2]
    assert (samples.count("M"), floor.count("M")) == (2, 2)
    assert "Recommended: when the signal calls for it" in page


def test_a_report_of_lives_shows_their_survival(analyze, tmp_path):
    text = "uptime_h\n" + "".join(f"{hours}\n" for hours in range(90, 110))
    analyze.run("--report", tmp_path / "r.html", text=text)
    assert "Still running" in (tmp_path / "r.html").read_text()


def test_the_report_never_replaces_the_input(analyze, tmp_path):
    (path := tmp_path / "h.csv").write_text(text := csv_of({"fds": ramp(9, 0)}))
    assert "overwrite" in analyze.refusal(path, "--report", path)
    assert "overwrite" in analyze.refusal("-", "-c", path, "--report", path, text=text)
    assert "name of a file" in analyze.refusal(path, "--report", "-")
    assert "cannot write" in analyze.refusal(path, "--report", tmp_path / "no/r.html", status=1)
    assert path.read_text() == text
