"""A quota yields last."""

import itertools
import random
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sia_testbed import Infeasible, solve
from sia_testbed.description.gateway import DIRECTIONS
from sia_testbed.model import probes
from sia_testbed.planning.live.events import Estimated, LinkChanged
from sia_testbed.planning.live.live_planner import LivePlanner
from sia_testbed.planning.live.merit import Scales
from sia_testbed.planning.planner import Planner
from sia_testbed.planning.policy_choice import choose
from sia_testbed.planning.rules.rule_plan import rule_plan
from sia_testbed.solver.clock import Clock
from sia_testbed.solver.solution import Options
from sia_testbed.verdict.plans.referee import Referee
from tests.helpers import flows, gateway

OPTIONS = Options("highs")
PLANNER = Planner(OPTIONS, shed=True)
# The SIM is the cheapest and the largest, and its quota has room for no camera.
LINKS = """
    self.addUplink("sim", bw=9, cost=1, quota="2 GB/month")
    self.addUplink("cable", bw=7, cost=2)
    self.addUplink("radio", bw=2.5, cost=30)
"""
CAMERAS = 'self.addService("cameras", up=5, flows=5)'


def links(plan, service="cameras"):
    return {link: n for (name, _, link), n in flows(plan).items() if name == service}


class Live:
    def __init__(self, *bodies, policy="sia", plan=None, shed=False, adapt=False):
        self.gateway = found = gateway(*bodies)
        planner = Planner(OPTIONS, choose(found, policy, plan, shed=shed, seconds=9), shed)
        self._live = LivePlanner(found, planner, planner.plan(found), "flows", adapt=adapt)

    def after(self, *news, **states):
        self._live.learn([*news, *(LinkChanged(0, k, state, "") for k, state in states.items())])
        return self._live.decisions[-1].plan


@pytest.mark.parametrize("policy", ["sia", "cheapest"])
def test_only_what_fits_nowhere_else_exceeds_a_quota_and_only_while_it_must(policy):
    live = Live(LINKS, CAMERAS, policy=policy)
    assert links(live.after(radio="down")) == {"cable": 5}
    assert links(live.after(cable="down")) == {"sim": 5}
    assert links(live.after(radio="up")) == {"sim": 3, "radio": 2}
    assert links(live.after(cable="up")) == {"cable": 5}


def test_a_link_that_is_only_slower_makes_a_quota_yield_too():
    told = Live(LINKS, CAMERAS, 'self.at(1, "cable", up=2.5)')
    measuring = Live(LINKS, CAMERAS, adapt=True)
    expected = {"sim": 1, "cable": 2, "radio": 2}
    assert links(told.after(*told.gateway.changes)) == expected
    slower, whole = (Estimated(0, "cable", n, None, None, None, "settled") for n in (2500, None))
    assert links(measuring.after(slower)) == expected
    assert links(measuring.after(whole)) == {"cable": 5}


def test_what_the_quota_sheds_from_intact_links_stays_shed_after_a_failure():
    body = 'self.addService("cameras", up=9, flows=9, links=["sim", "cable"])'
    with pytest.raises(Infeasible, match='but for quota of "sim"'):
        solve(gateway(LINKS, body), solver="highs")
    live = Live(LINKS, body, shed=True)
    assert links(live.after()) == links(live.after(radio="down")) == {"cable": 6}
    assert links(live.after(cable="down")) == {"sim": 6}
    starting = Live(LINKS, body, 'self.at(1, "cameras", state="start")')
    assert links(starting.after(*starting.gateway.changes)) == {"cable": 6}


@pytest.mark.parametrize("priority", [0, 1])
def test_no_service_spends_a_quota_in_place_of_one_that_has_no_link_left(priority):
    web = f'self.addService("web", up=6, flows=6, links="cable", priority={priority})'
    live = Live(LINKS, web, CAMERAS.replace("flows=5", 'flows=5, links="sim"'), shed=True)
    assert flows(live.after(cable="down")) == {}


