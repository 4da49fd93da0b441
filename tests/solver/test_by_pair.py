"""Instances of many interfaces whose overhead, costs or fees differ from pair to pair."""

import numpy as np
import pytest

from sia_testbed.model import exact
from sia_testbed.model.instance import instance
from sia_testbed.solver.clock import Clock
from sia_testbed.solver.floor import rounding
from sia_testbed.solver.floor.dual_ascent import Relaxation
from sia_testbed.solver.floor.first_prices import level_for_overhead
from sia_testbed.solver.floor.rerouting import Rerouter
from sia_testbed.solver.search import Search
from sia_testbed.solver.solution import Options, solve
from tests.solver.test_floor import cooled, drawn

SHAPE = 40, 200, 2


def fits_only_with_little_overhead():
    document, random = drawn(*SHAPE, full=0.87, by_pair=True), np.random.default_rng(1)
    for key in ("demand", "capacity"):  # so that a whole unit is a small matter
        document[key] = (4 * np.array(document[key])).tolist()
    document["unit_cost"] = random.integers(1, 100, SHAPE).tolist()
    document["overhead"] = (random.integers(0, 11, SHAPE) / 10).tolist()
    return document


def mostly_barred():
    document, random = drawn(*SHAPE, full=1), np.random.default_rng(1)
    barred = random.random(SHAPE[:2]) < 0.8
    document["overhead"] = (barred[:, :, None] * np.full(SHAPE, 10**9)).tolist()
    return document


def test_the_first_prices_rise_only_where_the_overhead_would_not_fit():
    tight, prices = fits_only_with_little_overhead(), np.zeros((2, 40))
    roomy = {**tight, "capacity": (2 * np.array(tight["capacity"])).tolist()}
    assert level_for_overhead(instance(tight), prices).min() > 10
    assert not level_for_overhead(instance(roomy), prices).any()


def test_where_rounding_runs_out_of_room_the_least_overhead_gives_a_plan_at_once():
    problem = instance(fits_only_with_little_overhead())
    assert rounding.by_filling(Relaxation(problem)) is None
    assert exact.feasible(problem, solve(problem, Options(time_limit=1e-6)).allocation)


def test_the_first_cooling_then_comes_near_to_the_last():
    document = fits_only_with_little_overhead()
    assert cooled(document).bound() > 0.985 * cooled(document, passes=2000).bound()


@pytest.mark.parametrize("make", [fits_only_with_little_overhead, mostly_barred])
def test_linear_programs_find_a_first_plan(make):
    relaxation = cooled(make())
    search = Search(relaxation.problem, Clock(60), 0, ("highs",))
    Rerouter(search, relaxation.prices.T).find_a_plan(relaxation.amounts().transpose(1, 2, 0))
    assert search.cost < 1.15 * relaxation.bound()


def test_they_find_none_where_there_is_none():
    document = fits_only_with_little_overhead()
    document["overhead"] = (np.array(document["overhead"]) + 1).tolist()
    search = Search(instance(document), Clock(60), 0, ("highs",))
    Rerouter(search, np.zeros((40, 2))).find_a_plan(np.zeros(SHAPE))
    assert search.cost is None
    assert not search.infeasible  # that is for an engine to say


@pytest.mark.parametrize("make", [fits_only_with_little_overhead, mostly_barred])
def test_a_solve_ends_near_its_bound(make):
    assert solve(instance(make()), Options(time_limit=60, gap=0.08)).gap <= 0.08
