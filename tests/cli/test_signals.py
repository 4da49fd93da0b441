import pytest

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
