"""The controller's estimates, on a simulated link."""

import heapq
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sia_testbed_controller.links.capacity import Capacity
from sia_testbed_controller.links.quality import Quality
from sia_testbed_controller.packets import PROBE_TYPE, QUEUED_TYPE, Probe
from sia_testbed_controller.rules import Declared, Link

DELAY, ROUND = 0.02, 0.04


def estimates(real_kbit, seconds):
    """A link declared as 10 Mbit/s, with 100 ms of queue, loaded to 95% of its estimate."""
    capacity = Capacity(Declared(10_000, 9_500, 0, 1500, None), jitter=0)
    arrivals, found, free_at, size, packets, owed = [], [], 0.0, 0, 0, 0.0

    def send(now, length, probe=None):
        nonlocal free_at
        if free_at - now < 0.1:
            free_at = max(free_at, now) + length / (real_kbit(now) * 125)
            heapq.heappush(arrivals, (free_at + DELAY, length, probe))

    for tick in range(int(seconds * 1000)):
        now = tick / 1000
        while arrivals and arrivals[0][0] <= now:
            _, length, probe = heapq.heappop(arrivals)
            size, packets = size + length, packets + 1
            if probe:
                (capacity.skipped if probe.ether_type == PROBE_TYPE else capacity.queued)(
                    probe, now
                )
        if tick % int(ROUND * 1000) == 0:
            heapq.heappush(arrivals, (now + DELAY + 1e-9, 60, Probe(PROBE_TYPE, 0, tick, now)))
            if capacity.wants_probe(now):
                send(now, 60, Probe(QUEUED_TYPE, 0, tick, now))
            if train := capacity.wants_train(now):
                for mark, frames in ((1, train.before), (2, train.timed)):
                    for _ in range(frames):
                        send(now, train.size)
                    send(now, 60, Probe(QUEUED_TYPE, mark, tick, now))
            capacity.counted(size, packets, 0, now, unsteady=False)
        owed += 0.95 * min(capacity.kbit, 10_000) / 8
        while owed >= 500:
            owed -= 500
            send(now, 500)
        found.append(capacity.kbit)
    return found


def test_a_steady_link_keeps_its_declared_rate():
    assert set(estimates(lambda time: 10_000, 20)) == {10_000}


@pytest.mark.parametrize("part", [0.8, 0.5, 0.1, 0.02])
def test_a_drop_is_measured_and_the_recovery_found(part):
    found = estimates(lambda time: 10_000 * (part if 1 <= time < 8 else 1), 20)
    assert found[3000:8000] == pytest.approx([10_000 * part] * 5000, rel=0.2)
    assert found[-1] == 10_000


@given(st.integers(0, 10**6), st.sampled_from([0, 0.01, 0.1]))
def test_loss_is_news_only_when_it_changes(seed, declared):
    quality, draw, found = (
        Quality(Link("a", 1, "10.201.0.1", DELAY, 0, declared)),
        random.Random(seed),
        [],
    )
    for n in range(1000):
        for end in ("up", "down"):
            if draw.random() >= (declared if n < 900 else 0.4):
                quality.heard(end, Probe(PROBE_TYPE, 0, n, n * ROUND), n * ROUND + DELAY + 0.001)
        quality.update()
        found.append(quality.loss)
    assert found[:900].count(declared) > 800
    assert (found[-1], quality.delay) == (pytest.approx(0.4, abs=0.2), DELAY)
