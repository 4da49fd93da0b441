"""The rivals, a user's file and a user's function place parts of a multipath flow."""

import json
import time
from fractions import Fraction
from pathlib import Path

import pytest

from sia_testbed import BadInput, solve
from sia_testbed.model.network import problem_of
from sia_testbed.planning.planner import Planner
from sia_testbed.planning.policies.plan_file import given_plan
from sia_testbed.planning.policies.rivals import Rival
from sia_testbed.solver.solution import Options
from tests.helpers import ROOT, flows, gateway

LINKS = 'self.addUplink("dsl", bw=8, cost=1); self.addUplink("lte", bw=6, cost=5)'


def upload(options="up=10"):
    return f'self.addService("upload", {options}, protocol="tcp", multipath=True)'


def parts(found, **options):
    return list(flows(solve(found, solver="highs", **options)).values())


def table(*rows):
    Path("plan.csv").write_text("\n".join(("service;link;direction;flows", *rows)))
    return "plan.csv"


@pytest.mark.parametrize(
    ("policy", "rates", "expected"),
    [
        ("ecmp", "up=10", [0.5, 0.5]),
        ("weighted", "up=10", [0.57, 0.43]),
        ("cheapest", "up=10", [0.75, 0.25]),
        ("cheapest", "up=20", [0.55, 0.45]),  # each is as far over its rate
        ("cheapest", "up=1, down=10", [0.74, 0.26, 0.74, 0.26]),
    ],
)
def test_a_rival_splits_a_flow_by_its_rule(policy, rates, expected):
    assert parts(gateway(LINKS, upload(rates)), policy=policy) == expected


@pytest.mark.parametrize("policy", ["ecmp", "weighted", "cheapest"])
def test_a_rival_is_quick_with_a_hundred_thousand_units(policy):
    links = (f'self.addUplink("l{i}", bw={10 + i})' for i in range(8))
    found, started = gateway(*links, upload("up=500, flows=1000")), time.process_time()
    assert Rival(policy).allocate(found, problem_of(found), shed=False).sum() == 100_000
    assert time.process_time() - started < 1


@pytest.mark.parametrize("rates", ["up=10", "up=9, down=3, flows=3", "up=31, flows=7"])
def test_the_json_of_a_plan_is_a_plan(rates):
    found = gateway(LINKS, upload(rates))
    best = solve(found, shed=True, solver="highs")
    Path("plan.json").write_text(json.dumps(best.to_dict()))
    again = solve(found, plan="plan.json", shed=True, solver="highs")
    assert (again.shares, again.shed, again.cost) == (best.shares, best.shed, best.cost)


def test_a_table_may_have_decimal_commas():
    plan = table("upload;dsl;up;0,700", "upload;lte;up;0,3")
    assert parts(gateway(LINKS, upload()), plan=plan) == [0.7, 0.3]


@pytest.mark.parametrize(
    ("dsl", "lte", "message"),
    [
        (
            "0.755",
            "0.245",
            "2: flows: 0.755 is finer than a flow is split; give a multiple of 0.01",
        ),
        ("0.7", "0.23", "3: .* has 1 flows up, and 0.93 are placed; add the missing 0.07"),
        ("0.7", "0.4", "3: .* has 1 flows up, and this makes 1.1; remove the surplus"),
        ("75%", "25%", "2: flows: .* takes no unit; give a multiple of 0.01"),
        ("1", "", '3: it has no "flows"; give a multiple of 0.01'),
    ],
)
def test_a_wrong_part_is_refused_with_its_row(dsl, lte, message):
    with pytest.raises(BadInput, match=f"plan.csv:{message}"):
        solve(gateway(LINKS, upload()), plan=table(f"upload;dsl;up;{dsl}", f"upload;lte;up;{lte}"))


def test_both_directions_must_be_split_alike():
    plan = table("upload;dsl;up;0.6", "upload;dsl;down;1", "upload;lte;up;0.4")
    with pytest.raises(BadInput, match=r'csv:3: "upload" has 0.6 up and 1 down on "dsl", but'):
        solve(gateway(LINKS, upload("up=10, down=1")), plan=plan)


def test_a_service_that_a_file_leaves_for_later_is_placed_in_pairs():
    found = gateway(LINKS, upload("up=10, down=1"), 'self.at(2, "upload", state="start")')
    policy = given_plan({"shares": []}, found, shed=False)
    plan = Planner(Options(), policy).plan(found.after(found.changes))
    assert plan.allocation[:, 0].tolist() == [[74, 74], [26, 26]]


@pytest.mark.parametrize(
    ("first", "expected"),
    [(0.1 + 0.2, [0.3, 0.7]), (0.93, [0.93, 0.07]), (Fraction(3, 4), [0.75, 0.25]), (1, [1])],
)
def test_a_policy_may_compute_its_parts(first, expected):
    def policy(found):
        assert found.services[0].multipath
        shares = {"dsl": first, "lte": 1 - first}
        return [{"service": "upload", "link": link, "flows": n} for link, n in shares.items()]

    assert parts(gateway(LINKS, upload()), policy=policy) == expected


def test_a_policy_that_knows_only_whole_flows_still_works():
    policy = f"{ROOT}/docs/samples/policy.py:quickest"
    assert parts(gateway(LINKS, upload("up=10, flows=4")), policy=policy) == [3, 1]
