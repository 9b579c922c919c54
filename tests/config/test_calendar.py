from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rejuv.config.calendar import Cron, Windows

BERLIN = "Europe/Berlin"


def at(text):
    return datetime.fromisoformat(text).timestamp()


@pytest.mark.parametrize(
    ("cron", "after", "expected"),
    [
        ("0 4 * * 0", "2026-06-01T00:00+02", "2026-06-07T04:00+02"),
        ("0 4 * * 7", "2026-06-01T00:00+02", "2026-06-07T04:00+02"),
        ("0 4 * * SUN", "2026-06-07T04:00+02", "2026-06-14T04:00+02"),
        ("0 4 * * fri-sun", "2026-06-06T05:00+02", "2026-06-07T04:00+02"),
        ("@daily", "2026-06-01T00:00+02", "2026-06-02T00:00+02"),
        ("*/20 9-10 * jul *", "2026-07-01T10:40+02", "2026-07-02T09:00+02"),
        # A day and a weekday: either will do, unless one of them starts with a star.
        ("0 0 13 * fri", "2026-06-01T00:00+02", "2026-06-05T00:00+02"),
        ("0 0 13 * fri", "2026-06-12T00:00+02", "2026-06-13T00:00+02"),
        ("0 0 */2 * fri", "2026-06-06T00:00+02", "2026-06-19T00:00+02"),
        ("0 0 29 2 *", "2026-01-01T00:00+01", "2028-02-29T00:00+01"),
        # The hour that is skipped, and the hour that comes twice.
        ("30 2 * * *", "2026-03-29T00:00+01", "2026-03-29T03:00+02"),
        ("30 2 * * *", "2026-10-25T00:00+02", "2026-10-25T02:30+02"),
        ("30 2 * * *", "2026-10-25T02:10+01", "2026-10-26T02:30+01"),
    ],
)
def test_cron_means_what_cron_means(cron, after, expected):
    assert Cron(cron, BERLIN).next_after(at(after)) == at(expected)


@pytest.mark.parametrize(
    "cron", ["* * * *", "60 * * * *", "* * * * 8", "5-1 * * * *", "*/0 * * * *", "0 0 30 2 *"]
)
def test_a_bad_schedule_is_refused(cron):
    with pytest.raises(ValueError, match=r"five fields|not within|rising range|never comes"):
        Cron(cron, None)


@pytest.mark.parametrize(
    ("window", "moment", "opens", "closes"),
    [
        ("mon-fri 02:00-05:00", "06-05T05:00+02", "06-08T02:00+02", "06-08T05:00+02"),
        ("sat 22:00-02:00", "06-07T01:00+02", "06-06T22:00+02", "06-07T02:00+02"),
        ("fri-mon, wed 00:00-24:00", "06-02T12:00+02", "06-03T00:00+02", "06-04T00:00+02"),
        ("01:00-04:00", "03-29T00:00+01", "03-29T01:00+01", "03-29T04:00+02"),
        ("sun 02:00-02:30", "03-28T00:00+01", "04-05T02:00+02", "04-05T02:30+02"),
        ("02:00-03:00", "10-25T02:30+01", "10-25T02:00+02", "10-25T03:00+01"),
    ],
)
def test_windows(window, moment, opens, closes):
    span = Windows([window], BERLIN).span(at(f"2026-{moment}"))
    assert span == (at(f"2026-{opens}"), at(f"2026-{closes}"))


@given(st.floats(1.7e9, 1.9e9), st.sampled_from([BERLIN, "America/New_York", "Asia/Kathmandu"]))
def test_a_window_is_open_just_when_the_local_clock_says_so(wall, zone):
    shifted = datetime.fromtimestamp(int(wall), ZoneInfo(zone)) - timedelta(hours=22)
    expected = shifted.weekday() < 5 and shifted.hour < 7
    assert Windows(["mon-fri 22:00-05:00"], zone).is_open(int(wall)) == expected
