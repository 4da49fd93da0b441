"""The verdict on made-up recordings."""

import numpy as np
import pytest

from sia_testbed.boundary.recording import (
    Beat,
    Cores,
    Counter,
    Environment,
    Receipt,
    Recording,
    Sample,
    Spread,
)
from sia_testbed.planning.live import LivePlanner
from sia_testbed.planning.planner import Planner
from sia_testbed.solver.solution import Options
from sia_testbed.verdict import repeats
from sia_testbed.verdict.judge import judge
from sia_testbed.verdict.result import Settings
from tests.helpers import SPLIT, gateway

SETTINGS = Settings("sia", "flows", duration=6, warm_up=1, tolerance_percent=3)
MACHINE = Environment("6.1", 2, "userspace", "none", "os-ken", {})


def judged(
    delivered,
    *,
    offered=None,
    sent=6,
    busy=0.2,
    received=1000_000,
    body=SPLIT,
    applied=(),
    warm_up=1,
    dropped=None,
    beats=(),
):
    """`delivered` is Mbit/s of video on wifi and lte; in the first second, times `warm_up`."""
    rates = {Counter("sent", None, 0, "up", "datagram"): sent}
    for stage, by_link in (("offered", offered or delivered), ("delivered", delivered)):
        rates |= {Counter(stage, i, 0, "up", "datagram"): rate for i, rate in enumerate(by_link)}
    if dropped:
        rates[Counter(dropped, 0, 0, "up", "datagram")] = offered[0] - delivered[0]
    samples = []
    for time in np.linspace(0, 6, 61):
        elapsed = max(time - 1, 0) + min(time, 1) * warm_up
        packets = {key: int(rate * 1e6 / 9600 * elapsed) for key, rate in rates.items()}
        counts = {key: (n, n * 1228) for key, n in packets.items()}
        samples.append(Sample(time, counts, 0, Cores(2 * time * (1 - busy), 0, 2 * time), 0))
    receipts = (Receipt(0, "up", received, 1000_000, 1001_000),)
    recording = Recording(0, 6, tuple(samples), applied, (), ((), ()), receipts, {}, MACHINE, beats)
    found, planner = gateway(body), Planner(Options("highs"))
    return judge(
        found, LivePlanner(found, planner, planner.plan(found), "flows"), recording, SETTINGS
    )


@pytest.mark.parametrize(
    ("delivered", "verdict"),
    [
        ((4, 2), "pass"),
        ((4.17, 1.83), "pass"),
        ((4.19, 1.81), "fail"),
        ((3.9, 1.9), "fail"),
        ((6, 0), "fail"),
    ],
)
def test_the_tolerance_is_a_part_of_the_services_demand(delivered, verdict):
    assert judged(delivered).verdict == verdict


def test_the_warm_up_is_left_out_and_the_cost_is_measured():
    result = judged((5, 1), warm_up=0)
    assert [share.measured_mbit for share in result.shares] == pytest.approx([5, 1], abs=0.002)
    assert (result.cost.predicted, result.cost.measured) == pytest.approx((16, 11), abs=0.02)


@pytest.mark.parametrize(
    ("case", "verdict", "words"),
    [
        ({"delivered": (3.2, 1.6), "sent": 4.8}, "inconclusive", "it sent 4.8 Mbit/s of 6"),
        ({"delivered": (3, 2), "busy": 0.99}, "inconclusive", "99% busy"),
        ({"delivered": (4, 2), "received": 500_000}, "inconclusive", "the receiver counted"),
        ({"delivered": (3, 2), "offered": (4, 2)}, "fail", "the cause is unknown"),
        ({"delivered": (4, 2), "received": None}, "inconclusive", "no report that could be read"),
        ({"delivered": (3, 3)}, "fail", 'more than its share went to "lte"'),
    ],
)
def test_a_finding_names_the_likely_cause(case, verdict, words):
    result = judged(**case)
    assert result.verdict == verdict
    assert words in result.findings[0]


PROGRAM = SPLIT.replace("flows=6", 'flows=6, command="true"')
SHED = Beat(0), Beat(6, drops={(0, "up", "shed"): 500})


@pytest.mark.parametrize(
    ("case", "words"),
    [
        ({"offered": (4, 2), "dropped": "dead"}, 'sent into "wifi", which is dead'),
        ({"offered": (4, 2), "dropped": "loss"}, "more than its loss explains"),
        (
            {
                "offered": (4, 2),
                "dropped": "loss",
                "body": SPLIT.replace("flows=6", 'flows=6, protocol="tcp"'),
            },
            "TCP slows down",
        ),
        ({"beats": SHED}, "the gateway shed 500 of its packets"),
        ({}, "the cause is unknown"),
    ],
)
def test_a_drop_is_named_only_where_it_was_counted(case, words):
    assert words in judged((3, 2), **case).findings[0]


@pytest.mark.parametrize(
    ("spread", "words"),
    [(Spread(2, 0.5), "too few or too unequal"), (Spread(2400, 0.001), "unknown")],
)
def test_flows_are_blamed_only_if_one_is_large(spread, words):
    beats = (Beat(5, flows={(0, "up"): spread}),)
    assert words in judged((3, 3), body=PROGRAM, beats=beats).findings[0]


def test_loss_is_allowed_for():
    assert judged((3.6, 2), offered=(4, 2), body=SPLIT.replace("cost=1", "cost=1, loss=10")).passed


def test_a_failure_that_the_gateway_missed_fails_its_phase():
    result = judged((4, 2), body=f'{SPLIT}    self.at(3, "wifi", state="blackhole")', applied=(3,))
    assert [phase.verdict for phase in result.phases] == ["pass", "fail"]
    assert result.verdict == "fail"


def test_repeats_give_students_interval_and_the_worst_verdict():
    assert repeats.interval([1, 2, 3]) == pytest.approx(
        {"mean": 2, "low": -0.484138, "high": 4.484138}
    )
    result = repeats.combine([judged((4, 2)), judged((3, 3))])
    assert result.verdict == "fail"
    assert result.repeats["shares"][0]["mean"] == pytest.approx(3.5, abs=0.01)
