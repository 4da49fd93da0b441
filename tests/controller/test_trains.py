"""A throttled link is tried with padding, over a link on paper."""

import itertools

import pytest

from sia_testbed_controller.links.estimating import trains
from tests.controller.path import Path

FLOWS = {
    "none fits": {"flows": 3, "flow_kbit": 2000},
    "one large": {"flows": 1, "flow_kbit": 9000},
    "none may wait": {"flows": 18, "flow_kbit": 510, "prompt": True},
    "lossy": {"flows": 1, "flow_kbit": 9000, "loss": lambda *_: 0.1, "declared": {"loss": 0.1}},
    "slow": {"flows": 1, "flow_kbit": 500, "kbit": 700},
    "far": {"flows": 1, "flow_kbit": 9000, "delay": lambda _: 0.3},
}


def throttled(part, start=0, end=float("inf"), **options):
    return Path(adapt=True, rate=lambda time: part if start <= time < end else 1, **options)


def flows(path, start, end):
    return [count for count, _ in path.history[start * 1000 : end * 1000]]


def returns(path):
    """The times at which flows were put on the link after it had none."""
    counts = enumerate(itertools.pairwise(count for count, _ in path.history))
    return [tick / 1000 for tick, (before, after) in counts if after and not before]


@pytest.mark.parametrize(
    ("kind", "part", "start"),
    [
        *itertools.product(["none fits"], [0.01, 0.05, 0.15], [0, 2]),
        *itertools.product(["one large", "none may wait", "lossy", "far"], [0.02, 0.6], [0]),
        ("slow", 0.3, 2),
    ],
)
def test_no_flow_is_put_on_a_throttled_link_until_the_throttle_is_lifted(kind, part, start):
    path = throttled(part, start, end=12, **FLOWS[kind]).run(20)
    assert max(flows(path, start + 4, 12)) * path.flow_kbit <= path.kbit * part
    assert flows(path, 19, 20) == [path.flows] * 1000


def test_trains_back_off_but_a_link_is_taken_back_within_eight_seconds():
    path = throttled(0.01, end=45, queue_seconds=0.01, **FLOWS["none fits"]).run(53)
    times = sorted({time for time, _ in path.padding if 25 < time < 45})
    assert [b - a for a, b in itertools.pairwise(times)] == pytest.approx([4.2] * 3, abs=0.2)
    assert sum(size for time, size in path.padding if 25 < time < 45) < 0.04 * 20 * 100 * 125
    assert path.history[-1][0] == 3


def test_a_link_that_is_as_declared_or_has_the_traffic_for_surges_gets_no_padding():
    assert not throttled(1, flows=1, flow_kbit=20_000).run(5).padding
    assert not throttled(0.5, flows=18, flow_kbit=500).run(5).padding


@pytest.mark.parametrize(
    ("part", "queue_seconds", "passes_bursts"),
    [(0.01, 0.005, False), (0.05, 0.003, False), (0.05, 0.003, True), (0.3, 0.005, True)],
)
def test_a_short_queue_hides_neither_a_throttle_nor_its_end(part, queue_seconds, passes_bursts):
    options = {"queue_seconds": queue_seconds, "passes_bursts": passes_bursts}
    path = throttled(part, end=6, flows=1, flow_kbit=5000, **options).run(10)
    assert not any(flows(path, 2, 6))
    assert path.history[-1][0] == 1


def test_a_policer_that_passes_every_train_is_held_down_for_ever_longer(monkeypatch):
    monkeypatch.setattr(trains, "_LONGEST_HOLD_DOWN", 8)
    path = throttled(0.1, end=40, bucket=150_000, flows=1, flow_kbit=4000).run(50)
    tries = [time for time in returns(path) if time < 40]
    gaps = [b - a for a, b in itertools.pairwise(tries)]
    assert gaps[0] < 4 and gaps[-2:] == pytest.approx([9.5, 9.5], abs=1)
    assert "unsteady" not in {event.get("trust") for event in path.events}  # those were no drops
    assert path.history[-1][0] == 1


def test_padding_on_a_link_with_a_quota_keeps_to_what_the_probes_have_saved(monkeypatch):
    monkeypatch.setattr(trains, "_SAVED_SECONDS", 20)
    path = throttled(0.01, end=40, declared={"lends": 1.05}, **FLOWS["none fits"]).run(58)
    saved = 0.1 * 60 * 25 * (20 + 40)
    spent = sum(size for time, size in path.padding if time < 40)
    assert saved - 3000 < spent < saved + 1500  # the last train is on credit
    assert path.history[-1][0] == 3
