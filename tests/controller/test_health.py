import random

import pytest

from sia_testbed_controller.links.health import PROBE_SECONDS, Health
from sia_testbed_controller.rules import BadRules, Link, parse


def changes(passes, seconds, **link):
    """The states that a link goes through, if `passes(time)` says whether a probe arrives."""
    health = Health(
        Link("a", 1, "10.201.0.1", **{"delay": 0, "jitter": 0, "loss": 0, **link}), ("up",)
    )
    found = []
    for n in range(int(seconds / PROBE_SECONDS)):
        now = n * PROBE_SECONDS
        health.probed()
        if health.update(now):
            found.append((health.state, now))
        if passes(now):
            health.heard("up")
    return found


def test_a_blackhole_is_noticed_and_the_return_is_held():
    (down, failed), (held, _), (up, back) = changes(lambda t: not 1 <= t < 2, 4)
    assert (down, held, up) == ("down", "held", "up")
    assert failed <= 1.2
    assert 2.4 <= back <= 2.5


def test_a_flapping_link_stays_out():
    found = changes(lambda t: t % 1 < 0.6, 40)
    assert [state for state, _ in found].count("up") <= 1


def test_loss_and_delay_raise_no_alarm():
    draw = random.Random(1)
    assert not changes(lambda t: t > 0.6 and draw.random() > 0.3, 600, loss=0.3, delay=0.6)


@pytest.mark.parametrize("raw", [b"", b"[]", b'{"format": 2}', b'{"format": 1, "links": [{}]}'])
def test_what_is_no_rule_plan_is_refused(raw):
    with pytest.raises(BadRules, match="solve --rules"):
        parse(raw)
