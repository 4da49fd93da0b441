"""A multipath service is planned in hundredths of a flow."""

import itertools
import random

import numpy as np
import pytest

from sia_testbed import GatewayTopo, Infeasible, solve
from sia_testbed.model import exact
from sia_testbed.model.network import problem_of, tcp_parts
from sia_testbed.planning import pairs
from sia_testbed.planning.explaining.explain import explain_gateway
from sia_testbed.planning.live.merit import Scales
from sia_testbed.planning.live.suspects import with_the_rest
from sia_testbed.planning.planner import Planner
from sia_testbed.report.text import address_book
from sia_testbed.solver.solution import Options
from sia_testbed.verdict.plans.greedy import fill_by_price
from sia_testbed.verdict.plans.referee import Referee
from tests.helpers import flows, gateway

OPTIONS = Options("highs")
PLANNER = Planner(OPTIONS, shed=True)
LTE = 'self.addUplink("lte", bw=6, cost=5)'


def dsl(options=""):
    return f'self.addUplink("dsl", bw=8, cost=1, {options})'


def upload(options="up=10", name="upload"):
    return f'self.addService("{name}", {options}, protocol="tcp", multipath=True)'


def parts(plan):
    return list(flows(plan).values())


class Upload(GatewayTopo):
    def build(self, **options):
        self.addUplink("dsl", bw=8, cost=1, delay="10ms")
        self.addUplink("lte", bw=6, cost=5, delay="30ms")
        self.addService("upload", up=10, protocol="tcp", multipath=True, **options)


def test_one_connection_fills_the_cheap_link_with_its_headers_counted():
    # 1,420 bytes of payload take 1,514 on the wire, so 8 Mbit/s hold 7.503.
    plan = solve(Upload())
    assert [(s.link, s.flows, s.mbit) for s in plan.shares] == [
        ("dsl", 0.75, 7.5),
        ("lte", 0.25, 2.5),
    ]
    assert (plan.status, plan.cost) == ("optimal", 20)


def test_loss_holds_a_subflow_back_as_it_does_a_flow_of_that_rate():
    found = gateway("""
        self.addUplink("radio", bw=20, loss=1, delay="20ms")
        self.addService("spread", up=10, protocol="tcp", multipath=True)
        self.addService("plain", up=10, protocol="tcp", flows=4, packet=1420)
    """)
    quarter = tcp_parts(found, np.array([[[25, 0], [1, 0]]]))[0, :, 0]
    whole = tcp_parts(found)[0, :, 0]
    assert whole[0] < quarter[0] == quarter[1] == whole[1] < 1


@pytest.mark.parametrize(
    ("link", "service", "expected"),
    [
        ("pps=440", "up=10", [0.49, 0.51]),
        ("buffer=60_000", "up=10, buffer=100_000", [0.6, 0.4]),
        ('quota="60 GB/day"', "up=10", [0.49, 0.51]),
        ('resources={"cpu": 2}', 'up=10, needs={"cpu": 2}', [0.75, 0.25]),
        ("activation=30", "up=5", [1]),
        ('delay="90ms"', 'up=5, max_rtt="100ms"', [1]),
        ("", "up=10, down=2", [0.74, 0.26, 0.74, 0.26]),
        ("", "up=10, split=False", [0.75]),
        ("", "up=20", [0.37, 0.28]),
    ],
)
def test_every_limit_of_a_link_counts_its_part_of_the_flow(link, service, expected):
    plan = PLANNER.plan(gateway(dsl(link), LTE, upload(service)))
    assert parts(plan) == expected
    assert all(use.planned_bytes <= use.quota_bytes for use in plan.quotas)
    ways = len({share.direction for share in plan.shares})
    assert sum(row.flows for row in (*plan.shares, *plan.shed)) == pytest.approx(ways)


@pytest.mark.parametrize("seed", range(6))
def test_the_optimum_is_that_of_trying_every_split(seed):
    draw = random.Random(seed).randint
    found = gateway(
        *(
            f'self.addUplink("l{i}", up={draw(7, 12)}, down={draw(7, 12)}, cost={draw(1, 6)}, '
            f"activation={draw(0, 4)}, framing={draw(0, 40)})"
            for i in range(2)
        ),
        upload(f"up={draw(30, 60) / 10}, down={draw(10, 60) / 10}"),
        upload(f"up={draw(20, 40) / 10}, flows=2, packet={draw(500, 1420)}", "second"),
        f'self.addService("plain", down={draw(2, 4)}, flows=2)',
    )
    problem = pairs.joined(found, problem_of(found))
    demands = problem.demand[problem.demand > 0].tolist()
    first = np.zeros((np.prod(np.add(demands, 1)), *problem.demand.shape), dtype=np.int64)
    first[:, problem.demand > 0] = list(itertools.product(*(range(n + 1) for n in demands)))
    every = np.stack([first, problem.demand - first], axis=1)
    loads = np.zeros((len(every), *problem.capacity.shape))
    for t, (kind, k) in enumerate(problem.terms):
        loads[..., k] += (every[..., kind] * problem.usage.approx[..., t]).sum(axis=2)
    every = every[(loads <= problem.capacity.approx).all(axis=(1, 2))]
    costs = (every * problem.unit_cost.approx).sum(axis=(1, 2, 3))
    costs += (every.any(axis=3) * problem.activation.approx).sum(axis=(1, 2))
    plan = PLANNER.plan(found)
    assert (plan.status, plan.cost) == (
        "optimal",
        float(exact.cost(problem, every[costs.argmin()])),
    )


