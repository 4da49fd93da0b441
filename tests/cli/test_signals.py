import signal
from types import SimpleNamespace

import pytest

from sia_testbed import signals
from sia_testbed.cli import _signals_first


@pytest.mark.parametrize(
    ("first", "raised"), [(KeyboardInterrupt, KeyboardInterrupt), (ValueError, RuntimeError)]
)
def test_a_locks_error_gives_way_to_the_signal_that_caused_it(first, raised):
    with pytest.raises(raised), _signals_first():
        try:
            raise first
        finally:
            raise RuntimeError("release unlocked lock")


@pytest.mark.parametrize(("seconds", "reached"), [(0.1, ["Ctrl-C", "the end"]), (3, ["Ctrl-C"])])
def test_a_deferred_signal_waits_unless_it_comes_again_later(monkeypatch, seconds, reached):
    steps, usual = [], signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt), signals.Deferral() as deferral:
        deferral.begin()
        for now in (0, seconds):
            monkeypatch.setattr(signals, "time", SimpleNamespace(monotonic=lambda now=now: now))
            signal.raise_signal(signal.SIGINT)
            steps.append("the end" if now else deferral.cause)
    assert (steps, signal.signal(signal.SIGINT, usual)) == (reached, signal.default_int_handler)
