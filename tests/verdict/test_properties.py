"""What holds of any gateway."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sia_testbed.verdict.schedule.capacity import backlog, stepwise
from tests.verdict.site import Site, said
from tests.verdict.sites import SMALL, dropping, losing, traced

_LINKS = ["", "loss=3", 'loss=2, loss_burst="10ms"', 'jitter="4ms"', "framing=24", "mtu=1000"]
_CHANGES = ['state="blackhole"', 'state="down"', "bw=0.4", "bw=4", 'delay="45ms"']


@st.composite
def gateways(draw):
    def one_of(*choices):
        return draw(st.sampled_from(choices))

    lines = [
        f'self.addUplink("l{i}", bw={one_of(0.6, 1.2, 3)}, cost={i + 1}, '
        f'delay="{one_of(5, 20, 40)}ms", {one_of(*_LINKS)})'
        for i in range(one_of(2, 3))
    ]
    lines += [
        f'self.addService("s{j}", {one_of("up", "down")}={one_of(0.05, 0.3, 0.9)}, '
        f"flows={one_of(1, 3, 6)}, packet={one_of(300, 1200)}, priority={one_of(0, 1)})"
        for j in range(one_of(1, 2, 3))
    ]
    if change := one_of(None, *_CHANGES):
        lines.append(f'self.at(2, "l0", {change})')
    if change and "state" in change and draw(st.booleans()):
        lines.append('self.at(4, "l0", state="up")')
    return "\n".join(lines)


@given(gateways(), st.integers(0, 10**6))
def test_a_sound_gateway_passes(body, seed):
    result = Site(body, shed=True, seed=seed).judged()
    assert result.passed, said(result)


@settings(max_examples=25)
@given(gateways(), st.integers(1, 9), st.integers(1, 9), st.sampled_from([0.2, 1.5]))
def test_the_figures_agree_with_each_other_whatever_goes_wrong(body, drops, losses, notice):
    faults = {"steer": dropping(0, 1, 3, drops), "lost": losing(0, 2, 5, losses), "notice": notice}
    result = Site(body, **faults).judged()
    json.dumps(result.to_dict(), allow_nan=False)
    summaries = [result.summary, *(phase.summary for phase in result.phases)]
    for row in (*summaries, *result.whole_run.services):
        assert 0 <= row.unshed_loss_percent <= row.loss_percent <= 100
    assert all(row.delivered_mbit <= row.sent_mbit for row in result.whole_run.services)


@settings(max_examples=12)
@given(
    st.lists(st.floats(0.1, 2), min_size=3, max_size=3),
    st.sampled_from(["sia", "ecmp", "cheapest"]),
    st.sampled_from([0.2, 0.6]),
)
def test_no_run_delivers_more_than_the_bound(rates, policy, lte):
    body = traced(zip((0, 2, 4), rates, strict=True), SMALL.replace("bw=2.5", f"bw={lte}"))
    summary = Site(body, policy=policy).judged().summary
    assert summary.delivered_mbit <= summary.best_mbit <= 1.55


@given(
    st.lists(st.tuples(st.integers(0, 5), st.integers(1, 1500)), min_size=1, max_size=30),
    st.lists(st.integers(0, 900), min_size=4, max_size=4),
    st.integers(0, 20),
)
def test_the_reference_queue_is_one_that_is_served_second_by_second(packets, rates, wait):
    gaps, sizes = np.transpose(packets)
    arrivals = np.cumsum(gaps)
    capacity = stepwise(np.array([0, 10, 20, 30, np.inf]), np.array(rates))
    found = backlog(capacity, arrivals * 1.0, sizes * 1.0, arrivals * 1.0 + wait)
    for n, arrival in enumerate(arrivals):
        waiting = 0
        for second in range(arrival + wait + 1):
            served = rates[min((second - 1) // 10, 3)]
            waiting = max(waiting - served, 0) + sizes[: n + 1][arrivals[: n + 1] == second].sum()
        assert max(found[n], 0) == pytest.approx(waiting, abs=0.001)