def test_a_suspect_link_keeps_the_part_that_fits_nowhere_else():
    found = gateway(dsl(), LTE, upload())
    before, without = PLANNER.plan(found), found.with_dead(["dsl"])
    assert parts(with_the_rest(without, PLANNER.plan(without, before), before, [0])) == [0.44, 0.56]


def test_the_prompt_says_which_flows_are_multipath():
    found = gateway(dsl(), LTE, upload())
    assert "multipath flows: 0.75 up on dsl, 0.25 up" in address_book(found, PLANNER.plan(found))


def test_a_connection_that_no_link_holds_is_told_of_multipath():
    with pytest.raises(Infeasible, match='multipath=True on "upload" would make it fit'):
        solve(gateway(dsl(), LTE, 'self.addService("upload", up=10, flows=1, protocol="tcp")'))
    with pytest.raises(Infeasible, match="more flows") as caught:
        solve(gateway(dsl(), LTE, 'self.addService("upload", up=10, flows=1)'))
    assert "multipath" not in str(caught.value)


@pytest.mark.parametrize(
    ("mbit", "why"), [(5, '"upload" must take the same part'), (20, '"(up|down)" is short by')]
)
def test_directions_that_would_fit_only_apart_are_told_from_too_little_capacity(mbit, why):
    links = 'self.addUplink("a", up=10, down=1); self.addUplink("b", up=1, down=10)'
    with pytest.raises(Infeasible, match=why):
        solve(gateway(links, upload(f"up={mbit}, down={mbit}")))


LOSSY = dsl('loss=0.5, delay="10ms"')


def reached(found, allocation):
    return tcp_parts(found, allocation)[allocation > 0].min()


@pytest.mark.parametrize("rates", ["up=6", "down=6, flows=2", "up=2, down=6"])
def test_a_lossy_link_gets_what_a_subflow_still_carries(rates):
    found = gateway(dsl('loss=1, delay="10ms"'), LTE, upload(rates))
    plan = PLANNER.plan(found)
    one_more = plan.allocation + (plan.allocation > 0) * np.array([1, -1])[:, None, None]
    assert reached(found, one_more) < 0.97 <= reached(found, plan.allocation)
    assert (plan.status, plan.notices) == ("optimal", ())
    scales = Scales(found)
    assert (fill_by_price(found, scales.problem, scales.held_back) == plan.allocation).all()


def test_where_that_is_too_little_the_subflows_share_the_shortfall():
    found = gateway(LOSSY, LOSSY.replace("dsl", "cable").replace("cost=1", "cost=2"), upload())
    plan, overfilled = PLANNER.plan(found), solve(found, policy="cheapest")
    assert 0.5 <= parts(plan)[0] < 0.6
    assert "a subflow gets about" in plan.notices[0]
    assert "more than loss lets" in Scales(found).shortcoming(
        overfilled.allocation, plan.allocation
    )


def test_a_service_that_must_fall_short_eases_no_other_limits():
    hopeless = upload('up=15, links=["radio"]', "stuck")
    radio = 'self.addUplink("radio", bw=20, cost=9, loss=3, delay="40ms")'
    alone = PLANNER.plan(gateway(LOSSY, LTE, radio, upload("up=6")))
    assert parts(PLANNER.plan(gateway(LOSSY, LTE, radio, upload("up=6"), hopeless)))[:2] == parts(
        alone
    )


@pytest.mark.parametrize("mbit", [3, 6, 9, 14])
def test_the_referee_accepts_the_plan_under_loss(mbit):
    plain = 'self.addService("plain", up=3, flows=1, protocol="tcp", priority=1)'
    found = gateway(LOSSY, LTE, upload(f"up={mbit}"), plain)
    assert Referee("sia", {}).objection(found, PLANNER.plan(found).allocation) is None


def test_the_explanation_has_the_limit_under_loss():
    found = gateway(LOSSY, LTE, upload("up=6, down=1"))
    explained = explain_gateway(found, PLANNER.plan(found), OPTIONS)
    [binding], [requirement] = explained["binding"], explained["requirements"]
    assert binding["resource"] == "hundredths of upload under loss"
    assert binding["saving"] == pytest.approx(0.07 * (5 - 1))
    assert requirement["cost"] == pytest.approx((100 - binding["used"]) * binding["saving"])


@pytest.mark.parametrize(("delay", "mbit", "noted"), [(300, 8, 1), (150, 8, 0), (300, 7, 0)])
def test_a_split_over_unlike_links_is_noted(delay, mbit, noted):
    satellite = f'self.addUplink("satellite", bw=6, cost=5, delay="{delay}ms")'
    plan = PLANNER.plan(gateway(dsl('delay="10ms"'), satellite, upload(f"up={mbit}")))
    sentence = (
        '"upload" up is split over unlike links: data on "dsl" must wait for "satellite", so '
        'reordering adds about 290 ms, for the 0.56 Mbit/s of its 8 Mbit/s on "satellite"'
    )
    assert [notice.partition(";")[0] for notice in plan.notices] == [sentence] * noted


@pytest.mark.parametrize(("mbit", "noted"), [(7.55, True), (7.7, False)])
def test_a_share_of_a_few_packets_a_second_is_noted(mbit, noted):
    lte = 'self.addUplink("lte", bw=6, cost=5)'
    plan = PLANNER.plan(gateway(dsl(""), lte, upload(f"up={mbit}")))
    assert any("holds up the rest for about 150 ms" in each for each in plan.notices) == noted


@pytest.mark.parametrize(("limit", "noted"), [("70ms", True), ("300ms", False)])
def test_a_max_rtt_that_standing_queues_would_break_is_noted(limit, noted):
    plan = solve(Upload(max_rtt=limit))
    assert any('about 180 ms with "lte"' in each for each in plan.notices) == noted
