"""Changes at time 0 and in one direction, and loss in bursts."""

from fractions import Fraction

import pytest

from sia_testbed import BadInput
from tests.helpers import SPLIT, gateway


def wifi_after(*changes):
    found = gateway(SPLIT, *(f'self.at({n + 1}, "wifi", {c})' for n, c in enumerate(changes)))
    return found.after(found.changes).uplinks[0]


def test_what_is_announced_at_time_0_is_how_the_gateway_starts():
    found = gateway(
        SPLIT,
        'self.at(0, "wifi", up=2); self.at(0, "lte", state="blackhole")',
        'self.at(0, "video", state="stop"); self.at(3, "video", state="start")',
    )
    assert (found.uplinks[0].up, found.services[0].running) == (2, False)
    assert found.uplinks[1].state == "up"  # the planner is not told
    assert list(map(str, found.changes)) == ["lte blackhole", "video starts"]


def test_a_fault_in_one_direction_leaves_the_other_alone():
    link = wifi_after('loss=10, delay="40ms", direction="down"', 'derate=0.5, direction="up"')
    up, down = link.going("up"), link.going("down")
    assert (up.loss, up.delay, up.derate) == (0, 0, Fraction(1, 2))
    assert (down.loss, down.delay, down.derate) == (Fraction(1, 10), Fraction(1, 25), 1)
    assert 2 * link.delay == down.delay  # the round trip


@pytest.mark.parametrize(
    ("changes", "states"),
    [
        (['state="blackhole", direction="down"'], ("blackhole", "up", "blackhole")),
        (['state="blackhole"', 'state="up", direction="down"'], ("blackhole", "blackhole", "up")),
        (['state="down"', 'state="up", direction="up"'], ("blackhole", "up", "blackhole")),
        (['state="blackhole", direction="up"', 'state="down"'], ("down", "down", "down")),
        (['state="blackhole", direction="up"', 'state="up"'], ("up", "up", "up")),
    ],
)
def test_a_link_that_is_dead_one_way_is_dead(changes, states):
    link = wifi_after(*changes)
    assert (link.state, link.going("up").state, link.going("down").state) == states


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ('self.at(1, "wifi", state="down", direction="up")', "lost both ways"),
        ('self.at(1, "wifi", bw=1, direction="up")', "its own direction"),
        ('self.at(1, "video", state="stop", direction="up")', "leave the direction out"),
        ('self.at(1, "wifi", direction="up")', "nothing changes"),
        ('self.at(1, "wifi", loss=1, direction="both")', "is unknown"),
        ('self.at(1, "wifi", jitter="1ms", direction="up")', "more than the delay"),
        ('self.addUplink("x", bw=1, loss_burst="80ms")', 'give "loss" too'),
        ('self.addUplink("x", bw=1, loss=1, loss_burst=80)', "give a unit"),
        ('self.addUplink("x", bw=1, loss=1, loss_burst="0ms")', "loses nothing"),
    ],
)
def test_what_makes_no_sense_is_refused(line, words):
    with pytest.raises(BadInput, match=words):
        gateway(SPLIT, line)
