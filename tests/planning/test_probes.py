"""What a plan says of the gateway's own probes, and what it keeps on a suspect link."""

from dataclasses import replace
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sia_testbed import solve
from sia_testbed.description.gateway import Gateway, Quota, Uplink
from sia_testbed.errors import NoAnswer
from sia_testbed.model import probes
from sia_testbed.planning.live.events import LinkChanged
from sia_testbed.planning.live.live_planner import LivePlanner
from sia_testbed.planning.planner import Planner
from sia_testbed.report import words
from sia_testbed.solver.solution import Options
from sia_testbed.verdict.kinds.gateways import LinuxRouter, OpenFlow
from tests.helpers import flows, gateway

DSL = 'self.addUplink("dsl", bw=12); self.addService("s", up=6, flows=3)'
LINKS = st.builds(
    lambda ms, kbit, framing, pps, quota: Uplink(
        "a",
        Fraction(kbit, 1000),
        Fraction(kbit, 100),
        {},
        framing=framing,
        pps=pps,
        quota=quota,
        delay=Fraction(ms, 1000),
    ),
    st.integers(0, 900),
    st.integers(1, 10**5),
    st.integers(0, 100),
    st.none() | st.integers(1, 10**4),
    st.none() | st.builds(Quota, st.integers(10**3, 10**12), st.just(Fraction(30))),
)


@given(LINKS)
def test_probes_keep_within_their_limits_and_the_judge_allows_for_that(link):
    assert probes.mbit(link) <= link.up / 100
    assert not link.pps or 1 / probes.gap(link) <= Fraction(link.pps, 100)
    assert not link.quota or probes.quota_bytes(link) <= link.quota.size / 50
    site = Gateway("g", (link,), ())
    assert probes.silence(link) < OpenFlow(site).blackhole(link)
    pause, interval, patience = probes.watcher(link)
    tries = 1 + 2 * float(link.delay) // interval  # until the first answer is back
    assert tries * probes.gap(link) <= pause + 1e-6
    assert pause + patience < LinuxRouter(site).blackhole(link)


def test_a_standby_sims_probes_are_counted_and_the_plan_says_what_they_slow():
    plan = solve(gateway(DSL, 'self.addUplink("sim", bw=5, cost=9, quota="500 MB/month")'))
    assert (plan.quotas[0].planned_bytes, plan.quotas[0].probe_bytes) == (0, 9_000_000)
    assert "9 MB of 500 MB in 30 days, 9 MB of it for probes" in words.plan_notes(plan.to_dict())[0]
    assert plan.notices == (
        'a blackhole on "sim" is noticed after 138 s, not 0.16 s, '
        "since its probes keep within 2% of its quota",
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("bw=2", None),
        ("bw=3, framing=60", None),
        ('bw=5, quota="900 GB/month"', None),
        ('bw="128kbit"', "after 1.7 s, not 0.16 s, since its probes keep within 1% of its rate"),
        ("bw=5, pps=200", "after 2.2 s, not 0.16 s, since its probes keep within 1% of its pps"),
        ('bw=5, loss=2, loss_burst="80ms"', "since its bursts of loss must not be taken for one"),
    ],
)
def test_only_a_slower_failover_is_noted(options, words):
    notices = solve(gateway(DSL, f'self.addUplink("b", cost=9, {options})')).notices
    assert [words in notice for notice in notices] == [True] * bool(words)


def test_a_link_that_a_service_fills_exactly_still_takes_it():
    found = gateway('self.addUplink("a", bw=1.035); self.addService("s", up=1, flows=1)')
    assert flows(solve(found)) == {("s", "up", "a"): 1}


class Live:
    def __init__(self, *services):
        found = gateway(
            'self.addUplink("dish", bw=10); self.addUplink("lte", bw=3, cost=9)', *services
        )
        planner = Planner(Options("highs"))
        self.planner = LivePlanner(replace(found), planner, planner.plan(found), "flows")

    def told(self, link, state, cause="probes lost"):
        """The flows by service and link, and those shed."""
        self.planner.learn([LinkChanged(0, link, state, cause)])
        plan = self.planner.decisions[-1].plan
        placed = {(s.service, s.link): s.flows for s in plan.shares}
        return placed, sum(each.flows for each in plan.shed)


VIDEO = 'self.addService("video", up=6, flows=6)'


def test_what_fits_nowhere_else_stays_on_a_suspect_link_until_it_is_dead():
    live = Live(VIDEO)
    assert live.told("dish", "suspect") == ({("video", "dish"): 4, ("video", "lte"): 2}, 0)
    assert live.told("dish", "down") == ({("video", "lte"): 2}, 4)
    assert live.told("dish", "up", "stayed up") == ({("video", "dish"): 6}, 0)


def test_a_plan_is_withdrawn_if_its_suspect_was_cleared_while_it_was_made():
    live, cleared = Live(VIDEO), [LinkChanged(0, "dish", "up", "probes were only late")]
    live.told("dish", "suspect")
    assert live.planner.withdraw(cleared)
    assert not live.planner.learn(cleared)
    assert len(live.planner.decisions) == 1
    assert live.told("dish", "suspect") == ({("video", "dish"): 4, ("video", "lte"): 2}, 0)


@pytest.mark.parametrize("states", [(), ("down",), ("held",), ("up", "suspect")])
def test_a_plan_stands_while_its_link_is_still_out(states):
    live = Live(VIDEO)
    live.told("dish", "suspect")
    assert not live.planner.withdraw(LinkChanged(0, "dish", state, "") for state in states)


def test_a_plan_stands_if_it_was_made_for_other_news_too():
    live = Live(VIDEO)
    live.planner.learn([LinkChanged(0, link, "suspect", "probes lost") for link in ("dish", "lte")])
    assert not live.planner.withdraw([LinkChanged(0, "dish", "up", "probes were only late")])


def test_a_lower_priority_makes_way_and_takes_the_suspect_link():
    live = Live(
        'self.addService("video", up=9, flows=9, priority=1)',
        'self.addService("bulk", up=2, flows=2)',
    )
    placed, shed = live.told("dish", "suspect")
    assert (placed[("video", "lte")], placed[("bulk", "dish")], shed) == (2, 2, 0)


def test_a_service_that_may_not_be_split_stays_whole():
    live = Live('self.addService("vpn", up=6, flows=6, split=False)')
    assert live.told("dish", "suspect") == ({("vpn", "dish"): 6}, 0)
    assert live.told("dish", "down") == ({("vpn", "lte"): 2}, 4)


def test_the_last_link_keeps_its_traffic_unless_it_has_no_carrier():
    live = Live(VIDEO)
    live.told("lte", "down", "carrier lost")
    live.told("dish", "suspect")
    assert live.told("dish", "down") == ({("video", "dish"): 6}, 0)
    assert live.told("dish", "down", "carrier lost") == ({}, 6)


def test_a_solver_that_was_stalled_is_given_the_users_whole_limit(monkeypatch):
    live, plan, limits = Live(VIDEO), Planner.plan, []

    def stalled(self, gateway, previous, clock, avoid):
        limits.append(clock.seconds)
        if len(limits) == 1:
            raise NoAnswer("no plan was found")
        return plan(self, gateway, previous, clock, avoid)

    monkeypatch.setattr(Planner, "plan", stalled)
    assert live.told("dish", "down") == ({("video", "lte"): 2}, 4)
    assert limits == [1, Options().time_limit]
