"""First plans for gateways that are too full for placing one flow after another."""

import math
import random

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from sia_testbed import GatewayTopo, load
from sia_testbed.model.network import problem_of
from sia_testbed.solver import greedy
from sia_testbed.solver.clock import Clock
from sia_testbed.solver.gateways import first_plans, flow_model, whole_search
from sia_testbed.solver.gateways.menus import Menus
from sia_testbed.solver.gateways.unloading import Unloader
from sia_testbed.solver.search import Search
from sia_testbed.solver.solution import Options, solve
from tests.solver.test_gateways import Drawn


class Planted(GatewayTopo):
    """Each link has just the rates and packets for the services that were drawn for it."""

    def build(self, links, services, full, ways=("up",), split=True):
        rng = random.Random(1)
        rates, packets = np.zeros((links, len(ways))), np.zeros(links)
        for n in range(services):
            home, flows, size = rng.randrange(links), rng.choice([1, 3, 5]), rng.choice([100, 1200])
            own = {way: rng.randint(10, 400) * flows / 100 for way in ways}
            rates[home] += np.array(list(own.values())) * (size + 42) / size
            packets[home] += own["up"] * 1e6 / 8 / size
            self.addService(f"s{n}", **own, flows=flows, packet=size, split=split)
        for n in range(links):
            limits = dict(zip(ways, (rates[n] / full).round(2).tolist(), strict=True))
            self.addUplink(
                f"u{n}",
                **{"down": 1, **limits},
                pps=math.ceil(packets[n] / full),
                cost=rng.randint(1, 9),
                activation=rng.randint(5, 20),
            )


def started(topo):
    search = Search(problem_of(load(topo)), Clock(60), 0, ("highs",))
    return search, flow_model.relax(search.problem, search.clock, "highs", "rough")


@pytest.mark.parametrize("options", [{}, {"split": False}, {"ways": ("up", "down")}])
def test_it_finds_room_where_the_greedy_rule_does_not(options):
    search, relaxed = started(Planted(8, 120, 0.97, **options))
    assert greedy.allocate(search.problem) is None
    Unloader(search, Menus(search.problem, relaxed.prices), relaxed.amounts).run(search.clock)
    assert search.cost < 1.25 * relaxed.bound  # the rough one, which is far below with two ways


@given(st.integers(0, 10**6), st.integers(2, 4), st.integers(1, 8))
def test_what_it_takes_to_fit_passes_the_exact_check(seed, links, services):
    search, relaxed = started(Drawn(seed, links, services))
    assume(relaxed)
    verdicts, offer = [], search.offer
    search.offer = lambda plan: verdicts.append(offer(plan))
    Unloader(search, Menus(search.problem, relaxed.prices), relaxed.amounts).run(Clock(0.05))
    assert False not in verdicts


def test_a_solve_of_a_large_full_gateway_ends_near_its_bound():
    problem = problem_of(load(Planted(12, 400, 0.98)))
    assert solve(problem, Options(time_limit=60, gap=0.03)).gap <= 0.03


def test_a_large_gateways_first_plan_keeps_both_directions_together():
    search, rough = started(Planted(12, 400, 0.85, ways=("up", "down")))
    parted = (rough.amounts.sum(axis=2) > 0).sum(axis=0) > 1
    assert parted.sum() > 100
    relaxed = first_plans.relax_and_round(search)
    assert ((relaxed.amounts.sum(axis=2) > 1e-6).sum(axis=0) > 1).sum() < 40
    assert search.bound <= flow_model.relax(search.problem, Clock(60), "highs").bound


def test_the_whole_search_declines_more_ways_than_it_could_hold():
    search, relaxed = started(Planted(12, 100, 0.98))
    whole = whole_search.WholeSearch(search, Menus(search.problem, relaxed.prices))
    assert whole.affordable
    whole.search_wider()
    assert not whole.affordable
    assert search.bound == 0
