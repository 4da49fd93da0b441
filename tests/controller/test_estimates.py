"""The controller's estimates, from real probes over a link on paper."""

import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sia_testbed_controller.links.quality import Loss
from sia_testbed_controller.rules import Link
from tests.controller.path import Path


def adapting(**options):
    return Path(**{"adapt": True, "flows": 20, **options})


def estimates(path):
    return [event for event in path.events if event["event"] == "estimate"]


@pytest.mark.parametrize("kbit", [300, 2000, 10_000])
def test_a_steady_link_keeps_its_declared_rate_and_its_flows(kbit):
    path = adapting(kbit=kbit, flow_kbit=kbit / 10.3).run(20)
    assert (estimates(path), path.moves, path.dropped) == ([], 0, 0)


@pytest.mark.parametrize(
    ("kbit", "part"), [(10_000, 0.8), (10_000, 0.5), (10_000, 0.1), (1000, 0.5), (400, 0.5)]
)
def test_a_drop_is_measured_and_the_recovery_found(kbit, part):
    path = adapting(kbit=kbit, flow_kbit=kbit / 19, rate=lambda t: part if 1 <= t < 9 else 1)
    path.run(17)
    found = [path.estimate_at(tenth / 10) for tenth in range(35, 90)]
    assert found == pytest.approx([kbit * part] * len(found), rel=0.08)
    assert path.estimate_at(17) == kbit


def test_a_link_that_is_faster_than_it_declares_is_found_to_be():
    path = adapting(kbit=3000, flow_kbit=300, rate=lambda _: 1.6).run(8)
    assert path.estimate_at(8) == pytest.approx(4800, rel=0.12)


def test_the_queue_is_kept_out_of_a_link_that_has_slowed_down():
    path = adapting(rate=lambda time: 0.5 if time >= 1 else 1, queue_seconds=2).run(10)
    waits = sorted(waiting / 625_000 for _, waiting in path.history[3000:])
    assert waits[len(waits) * 3 // 4] < 0.01


@pytest.mark.parametrize("flows", [2, 6, 7])
@pytest.mark.parametrize("seconds", [0.03, 0.08, 0.135, 0.285, 0.6])
def test_a_longer_delay_is_no_drop(seconds, flows):
    path = adapting(
        kbit=4000, flows=flows, flow_kbit=550, delay=lambda t: 0.02 + seconds * (t >= 2)
    )
    path.run(8)
    assert {path.estimate_at(tenth / 10) for tenth in range(38, 80)} == {4000}
    assert estimates(path)[-1]["delay"] == pytest.approx(0.02 + seconds, rel=0.1)
    assert path.dropped == 0


@pytest.mark.parametrize(("kbit", "delay", "least"), [(880, 0.1, 0.982), (400, 0.03, 0.968)])
def test_a_surges_queue_is_not_worked_off_twice(kbit, delay, least):
    """The shaper sends 99%. A link that has dropped once gets a surge every two seconds."""
    options = {"kbit": kbit, "flows": 10, "flow_kbit": kbit / 9, "overload": True}
    options |= {"delay": lambda _: delay, "rate": lambda time: 0.45 if 1 < time < 3 else 1}
    early, late = (adapting(queue_seconds=0.3, **options).run(seconds) for seconds in (8, 20))
    carried = late.wires[1, "up"].size - early.wires[1, "up"].size
    assert carried / (12 * kbit * 125) > least


def test_a_slight_overload_leaves_no_queue_in_the_link():
    """The estimate may stay a hair too high, while the traffic would take more."""
    path = adapting(kbit=2400, flows=9, overload=True, rate=lambda _: 0.975, queue_seconds=2).run(
        15
    )
    waits = sorted(waiting / 292_000 for _, waiting in path.history)
    assert waits[len(waits) * 9 // 10] < 0.06


@pytest.mark.parametrize("flows", [3, 18])
@pytest.mark.parametrize("seconds", [0.05, 0.1, 0.2])
def test_a_stall_leaves_the_estimate_as_it_was(seconds, flows):
    def stalling(time):
        return 0.1 if 2 <= time < 2 + seconds else 1

    assert adapting(flows=flows, rate=stalling).run(3.5).estimate_at(3.5) == 10_000


def test_loss_one_way_is_measured_and_is_no_drop():
    path = adapting(flows=18, loss=lambda time, way: 0.2 * (time >= 2 and way == "up")).run(12)
    assert {event["up_kbit"] for event in estimates(path)} == {None}
    assert estimates(path)[-1]["loss"] == pytest.approx(0.2, abs=0.08)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("part", "found"), [(1, True), (0.5, False)])
def test_heavy_loss_neither_hides_a_recovery_nor_passes_for_one(part, found, seed):
    def rate(time):
        return 0.5 if time < 3 else part

    path = adapting(flows=8, flow_kbit=1035, seed=seed, rate=rate, loss=lambda t, _: 0.2 * (t >= 3))
    path.run(10)
    risen = sum(path.estimate_at(time) > 6000 for time in (8, 9, 10))
    assert (risen > 1) == found


def test_two_drops_make_a_link_unsteady():
    twice = adapting(rate=lambda time: 0.5 if 1 <= time < 3 or time >= 8 else 1).run(10)
    assert estimates(twice)[-1]["trust"] == "unsteady"


@given(st.integers(0, 10**6), st.sampled_from([0, 0.01, 0.1]))
def test_loss_is_news_only_when_it_changes(seed, declared):
    loss = Loss(Link("a", 1, "10.201.0.1", 0.02, 0, declared))
    draw, found, missing = random.Random(seed), [], 0
    for n in range(1100):
        missing += 1
        if draw.random() >= (declared if n < 900 else 0.4):
            loss.heard(missing - 1)
            missing = 0
        loss.update()
        found.append(loss.part)
    assert found[:900].count(declared) > 800
    assert found[-1] == pytest.approx(0.4, abs=0.25)
