import re

import pytest

from rejuv.show.site import parts
from rejuv.show.site.overview import overview
from tests.rigs.browser import DESKTOP, PHONE, browser, visit
from tests.rigs.daemon import fetch, target, toml
from tests.rigs.wait import free_port
from tests.show import examples

_MARKUP = '<img src=x onerror=alert(1)>&amp;"/../?#'


@pytest.fixture(scope="module")
def chromium():
    with browser() as launched:
        yield launched


def _names(page):
    return page.locator(".targets td:first-child a").all_inner_texts()


def test_a_real_agents_pages_in_a_browser(rig, chromium, tmp_path):
    (tmp_path / "freeze").touch()
    calm, closed = rig.service(), f"127.0.0.1:{free_port()}"
    leaky = rig.leaking("memory", 1, "--most", 400)
    daemon = rig.daemon(
        target(leaky, 'signals.memory.limit = "500M"', name="leaky", mode="advise")
        + target(
            calm,
            'policy = "periodic"\nperiod = "1s"\ncold.signal = "TERM"',
            f"blockers = [{{ file = {toml(tmp_path / 'freeze')} }}]",
            name="held",
        )
        + target(
            calm,
            f"cold.command = {toml(['sh', '-c', 'echo $0; exit 1', _MARKUP, 'SECRET'])}",
            f'signals.queue.http = "http://me:SECRET@{closed}/SECRET?token=SECRET"',
            name=toml(_MARKUP),
        ),
        top=f'webhooks = [{{ url = "http://{closed}/SECRET", headers = {{ Key = "SECRET" }} }}]',
    )
    daemon.wait_event("found", 3)
    daemon.now(_MARKUP)
    daemon.wait_event("outcome")
    daemon.wait_event("blocked", target="held")
    daemon.wait_for(lambda: daemon.metric("rejuv_next_action_seconds", target="leaky"), "a plan")

    backgrounds = set()
    for size, scheme in ((DESKTOP, "light"), (PHONE, "dark")):
        with visit(chromium, f"{daemon.url}/", size=size, scheme=scheme) as seen:
            page, texts = seen.page, {}
            assert _names(page) == ["held", "leaky", _MARKUP]
            assert not seen.scrolls_sideways()
            backgrounds.add(page.evaluate("getComputedStyle(document.body).backgroundColor"))
            for name in _names(page):
                page.locator(".targets").get_by_role("link", name=name).click()
                page.get_by_role("heading", name="History").wait_for()
                page.wait_for_load_state()
                texts[name] = page.locator("main").text_content()
                assert page.locator("h1").inner_text().startswith(name)
                assert page.locator("img, script").count() == 0
                assert "SECRET" not in page.content()
                assert not seen.scrolls_sideways()
                page.get_by_role("link", name="All targets").click()
            assert not seen.problems
            assert all(url.startswith(f"{daemon.url}/") for url in seen.requests)
        assert f"Held by the blocker gate: {tmp_path}/freeze exists" in texts["held"]
        assert re.search(f"cold: failed.*{re.escape(_MARKUP)}", texts[_MARKUP])
        for words in ("cold in", "Forecast", "Cost of each choice", "No failure in 1 life"):
            assert words in texts["leaky"]
    assert len(backgrounds) == 2


def test_past_lives_are_still_plotted_once_the_target_has_gone(rig):
    service = rig.service()
    daemon = rig.daemon(target(service, mode="advise"))
    daemon.wait_event("found")
    daemon.wait_sweeps(2)
    service.process.kill()
    daemon.wait_event("found", 2)
    daemon.wait_sweeps(2)
    service.stop()
    daemon.wait_event("failure", 2)
    page = fetch(f"{daemon.url}/?target=web")
    for words in ("Missing: ", ">Restart<", "before 0 of 2 failures"):
        assert words in page


def test_a_thousand_targets_make_a_light_page_with_the_urgent_first():
    targets = [examples.target(f"web-{n}", group=f"g{n % 2}") for n in range(998)]
    targets += [examples.target("later", examples.aging(9000))]
    targets += [examples.target("sooner", examples.aging(900))]
    agent = examples.agent(*targets)

    def listed(wanted="", number=1):
        page = parts.frame("", agent, overview(agent, lambda _: [], wanted, number))
        assert len(page) < 80_000
        return re.findall(r'"Target"><a [^>]*>(.*?)<', page)

    assert listed()[:3] == ["sooner", "later", "web-0"]
    assert len({name for number in range(1, 21) for name in listed(number=number)}) == 1000
    assert listed("aging") == ["sooner", "later"]
    assert listed("WEB-997") == listed("g1", 10)[-1:] == ["web-997"]
    assert listed("nothing") == []
