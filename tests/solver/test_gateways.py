"""The packing search, against the engines on the paper's equations."""

import random
import threading
from dataclasses import replace
from fractions import Fraction
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sia_testbed import GatewayTopo, Infeasible, NoAnswer, load
from sia_testbed.model import exact
from sia_testbed.model.network import problem_of
from sia_testbed.solver import greedy
from sia_testbed.solver.clock import Clock
from sia_testbed.solver.engines import cbc
from sia_testbed.solver.engines.program import Effort
from sia_testbed.solver.engines.running import run
from sia_testbed.solver.gateways import (
    by_the_floor,
    flow_model,
    gateway_method,
    packing,
    whole_search,
)
from sia_testbed.solver.gateways.menus import Menus
from sia_testbed.solver.search import Search
from sia_testbed.solver.solution import Options, solve
from tests.helpers import gateway


class Drawn(GatewayTopo):
    """With twins, both directions, packet limits, named resources, and links that fill exactly."""

    def build(self, seed, links, services, flows=4):
        rng = random.Random(seed)
        for n in range(links):
            self.addUplink(
                f"u{n}",
                bw=1.035 * rng.randint(1, 1 + 5 * services // links),
                cost=rng.randint(0, 6),
                activation=rng.choice([0, 0.5, 3]),
                framing=rng.choice([0, 0, 28]),
                pps=rng.choice([None, None, 300 * services]),
                resources={"cpu": rng.randint(0, services)},
            )
        kinds = [
            {
                **{way: rng.choice([1, 2, 0.37, 1e-5]) for way in rng.sample(["up", "down"], ways)},
                "flows": rng.randint(1, flows),
                "protocol": rng.choice(["udp", "udp", "tcp"]),
                "needs": {"cpu": rng.choice([0, 0, 0, 1])},
                "links": rng.choice([None, None, None, ["u0", "u1"]]),
            }
            for ways in rng.choices([1, 1, 1, 2], k=services)
        ]
        for n in range(services):
            self.addService(f"s{n}", **rng.choice(kinds))


def solved(problem, **options):
    try:
        return solve(problem, Options(**options))
    except Infeasible:
        return None


@given(
    st.integers(0, 10**6), st.integers(2, 5), st.integers(1, 7), st.sampled_from(["auto", "cbc"])
)
def test_packing_proves_what_the_textbook_does(seed, links, services, solver):
    problem = problem_of(load(Drawn(seed, links, services)))
    with (
        mock.patch.multiple(gateway_method, _TINY_AMOUNTS=0, _ALONE_SECONDS=9),
        mock.patch.object(whole_search, "_FIRST_WIDTH", 2),
    ):
        ours = solved(problem, solver=solver)
    theirs = solved(problem, method="textbook", solver="highs", time_limit=3)
    assert (ours is None) == (theirs is None)
    if ours:
        assert ours.optimal
        assert theirs.bound * (1 - Fraction(1, 10**8)) <= ours.cost <= theirs.cost * (1 + 1e-8)


def test_cbc_finds_the_optimum_that_its_preprocessing_would_lose():
    found = gateway("""
        self.addUplink("a", bw=0.9062, cost=1)
        self.addUplink("b", bw=1.9621, cost=3, activation=0.2, framing=28)
        self.addService("s", up=0.408, flows=6, packet=500)
        self.addService("t", up=1.44, flows=6, packet=1200)
    """)
    before = np.zeros(problem_of(found).shape, dtype=np.int64)
    before[:, :, 0] = [[6, 1], [0, 5]]
    ours = solve(problem_of(found), Options("cbc"), previous=before)
    assert (ours.cost, ours.optimal) == (Fraction("4.232"), True)


@pytest.mark.parametrize("flows", [4, 300])
def test_a_large_gateway_ends_near_its_bound(flows):
    problem = problem_of(load(Drawn(3, 8, 30 if flows > 9 else 150, flows)))
    found = solve(problem, Options(time_limit=100, gap=0.01))
    assert exact.feasible(problem, found.allocation)
    assert found.cost - found.bound <= found.cost / 100


@given(st.integers(0, 10**6))
def test_what_is_kept_of_an_earlier_plan_fits(seed):
    gateway = load(Drawn(seed, 4, 6))
    if before := solved(problem_of(gateway)):
        halved = replace(gateway.uplinks[0], up=gateway.uplinks[0].up / 2)
        changed = replace(gateway, uplinks=(halved, *gateway.uplinks[1:])).with_dead(["u1"])
        kept = greedy.what_fits(problem := problem_of(changed), before.allocation)
        assert exact.feasible(replace(problem, demand=kept.sum(axis=0)), kept)
        assert (kept[2:] == before.allocation[2:]).all()


@given(st.integers(0, 10**6), st.integers(2, 4), st.integers(1, 6))
def test_the_flow_model_has_the_textbooks_optimum_and_its_relaxations_are_below(
    seed, links, services
):
    problem = problem_of(load(Drawn(seed, links, services)))
    problem = replace(problem, single=np.arange(services) % 3 == seed % 3)
    theirs = solved(problem, method="textbook", solver="highs")
    model = flow_model.formulate(problem)
    outcome = run(model.program, Effort(60), Clock(60), "highs")
    assert (theirs is None) == (outcome.status == "empty")
    if theirs:
        allocation = model.read(outcome.values).round().astype(np.int64)
        assert exact.feasible(problem, allocation)
        assert exact.cost(problem, allocation) == pytest.approx(theirs.cost, abs=1e-5)
        rough, relaxed = (
            flow_model.relax(problem, Clock(60), "highs", form).bound
            for form in ("rough", "relaxed")
        )
        assert rough - 1e-6 <= relaxed <= theirs.cost + 1e-6


def test_a_service_that_fits_no_link_whole_makes_numpy_say_nothing():
    found = gateway("""
        for n in range(4): self.addUplink(f"l{n}", bw=3, cost=n)
        for n in range(7): self.addService(f"s{n}", up=0.1, flows=2)
        self.addService("whole", up=4, flows=4, split=False)
    """)
    search = Search(problem_of(found), Clock(60), 0, ("highs",))
    prices = np.zeros(search.problem.room.shape)
    with np.errstate(all="raise"):
        whole_search.WholeSearch(search, Menus(search.problem, prices)).search_wider()
    assert solved(search.problem) is None


def test_a_small_gateway_is_proven_though_cbc_crashes_in_its_turn(monkeypatch):
    def crash(*arguments):
        crashed.set()
        raise NoAnswer("the solver CBC died")

    def after_the_crash(search):
        assert crashed.wait(20)
        by_highs(search)

    found = gateway("""
        for n in range(4): self.addUplink(f"l{n}", bw=3, cost=1 + n, activation=1)
        for n in range(8): self.addService(f"s{n}", up=0.7 + n / 11, flows=40)
    """)
    problem = problem_of(found)
    crashed, by_highs, right = threading.Event(), gateway_method._by_highs, solved(problem).cost
    monkeypatch.setattr(cbc, "solve", crash)
    monkeypatch.setattr(gateway_method, "_by_highs", after_the_crash)
    assert solved(problem).bound == right
    assert crashed.is_set()


@given(st.integers(0, 10**6), st.integers(2, 4), st.integers(1, 6))
def test_the_floors_bound_holds_for_a_gateway(seed, links, services):
    problem = problem_of(load(Drawn(seed, links, services)))
    if best := solved(problem):
        search = Search(problem, Clock(60), 0, ("highs",))
        assert by_the_floor.relax_and_round(search).prices.min() >= 0
        assert search._raw_bound <= best.cost


def test_the_floor_takes_a_gateway_with_many_named_resources():
    found = gateway("""
        pools = {f"r{k}": 30 for k in range(8)}
        for n in range(8): self.addUplink(f"l{n}", bw=20, cost=n, activation=3, resources=pools)
        for n in range(100):
            needs = {f"r{(n + k) % 8}": 1 + n % 3 for k in range(4)}
            self.addService(f"s{n}", up=1 + n % 5 / 10, flows=5, needs=needs)
    """)
    search = Search(problem_of(found), Clock(60), 0, ("highs",))
    by_the_floor.relax_and_round(search)
    relaxed = flow_model.relax(search.problem, Clock(60), "highs")
    assert search.bound == pytest.approx(relaxed.bound, rel=0.01)
    assert search.open_gap < 0.1


def test_a_link_that_fills_exactly_at_a_high_price_hides_no_plan():
    """The best plan saves a fee of 1e-7, beside a link whose room is worth 4,800 in all."""
    found = gateway("""
        links = (2.00125125, 1e-7), (0.001, 1e-7), (0.001, 3), (1.25325, 3)
        for n, (up, fee) in enumerate(links):
            self.addUplink(f"u{n}", up=up, cost=0, activation=fee)
        rows = (1e-6, 1, 42), (1, 2, 168), (1, 1, 42), (1e-3, 1, 42), (1e-3, 2, 168)
        for n, (up, flows, packet) in enumerate([*rows, (1e-6, 1, 168), (1e-3, 1, 168)]):
            self.addService(f"s{n}", up=up, flows=flows, packet=packet)
    """)
    best = solved(problem_of(found))
    assert best.cost == best.bound == Fraction("9.0000004")


def test_rooms_that_differ_only_in_a_small_resource_are_no_twins():
    free = np.array([[[1e12], [0.001]], [[1e12], [0.002]], [[1e12], [0.002]]])
    beam = packing._Beam(np.arange(3), np.arange(3), free, np.array([1.0, 3.0, 2.0]))
    assert sorted(packing._without_twins(beam).way) == [0, 2]