def test_the_service_with_the_least_duty_takes_the_sim():
    busy = 'self.addService("busy", down=2, flows=2)'
    rare = 'self.addService("rare", down=2, flows=2, duty=0.1)'
    plan = Live(LINKS, busy, rare).after(cable="down")
    assert (links(plan, "busy"), links(plan, "rare")) == ({"radio": 2}, {"sim": 2})


def test_two_quotas_are_exceeded_least_together_and_the_cheaper_link_takes_the_rest():
    other = 'self.addUplink("other", bw=9, cost=3, quota="400 GB/month")'  # for 1.2 cameras
    plan = Live(LINKS, other, CAMERAS.replace("5", "6")).after(cable="down")
    # The second camera uses up the rest of the other quota. A third would only cost more there.
    assert (links(plan), plan.status) == ({"sim": 2, "other": 2, "radio": 2}, "optimal")


def test_a_multipath_flow_exceeds_a_quota_by_hundredths():
    upload = 'self.addService("upload", up=5, flows=1, protocol="tcp", multipath=True)'
    # A hundredth takes 53.3 kbit/s on the wire, so the radio has room for 46.
    assert links(Live(LINKS, upload).after(cable="down"), "upload") == {"sim": 0.54, "radio": 0.46}


def test_a_service_that_is_shed_frees_its_prerequisite():
    found = Live(
        LINKS.replace("quota=", 'resources={"cpu": 3}, quota=').replace("bw=2.5", "bw=0.5"),
        'self.addService("low", up=1, flows=1, needs={"cpu": 3})',
        'self.addService("high", up=2, flows=2, needs={"cpu": 3}, priority=1)',
        shed=True,
    )
    assert flows(found.after(cable="down")) == {("high", "up", "sim"): 2}


def test_with_no_time_at_all_a_quota_still_yields_last():
    found = gateway(
        LINKS, 'self.addService("rare", up=2, flows=4, duty=0.1)', CAMERAS.replace("5", "3")
    )
    plan = PLANNER.plan(found.with_dead(["cable"]), PLANNER.plan(found), Clock(0))
    assert (links(plan), links(plan, "rare")) == ({"sim": 1, "radio": 2}, {"sim": 4})
    assert plan.status == "feasible"


@pytest.mark.parametrize(("radio", "order"), [(6, [2, 3, 1]), (2.5, [2, 1, 3])])
def test_until_the_new_plan_flows_take_the_sim_only_if_no_other_link_has_room(radio, order):
    found = gateway(LINKS.replace("2.5", str(radio)), CAMERAS)
    assert rule_plan(found, PLANNER.plan(found))["services"][0]["ports"] == order


@pytest.mark.parametrize(("radio", "link"), [(6, "radio"), (2.5, "sim")])
def test_a_plan_from_a_file_falls_back_likewise(radio, link):
    Path("plan.csv").write_text("service,link,flows\ncameras,cable,5\n")
    live = Live(LINKS.replace("2.5", str(radio)), CAMERAS, plan="plan.csv")
    assert links(live.after(cable="down")) == {link: 5}


def drawn(seed):
    """A small gateway, and the same after one link has died or slowed."""
    draw = random.Random(seed)
    lines = []
    for i in range(draw.randint(3, 4)):
        quota = f"{draw.choice([5, 5, 200, 500])} GB/month" if i and draw.random() < 0.7 else None
        lines.append(
            f'self.addUplink("l{i}", bw={draw.choice([1.1, 2.2, 3.3, 4.4]) if i else 7}, '
            f"cost={draw.randint(0, 4)}, activation={draw.choice([0, 0, 1])}, "
            f"framing={draw.choice([0, 0, 28])}, quota={quota!r})"
        )
    for j in range(draw.randint(2, 3)):
        count, each = draw.randint(1, 2), draw.choice([0.5, 1, 1, 2])
        ways = draw.choice([["up"], ["up"], ["down"], *[["up", "down"]] * (j == 0)])
        lines.append(
            f'self.addService("s{j}", {", ".join(f"{way}={count * each}" for way in ways)}, '
            f"flows={count}, priority={draw.randint(0, 1)}, duty={draw.choice([1, 1, 0.3])}, "
            f"protocol={draw.choice(['udp', 'udp', 'tcp'])!r}, split={draw.random() < 0.8}, "
            f"links={draw.choice([None, None, None, ['l0', 'l1'], ['l1', 'l2']])})"
        )
    change = draw.choice(['"l0", state="down"', '"l0", bw=1.1'] * 2 + ['"l2", state="down"'])
    found = gateway(*lines, f"self.at(1, {change})")
    return found, found.after(found.changes)


