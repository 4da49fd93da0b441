import itertools
import re
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sia_testbed import GatewayTopo, Infeasible, NoAnswer, load, solve
from sia_testbed.model.network import problem_of
from sia_testbed.planning.live.events import LinkChanged
from sia_testbed.planning.live.live_planner import LivePlanner
from sia_testbed.planning.live.merit import Scales
from sia_testbed.planning.planner import Planner
from sia_testbed.solver import goal_program
from sia_testbed.solver.clock import Clock
from sia_testbed.solver.engines.program import Outcome
from sia_testbed.solver.solution import Options
from sia_testbed.verdict.plans.greedy import fill_by_price
from tests.helpers import EXAMPLES, ROOT, SPLIT, flows, gateway, packed


def example(name, arguments=""):
    return solve(load(EXAMPLES / f"{name}.py", name + arguments))


def test_the_farms_camera_must_split():
    plan = example("farm")
    assert (plan.cost, plan.splits, plan.status, plan.solver) == (77.05, 1, "optimal", "cbc")
    assert flows(plan) == {
        ("camera", "up", "wifi"): 9,
        ("camera", "up", "lte"): 3,
        ("telemetry", "up", "lpwan"): 2,
        ("updates", "down", "wifi"): 4,
    }


def test_small_packets_change_the_plan():
    assert flows(example("meters"))["readings", "up", "lte"] == 4
    assert flows(example("meters", ",packet=1200"))["readings", "up", "radio"] == 10


def test_a_dear_activation_removes_a_split():
    assert (example("shop").splits, example("shop", ",activation=10").splits) == (1, 0)


def test_a_flow_pays_its_headers_framing_and_acknowledgements():
    found = gateway(
        'self.addUplink("a", bw=9, framing=8); self.addUplink("b", bw=9)',
        'self.addService("u", up=1, flows=1, packet=100)',
        'self.addService("t", down=1.448, flows=1, protocol="tcp", buffer=7)',
    )
    (udp, tcp), (framed, plain) = found.services, found.uplinks
    assert udp.takes(framed, "up") == {
        "up": Fraction("1.5"),
        "down": 0,
        "pps": 1250,
        "buffer": 0,
    }
    assert tcp.takes(plain, "down") == {
        "up": Fraction("0.0396"),  # three acknowledgements for five segments
        "down": Fraction("1.514"),
        "pps": 75,
        "buffer": 7,
    }


@pytest.mark.parametrize(("flows", "link"), [(1, "sat"), (13, "sat"), (40, "lte")])
def test_a_thin_return_path_has_room_for_delayed_acknowledgements_only(flows, link):
    plan = solve(
        gateway(
            'self.addUplink("sat", up=0.3, down=10); self.addUplink("lte", bw=10, cost=8)',
            f'self.addService("s", down=8, flows={flows}, protocol="tcp", split=False)',
        )
    )
    assert [share.link for share in plan.shares] == [link]


@pytest.mark.parametrize(
    ("name", "cost"),
    [
        ("buoy", 4.864),
        ("clinic", 69.46),
        ("factory", 27.5),
        ("farm", 77.05),
        ("ferry", 16.5),
        ("meters", 10.7),
        ("pumps", 6.836),
        ("shop", 25.6),
        ("vehicle", 11.6),
    ],
)
def test_the_released_examples_keep_their_costs(name, cost):
    assert example(name).cost == pytest.approx(cost)


@pytest.mark.parametrize(
    ("cheap", "options", "on_cheap"),
    [
        ("bw=4.14", "", 4),
        ("bw=4.139", "", 3),
        ("bw=9, pps=320", "", 3),
        ("bw=9, buffer='5kB'", ", buffer=2000", 2),
        ("bw=9", ", links='dear'", 0),
    ],
)
def test_each_resource_limits_the_cheap_link(cheap, options, on_cheap):
    found = gateway(
        f'self.addUplink("cheap", {cheap}, cost=1)',
        'self.addUplink("dear", bw=99, cost=5)',
        f'self.addService("s", up=6, flows=6{options})',
    )
    assert flows(solve(found)).get(("s", "up", "cheap"), 0) == on_cheap


def test_named_resources_are_planned_and_priced():
    plan = solve(
        gateway(
            'self.addUplink("a", bw=9, cost={"up": 1, "cpu": 2}, resources={"cpu": 3})',
            'self.addUplink("b", bw=9, cost={"up": 9, "cpu": 3}, resources={"cpu": 9},',
            "    activation=1)",
            'self.addService("s", up=2, needs={"cpu": 5})',
        )
    )
    assert [(need.link, need.amount) for need in plan.needs] == [("a", 3), ("b", 2)]
    assert plan.cost == 2 + 6 + 6 + 1


