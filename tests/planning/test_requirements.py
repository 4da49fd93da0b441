"""TCP's reach, services' limits, and data caps."""

import json
from dataclasses import replace
from fractions import Fraction

import pytest

from sia_testbed import Infeasible, solve
from sia_testbed.description.gateway import Quota
from sia_testbed.planning.live.events import Estimated, LinkChanged
from sia_testbed.planning.live.live_planner import LivePlanner
from sia_testbed.planning.planner import Planner
from sia_testbed.solver.solution import Options
from tests.helpers import EXAMPLES, SPLIT, by, command, flows, gateway

LOSSY = 'self.addUplink("wifi", bw=20, cost=1, loss=1, delay="25ms")'
CLEAN = 'self.addUplink("lte", bw=20, cost=3, delay="5ms")'
POLICIES = ["sia", "ecmp", "weighted", "cheapest"]


def links(plan):
    return {share.link: share.flows for share in plan.shares}


@pytest.mark.parametrize(
    ("options", "link"),
    [("flows=2", "lte"), ("flows=40", "wifi"), ('flows=2, congestion="bbr"', "wifi")],
)
def test_tcp_keeps_off_a_link_where_it_cannot_reach_its_rate(options, link):
    plan = solve(gateway(LOSSY, CLEAN, f'self.addService("s", up=12, protocol="tcp", {options})'))
    assert (list(links(plan)), plan.notices, plan.status) == ([link], (), "optimal")


def test_with_no_link_for_it_tcp_is_planned_and_told_how_many_flows_would_do():
    body = 'self.addService("s", up=12, protocol="tcp", flows={})'
    plan = solve(gateway(LOSSY, body.format(2)))
    assert (links(plan), plan.cost, plan.status) == ({"wifi": 2}, 12, "optimal")
    enough = int(plan.notices[0].split("; ")[1].split()[0])
    assert not solve(gateway(LOSSY, body.format(enough))).notices
    assert solve(gateway(LOSSY, body.format(enough - 1))).notices


def test_a_clean_link_takes_as_much_tcp_as_it_has_room_for():
    found = gateway(LOSSY, CLEAN, 'self.addService("s", up=24, flows=4, protocol="tcp")')
    assert (links(solve(found)), solve(found).cost) == ({"wifi": 1, "lte": 3}, 60)


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("limit", ['max_rtt="49ms"', "max_loss=0.9", "max_loss=1.9, packet=2000"])
def test_every_policy_honours_a_limit(limit, policy):
    found = gateway(LOSSY, CLEAN, f'self.addService("s", up=1, flows=4, {limit})')
    assert links(solve(found, policy=policy)) == {"lte": 4}


@pytest.mark.parametrize("policy", POLICIES)
def test_every_policy_keeps_an_unsplit_service_on_one_link(policy):
    found = gateway(SPLIT.replace("flows=6", "down=1, flows=6, split=False"))
    assert len(links(solve(found, policy=policy))) == 1
    assert list(links(solve(found))) == list(links(solve(found, method="textbook"))) == ["lte"]


@pytest.mark.parametrize(("duty", "on_sim"), [(1, 2), (0.5, 4)])
def test_a_quota_limits_the_plan_until_no_other_link_is_left(duty, on_sim):
    found = gateway(
        'self.addUplink("sim", bw=20, quota="22.6152 GB/day")',
        'self.addUplink("sat", bw=20, cost=5)',
        f'self.addService("s", up=6, flows=6, {duty=})',
    )
    plan = solve(found)
    assert links(plan)["sim"] == on_sim
    assert plan.to_dict()["quotas"] == [
        {
            "link": "sim",
            "quota_bytes": 22_615.2e6,
            "planned_bytes": 22_356e6,
            "period_days": 1,
            "probe_bytes": 259.2e6,
        }
    ]
    lacking = replace(found.uplinks[0], quota=Quota(22_615_199_999, Fraction(1)))
    assert links(solve(replace(found, uplinks=(lacking, found.uplinks[1]))))["sim"] == on_sim - 1
    assert links(solve(found.with_dead(["sat"]))) == {"sim": 6}


@pytest.mark.parametrize(
    ("link", "service", "words"),
    [
        (
            "",
            'max_rtt="5ms", max_loss=9',
            'no link meets max_rtt of "s": the quickest, "lte", takes 10 ms',
        ),
        (', quota="1 GB/month"', 'links="c", max_loss=9', 'but for quota of "c";'),
        ("", "split=False, down=30, max_loss=9", 'but for split=False of "s";'),
    ],
)
def test_an_infeasible_problem_names_its_requirement(link, service, words):
    with pytest.raises(Infeasible, match=words):
        solve(
            gateway(
                LOSSY,
                CLEAN,
                f'self.addUplink("c", bw=5, delay="9ms"{link}); self.addService("s", up=1, '
                f"{service})",
            )
        )


def test_explain_says_what_each_requirement_costs():
    done = command("solve", EXAMPLES / "pumps.py", "--explain", "--json")
    costs = by(json.loads(done.stdout)["explanation"]["requirements"], "requirement")
    assert (costs["quota"]["cost"], costs["max_rtt"]["cost"]) == pytest.approx((4.74, 0))
    assert all(row["proven"] for row in costs.values())


def test_an_adapting_gateway_protects_its_high_priority():
    found = gateway(
        'self.addUplink("cheap", bw=20); self.addUplink("dear", bw=20, cost=3)',
        'self.addService("alarm", up=1, flows=1, priority=1, max_loss=1)',
        'self.addService("bulk", up=10)',
    )
    live = LivePlanner(found, Planner(Options()), solve(found), "flows", adapt=True)

    def on_cheap(*news):
        live.learn(news)
        placed = flows(live.decisions[-1].plan)
        return [placed.get((name, "up", "cheap"), 0) for name in ("alarm", "bulk")]

    assert on_cheap(Estimated(0, "cheap", None, None, 0.2, None, "settled")) == [0, 10]
    assert on_cheap(Estimated(0, "cheap", None, None, None, None, "trial")) == [0, 10]
    assert on_cheap(Estimated(0, "cheap", None, None, None, None, "settled")) == [1, 10]
    assert on_cheap(Estimated(0, "cheap", 5000, None, None, None, "unsteady")) == [0, 4]
    assert on_cheap(LinkChanged(0, "dear", "down", "")) == [1, 3]