def every_plan(found):
    """Each allocation that fits the live links, with its Mbit/s by priority, excess and cost. It
    reads the description, and not the planner's model."""
    uplinks = found.uplinks

    def choices(j, service):
        usable = [i for i, u in enumerate(uplinks) if u.state == "up" and service.allows(u)]
        each_way = [
            itertools.combinations_with_replacement([None, *usable], service.flows)
            for _ in service.directions
        ]
        for ways in itertools.product(*each_way):
            placed = np.zeros((len(uplinks), len(found.services), 2), dtype=np.int64)
            figures = np.zeros((len(uplinks), 6))  # up, down, quota, cost, high, low
            for direction, chosen in zip(service.directions, ways, strict=True):
                for i in (i for i in chosen if i is not None):
                    placed[i, j, DIRECTIONS.index(direction)] += 1
                    up, down = (service.takes(uplinks[i], direction)[d] for d in DIRECTIONS)
                    cost = service.cost(uplinks[i], direction)
                    figures[i, :4] += np.array([up, down, (up + down) * service.duty, cost], float)
                    figures[i, 5 - service.priority] += float(service.flow_rate(direction))
            used = placed.any(axis=(1, 2))
            figures[:, 3] += used * [float(u.activation) for u in uplinks]
            if service.split or used.sum() <= 1:
                yield placed, figures

    placed, figures = np.zeros((1, len(uplinks), 1, 2), np.int64), np.zeros((1, len(uplinks), 6))
    room = np.array([[u.up, u.down] for u in uplinks], float)
    for j, service in enumerate(found.services):
        placed, figures = (
            (total[:, None] + np.array(own)).reshape(-1, *own[0].shape)
            for total, own in zip(
                (placed, figures), zip(*choices(j, service), strict=True), strict=True
            )
        )
        fits = (figures[:, :, :2] <= room).all(axis=(1, 2))
        placed, figures = placed[fits], figures[fits]
    caps = [float(probes.quota_left(u).rate) if u.quota else np.inf for u in uplinks]
    excess = np.maximum(figures[:, :, 2] - caps, 0).sum(axis=1)
    return placed, figures[:, :, 4:].sum(axis=1), excess.round(8), figures[:, :, 3].sum(axis=1)


@given(st.integers(0, 10**6))
def test_a_new_plan_is_the_best_of_all_by_enumeration(seed):
    intact, changed = drawn(seed)
    first = PLANNER.plan(intact)
    plan = PLANNER.plan(changed, first)

    placed, served, excess, cost = every_plan(changed)
    before, served_before, excess_before, _ = every_plan(intact)
    reachable = (before.sum(axis=1) <= placed.sum(axis=1).max(axis=0)).all(axis=(1, 2))
    within = excess_before == 0
    due = np.minimum(*(max(served_before[on].tolist()) for on in (within, within & reachable)))
    moves = np.maximum(first.allocation - placed, 0).sum(axis=(1, 2, 3))
    goals = np.column_stack([-np.minimum(served, due), excess, -served, cost.round(8), moves])
    if not min(goals.tolist())[2]:  # no quota need yield, so the usual goals decide alone
        goals = goals[:, 2:]
    own = (placed == plan.allocation).all(axis=(1, 2, 3))
    assert goals[own].tolist() == [min(goals.tolist())]
    assert plan.status == "optimal"

    assert Referee("sia", {}).objection(changed, plan.allocation) is None
    # Of the plans that serve as much, those with a whole flow more over a quota are wrong.
    wrong = (served == served[own]).all(axis=1) & (excess > excess[own] + 0.1)
    scales = Scales(changed)
    for other in placed[wrong][np.argsort(excess[wrong])][:1]:
        assert "exceeds" in scales.shortcoming(other, plan.allocation)