def test_a_shortage_is_named_with_its_amount():
    with pytest.raises(Infeasible, match=r'"up" is short by 0\.35 Mbit/s.*"a".*--shed'):
        solve(gateway('self.addUplink("a", bw=10); self.addService("s", up=10)'))


def test_a_shortage_is_blamed_on_all_the_links_that_share_it():
    links = 'for name in "abc": self.addUplink(name, bw=4)'
    with pytest.raises(Infeasible, match=r'short by 0\.42 Mbit/s.*over "a", "b", "c" together'):
        solve(gateway(links, 'self.addService("s", up=12)'))
    with pytest.raises(Infeasible, match=r'\(on "b"\)'):
        solve(gateway(links, 'self.addService("s", up=5, links="b"); self.addService("t", up=1)'))


def test_more_flows_are_suggested_when_they_would_fit():
    with pytest.raises(
        Infeasible, match=r"short by 2\.28 Mbit/s.*more flows would make it fit \(2 times"
    ):
        solve(
            gateway(
                'self.addUplink("a", bw=6); self.addUplink("b", bw=6)',
                'self.addService("s", up=8, flows=1)',
            )
        )


def test_a_service_without_its_prerequisite_is_shed_whole():
    found = gateway(
        'self.addUplink("a", bw=99, resources={"cpu": 5})',
        'self.addService("low", up=9, flows=3, needs={"cpu": 3})',
        'self.addService("high", up=1, flows=3, needs={"cpu": 3}, priority=1)',
    )
    assert [(s.service, s.flows) for s in solve(found, shed=True).shed] == [("low", 3)]


class Drawn(GatewayTopo):
    def build(self, links, services):
        for n, (bw, cost, fee) in enumerate(links):
            self.addUplink(f"l{n}", bw=bw, cost=cost, activation=fee)
        for n, (each, count, priority) in enumerate(services):
            self.addService(f"s{n}", up=each * count, flows=count, priority=priority)


@given(
    st.lists(
        st.tuples(st.integers(1, 9), st.integers(0, 4), st.integers(0, 4)), min_size=2, max_size=2
    ),
    st.lists(
        st.tuples(st.integers(1, 3), st.integers(1, 3), st.integers(0, 1)), min_size=1, max_size=3
    ),
    st.sampled_from(["cbc", "highs"]),
)
def test_shedding_agrees_with_enumeration(links, services, solver):
    def score(placed):
        served = [
            sum(
                each * sum(x)
                for x, (each, _, p) in zip(placed, services, strict=True)
                if p == level
            )
            for level in (1, 0)
        ]
        paid = sum(
            x[i] * s[0] * links[i][1] + links[i][2]
            for x, s in zip(placed, services, strict=True)
            for i in (0, 1)
            if x[i]
        )
        return *served, -paid

    def fits(placed):
        return all(
            sum(x[i] * s[0] for x, s in zip(placed, services, strict=True)) * 1242
            <= links[i][0] * 1200
            for i in (0, 1)
        )

    choices = [[(a, b) for a in range(n + 1) for b in range(n + 1 - a)] for _, n, _ in services]
    plan = solve(Drawn(links, services), shed=True, solver=solver)
    assert score(plan.allocation[:, :, 0].T.tolist()) == max(
        map(score, filter(fits, itertools.product(*choices)))
    )
    assert plan.status == "optimal"


def test_a_gateway_of_hundreds_of_services_is_planned_near_its_bound():
    crowd = load(ROOT / "benchmarks" / "gateways.py", "crowd,300,10,600")
    plan = solve(crowd, gap=0.5, time_limit=100)
    assert 0 < plan.gap <= 0.005
    assert sum(share.flows for share in plan.shares) == 3000


@given(
    st.lists(st.tuples(st.integers(0, 60), st.integers(300, 1600), st.booleans()), min_size=1),
    st.lists(st.tuples(st.integers(1, 1448), st.integers(1, 9), st.booleans()), min_size=1),
)
def test_the_problem_charges_what_the_prediction_does(links, services):
    found = gateway(
        f"for n, (framing, mtu, limited) in enumerate({links[:4]}): self.addUplink(",
        'f"l{n}", bw=9, framing=framing, mtu=mtu, pps=99 * limited or None)',
        f"for n, (size, flows, tcp) in enumerate({services[:4]}): self.addService(",
        'f"s{n}", up=0.7, down=3, flows=flows, packet=size, protocol=["udp", "tcp"][tcp])',
    )
    problem = problem_of(found)
    for (i, link), (j, service) in itertools.product(
        *map(enumerate, (found.uplinks, found.services))
    ):
        for t, (kind, k) in enumerate(problem.terms):
            resource = problem.resources[k]
            taken = service.takes(link, ("up", "down")[kind])[resource]
            assert problem.usage.at(i, j, t) == (taken if getattr(link, resource) else 0)
            assert problem.unit_cost.at(i, j, kind) == service.cost(link, ("up", "down")[kind])


