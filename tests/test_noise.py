"""What a noisy machine excuses in a test, and what it must not."""

import itertools
from pathlib import Path

import pytest

from tests import noise


@pytest.fixture
def steal(monkeypatch):
    def set_to(percent):
        counts = ((n * percent, n * 100) for n in itertools.count())
        monkeypatch.setattr(noise, "ticks", counts.__next__)

    return set_to


def measuring(rates, *, right_verdict=True):
    """A test that takes the next of the rates at each try."""

    def test():
        Path("topology.py").touch(exist_ok=False)
        rate = rates.pop(0)
        assert right_verdict
        noise.LAST_RUN.append({"notes": []})
        assert rate == 4

    return test


def test_a_figure_that_was_off_on_a_noisy_machine_is_measured_again(steal):
    steal(10)
    rates = [5, 4, 4]
    with pytest.warns(UserWarning, match="at 10% steal"):
        noise.tried(measuring(rates))
    assert rates == [4]


@pytest.mark.filterwarnings("ignore:tried again")
@pytest.mark.parametrize(
    ("percent", "rates", "right_verdict"),
    [(10, [5, 5, 5, 4], True), (1, [5, 4], True), (10, [4, 4], False)],
    ids=["always off", "off on a quiet machine", "a wrong verdict"],
)
def test_noise_excuses_no_fault(steal, percent, rates, right_verdict):
    steal(percent)
    with pytest.raises(AssertionError):
        noise.tried(measuring(rates, right_verdict=right_verdict))
    assert rates == [4]
