"""A link's health, from real probes over links on paper."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sia_testbed_controller.links.health import Health
from sia_testbed_controller.links.mailbox import Mailbox
from sia_testbed_controller.links.probe import PROBE_BYTES, Probe, Report
from sia_testbed_controller.rules import BadRules, parse
from tests.controller.path import Path


def dead(start, end, ways=("up", "down")):
    return lambda time, direction: direction in ways and start <= time < end


def jumping(seconds, *times):
    return lambda now: 0.02 + seconds * any(time <= now < time + 1.5 for time in times)


def names(path):
    return [state for state, _ in path.states()]


@pytest.mark.parametrize("flows", [0, 10])
@pytest.mark.parametrize("ways", [("up", "down"), ("up",), ("down",)])
def test_a_blackhole_either_way_is_noticed_and_the_return_is_held(ways, flows):
    path = Path(loss=dead(1, 3, ways), flows=flows).run(4)
    assert names(path) == ["suspect", "down", "held", "up"]
    suspect, down, _, back = (time for _, time in path.states())
    # What only the far end sees takes a link's delay to become known.
    assert suspect <= (1.25 if ways == ("up",) else 1.21)
    assert down == pytest.approx(suspect + 1, abs=0.05)
    assert 3.4 <= back <= 3.6


def test_the_far_end_is_not_heard_sooner_than_a_link_could_bring_its_word():
    path = Path(links=1, delay=lambda _: 0.3, loss=dead(1, 9, ["up"])).run(2)
    assert path.states()[0][1] >= 1 + 0.12 + 0.3


@pytest.mark.parametrize("seconds", [0.23, 0.6, 0.9])
def test_a_jump_in_delay_is_suspected_once_and_never_held(seconds):
    path = Path(delay=jumping(seconds, 1, 4, 7), flows=10).run(10)
    assert names(path) == ["suspect", "up"]
    assert path.events[-1]["cause"] == "probes were only late"


def test_patience_fades_and_is_not_earned_by_an_outage():
    forgotten = Path(delay=jumping(0.6, 1), loss=dead(63, 99)).run(64)
    assert forgotten.states()[-1][1] <= 63.21
    after_a_loss = Path(loss=lambda time, _: 1 <= time < 1.6 or time >= 4).run(5)
    assert after_a_loss.states()[-1][1] <= 4.21


@pytest.mark.parametrize("queue_seconds", [0.003, 2])
def test_a_full_queue_is_no_failure(queue_seconds):
    flooded = Path(kbit=2000, flows=40, overload=True, queue_seconds=queue_seconds).run(5)
    assert not flooded.states()


def test_a_flapping_link_stays_out():
    path = Path(loss=lambda time, _: time % 1 >= 0.6).run(20)
    assert names(path).count("up") <= 1


def test_the_last_live_link_is_never_held_out():
    path = Path(links=1, loss=lambda time, _: time % 2 >= 1.5).run(9)
    assert names(path) == ["suspect", "up"] * 4
    assert all(time % 2 < 0.15 for state, time in path.states() if state == "up")
    assert Path(links=1, loss=dead(1, 9)).run(3).probing.suspects == {1}  # it keeps its traffic


def test_loss_and_delay_raise_no_alarm():
    path = Path(delay=lambda _: 0.6, loss=lambda *_: 0.3, declared={"loss": 0.3}).run(60)
    assert not path.states()


def test_declared_bursts_raise_no_alarm():
    declared = {"loss": 0.05, "burst": 0.08}
    assert not Path(loss=lambda time, _: time % 4 > 3.5, declared=declared).run(12).states()


@settings(max_examples=10)
@given(st.floats(20, 2000), st.floats(1, 20))
def test_probes_take_at_most_a_hundredth_of_a_link_however_short_the_run(kbit, seconds):
    path = Path(kbit=kbit).run(seconds)
    for direction in ("up", "down"):
        assert path.wires[1, direction].probes * PROBE_BYTES <= kbit * 125 * seconds / 100


def test_a_probe_is_the_least_frame_and_is_read_back():
    report = Report(65_535, 0.25, float("inf"), 2**32 - 1, 7, 1500.0, None)
    probe = Probe(9, 123.456, 1 << 31, True, False, report, 31, report._replace(kbit=None, loss=0))
    assert (len(probe.frame()), Probe.read(probe.frame())) == (PROBE_BYTES, probe)


def test_the_far_end_acts_in_order_and_only_once_it_can_know():
    mailbox, known, done = Mailbox(), set(), []
    mailbox.post(lambda: done.append("at once"))
    for news in ("first", "second"):
        mailbox.wait_until(lambda news=news: news in known)
        mailbox.post(lambda news=news: done.append(news))
    known.add("second")
    mailbox.deliver()
    assert done == ["at once"]
    known.add("first")
    mailbox.deliver()
    assert done == ["at once", "first", "second"]


@pytest.mark.parametrize("raw", [b"", b"[]", b'{"format": 2}', b'{"format": 1, "links": [{}]}'])
def test_what_is_no_rule_plan_is_refused(raw):
    with pytest.raises(BadRules, match="solve --rules"):
        parse(raw)


@pytest.mark.parametrize(("silence_ends", "hold"), [(0.5, 0.4), (3, 0.8)])
def test_the_probes_that_a_lost_carrier_swallowed_are_no_second_failure(silence_ends, hold):
    health = Health()
    for time, carrier in ((0.29, False), (0.3, True)):
        health.carrier = carrier
        health.update(time, silent=False)
    health.update(0.4, silent=True)
    health.lost_probes()
    states = []
    for time in (0, hold - 0.01, hold + 0.01):
        health.update(silence_ends + time, silent=False)
        states.append(health.state)
    assert states == ["held", "held", "up"]