def test_shedding_has_a_plan_however_short_the_time():
    found = gateway(
        'for n in range(8): self.addUplink(f"l{n}", bw=10, cost=n)',
        'for n in range(300): self.addService(f"s{n}", up=0.5, flows=5, priority=n % 3)',
    )
    plan = Planner(Options(time_limit=0.001), shed=True).plan(found)
    assert sum(share.mbit for share in plan.shares) > 76
    assert not any(int(shed.service[1:]) % 3 == 2 for shed in plan.shed)


@pytest.mark.parametrize("costs", [(1, 5), (5, 1)])
def test_shedding_minds_the_cost_even_if_no_time_is_left_for_that_stage(monkeypatch, costs):
    found = gateway(
        f'for n, cost in enumerate({costs}): self.addUplink(f"l{{n}}", bw=10, cost=cost)',
        'self.addService("fits", up=4, flows=4); self.addService("too big", up=20, flows=1)',
    )
    outcomes, run = [], goal_program.run

    def only_the_first_stage(*arguments):
        outcomes.append(Outcome("stopped") if outcomes else run(*arguments))
        return outcomes[-1]

    monkeypatch.setattr(goal_program, "run", only_the_first_stage)
    assert Planner(Options("highs"), shed=True).plan(found).cost == 4


@pytest.mark.parametrize("shape", [(1, 20, 5, 82), (4, 16, 5, 75)])
def test_links_that_are_just_full_get_a_plan_with_no_proof_that_some_must_be_shed(shape):
    found = gateway(packed(*shape)).with_dead(["l0"])
    with pytest.raises(NoAnswer):
        Planner(Options()).plan(found, None, Clock(0))
    plan = Planner(Options(), shed=True).plan(found, None, Clock(0))
    assert plan.status == "feasible"
    assert sum(each.mbit for each in plan.shed) < 0.1 * sum(each.mbit for each in plan.shares)


def test_on_free_links_too_a_plan_that_may_shed_too_much_is_not_optimal():
    found = gateway(re.sub(r"(cost|activation)=[\d.]+", r"\1=0", packed(4, 24, 6, 120)))
    plan = Planner(Options(time_limit=0.001), shed=True).plan(found)
    assert (plan.cost, plan.status, plan.gap) == (0, "feasible", 1)


@given(st.integers(0, 999), st.integers(2, 24), st.integers(2, 6), st.integers(100, 160))
def test_with_no_time_at_all_it_sheds_no_worse_than_a_plain_fill_by_price(
    seed, services, links, percent
):
    found = gateway(packed(seed, services, links, percent))
    plan, scales = Planner(Options("highs"), shed=True).plan(found, clock=Clock(0)), Scales(found)
    plain = fill_by_price(found, scales.problem, scales.held_back)
    assert scales.shortcoming(plan.allocation, plain) is None


def link_event(name, state):
    return LinkChanged(0, name, state, "")


def test_a_new_plan_moves_only_the_flows_that_it_must():
    found = gateway(
        'for name in "abcd": self.addUplink(name, bw=6.3, cost=1)',
        'for n in range(4): self.addService(f"s{n}", up=3, flows=3)',
    )
    planner = Planner(Options())
    first = planner.plan(found)
    live = LivePlanner(found, planner, first, "flows")
    dead = first.shares[0].link
    assert live.learn([link_event(dead, "down")])
    after = flows(live.decisions[-1].plan)
    assert sum(after.values()) == 12
    assert all(after.get(share, 0) >= n for share, n in flows(first).items() if share[2] != dead)
    assert not live.learn([link_event(dead, "held")])
    assert live.learn([link_event(dead, "up")])
    assert flows(live.decisions[-1].plan) == after  # going back would save nothing


def test_with_every_link_down_everything_is_shed():
    found = gateway(SPLIT)
    plan = Planner(Options(), shed=True).plan(found.with_dead(["wifi", "lte"]), solve(found))
    assert (plan.shares, plan.shed[0].flows, plan.cost) == ((), 6, 0)


@pytest.mark.parametrize(("policy", "on_wifi"), [("ecmp", 3), ("weighted", 2), ("cheapest", 4)])
def test_rival_policies(policy, on_wifi):
    assert flows(solve(gateway(SPLIT), policy=policy)) == {
        ("video", "up", "wifi"): on_wifi,
        ("video", "up", "lte"): 6 - on_wifi,
    }


def test_rivals_spread_single_flows_and_respect_links():
    found = gateway(
        'self.addUplink("a", bw=9); self.addUplink("b", bw=9); self.addUplink("c", bw=9)',
        'for n in range(4): self.addService(f"s{n}", up=1, flows=1, links=["a", "b"])',
    )
    assert sorted(share.link for share in solve(found, policy="ecmp").shares) == list("aabb")
