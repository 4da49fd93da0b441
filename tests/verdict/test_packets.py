"""Sparse senders and random loss, on recordings made packet by packet."""

import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sia_testbed import BadInput
from sia_testbed.boundary.recording import Cores, Counter, Environment, Recording, Sample
from sia_testbed.planning.live import LivePlanner
from sia_testbed.planning.planner import Planner
from sia_testbed.report import tables
from sia_testbed.solver.solution import Options
from sia_testbed.verdict import timing
from sia_testbed.verdict.judge import judge
from sia_testbed.verdict.result import Settings
from tests.helpers import gateway

MINUTELY = 'self.addUplink("a", bw="5kbit"); self.addService("s", up="1.6bit", flows=1, packet=12)'


def judged(body, packets, duration):
    """`packets` are (time sent, link, fate): "delivered", "loss", or None to vanish."""
    found = gateway(body)
    size, passes = found.services[0].packet + 28, {}
    for time, link, fate in packets:
        for stage, place, at in (
            ("sent", None, time),
            ("offered", link, time),
            (fate, link, time + 0.3),
        ):
            if stage:
                passes.setdefault(Counter(stage, place, 0, "up", "datagram"), []).append(at)
    samples = []
    for time in np.arange(0, duration + 0.55, 0.1):
        counts = {key: int(np.searchsorted(times, time)) for key, times in passes.items()}
        samples.append(
            Sample(time, {k: (n, n * size) for k, n in counts.items()}, 0, Cores(0, 0, 0), 0)
        )
    machine = Environment("6.1", 2, "userspace", "none", "os-ken", {})
    trips = ((),) * len(found.uplinks)
    recording = Recording(0, duration, tuple(samples), (), (), trips, (), {}, machine)
    planner = Planner(Options("highs"))
    live = LivePlanner(found, planner, planner.plan(found), "flows")
    return judge(found, live, recording, Settings("sia", "flows", duration, 1, 3))


def test_one_packet_a_minute_passes_or_fails_by_that_packet():
    assert timing.duration(gateway(MINUTELY), None) == 60
    result = judged(MINUTELY, [(3, 0, "delivered")], 60)
    assert (result.verdict, result.shares[0].measured_mbit) == ("pass", 1.6e-6)
    assert "1.6 bit/s" in tables.phase_table(result.to_dict()).rows[0][0]
    assert judged(MINUTELY, [(3, 0, None)], 60).verdict == "fail"


def test_too_short_a_run_names_the_duration_before_and_after():
    assert "give --duration 60" in timing.notices(gateway(MINUTELY), 10)[0]
    result = judged(MINUTELY, [(3, 0, "delivered")], 10)
    assert (result.verdict, "give --duration 60" in result.findings[0]) == ("inconclusive", True)
    with pytest.raises(BadInput, match="give --duration 600"):
        timing.duration(gateway(MINUTELY.replace("flows=1", "flows=10")), None)


@given(st.floats(4, 12), st.booleans())
def test_sparse_flows_are_held_to_their_split_exactly(duration, astray):
    body = """
        self.addUplink("a", bw="600bit"); self.addUplink("b", bw="9kbit", cost=2)
        self.addService("s", up="500bit", flows=5, packet=50)
    """
    links = [0, 1, 0, 1, int(astray)]
    sent = [(t, links[n % 5], "delivered") for n, t in enumerate(np.arange(0.2, duration, 0.8))]
    assert judged(body, sent, duration).verdict == ("fail" if astray else "pass")


@given(st.integers(0, 10**6))
def test_chance_is_allowed_for_and_a_lossier_link_is_not(seed):
    body = 'self.addUplink("a", bw=1, loss=20); self.addService("s", up=0.02, flows=1, packet=50)'
    draw = random.Random(seed)
    for loss, verdict in ((0.2, "pass"), (0.5, "fail")):
        fates = draw.choices(["loss", "delivered"], [loss, 1 - loss], k=325)
        assert judged(body, [(n / 50, 0, f) for n, f in enumerate(fates)], 6).verdict == verdict
