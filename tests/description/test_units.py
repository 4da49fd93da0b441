from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sia_testbed.description import units


@pytest.mark.parametrize(
    "typed",
    [2.5, "2.5", "2.5Mbit", "2500 kbit/s", "2.5 Mbps", " 2.5\u00a0mbit/S ", "2.5Mb/s", "2500kbps",
     "0.0025 Gbit", "2500000bit", "312.5 kbyte/s", "2.5e6 bps", Fraction(5, 2)],
)  # fmt: skip
def test_rates_agree(typed):
    assert units.rate(typed) == Fraction(5, 2)


@pytest.mark.parametrize(
    "typed", ["2.5M", "2.5MB", "2.5 MBps", "2.5MB/s", "2.5Mb", "2,5 Mbit", "2,500 kbit"]
)
def test_an_ambiguous_rate_is_refused_by_name(typed):
    with pytest.raises(units.Refused, match=f'"{typed}" is ambiguous'):
        units.rate(typed)


@pytest.mark.parametrize(
    "typed",
    [
        -1,
        "-1Mbit",
        float("nan"),
        "NaN",
        float("inf"),
        True,
        [1],
        "",
        "fast",
        "5ms",
        10**400,
        "1e999",
        2e7,
    ],
)
def test_what_is_no_rate_is_refused(typed):
    with pytest.raises(units.Refused):
        units.rate(typed)


def test_float_dust_is_dropped():
    assert units.rate(0.1 * 3) == Fraction(3, 10)


def test_times_sizes_and_percentages():
    assert {units.seconds(t) for t in ("5ms", "0.005 s", "5000us", "5000µs", 0.005)} == {
        Fraction(1, 200)
    }
    assert [units.size(s) for s in (1500, "64kB", "64 KiB", "1 MB")] == [1500, 64000, 65536, 10**6]
    assert units.percent("1.5%") == units.percent(1.5) == Fraction(3, 200)
    with pytest.raises(units.Refused, match="ambiguous"):
        units.size("64kb")


@given(st.text(max_size=12) | st.floats() | st.integers())
def test_any_value_is_read_or_refused(value):
    for read in (units.rate, units.size, units.seconds, units.percent, units.whole):
        try:
            amount = read(value)
        except units.Refused:
            continue
        assert amount >= 0
