import pytest
from hypothesis import given
from hypothesis import strategies as st

from rejuv.config.units import format_duration, format_size, parse_duration, parse_size


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("200ms", 0.2), ("10m", 600), ("1h30m", 5400), ("1h 30min", 5400), ("7d", 604800), (2.5, 2.5),
     ("90", 90), ("2 days", 172800)],
)  # fmt: skip
def test_durations(text, seconds):
    assert parse_duration(text) == pytest.approx(seconds)


@pytest.mark.parametrize(
    ("text", "size"),
    [("512MiB", 2**29), ("2G", 2**31), ("2Gi", 2**31), ("1.5 KiB", 1536), ("2GB", 2e9), (100, 100)],
)
def test_sizes(text, size):
    assert parse_size(text) == size


@pytest.mark.parametrize("parse", [parse_duration, parse_size])
@pytest.mark.parametrize("value", ["", "1h30", "-1", -1, True, "1e999", float("nan"), "1,5G", [1]])
def test_what_is_no_amount_is_refused(parse, value):
    with pytest.raises(ValueError, match="expected"):
        parse(value)


@given(st.text("0123456789.e-+ smhdGiB", max_size=12) | st.text())
def test_any_text_gives_an_amount_or_a_value_error(text):
    for parse in (parse_duration, parse_size):
        try:
            amount = parse(text)
        except ValueError:
            continue
        assert 0 <= amount < float("inf")


@given(st.floats(1e-3, 1e10))
def test_what_is_shown_reads_back(amount):
    assert parse_duration(format_duration(amount)) == pytest.approx(amount, rel=0.025)
    assert parse_size(format_size(amount)) == pytest.approx(amount, rel=0.01)
