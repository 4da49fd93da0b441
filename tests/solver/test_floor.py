"""The bound and the plans that an instance of any shape gets."""

import random

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from sia_testbed.model import exact
from sia_testbed.model.instance import instance
from sia_testbed.solver import greedy
from sia_testbed.solver.clock import Clock
from sia_testbed.solver.floor import rebuilding, rerouting, rounding
from sia_testbed.solver.floor.draft import Draft
from sia_testbed.solver.floor.dual_ascent import FIRST_COOLING, LATER_COOLINGS, Relaxation
from sia_testbed.solver.search import Search
from sia_testbed.solver.solution import Options, solve
from tests.solver.reference import brute_force, instances, linear_relaxation
from tests.solver.test_wide_numbers import reference, wide


def drawn(interfaces, services, kinds, seed=1, full=0.95, overhead=False, by_pair=False):
    rng = random.Random(seed)
    i, j, k = range(interfaces), range(services), range(kinds)
    demand = [[rng.randint(n == 0, rng.choice([3, 30])) for n in k] for _ in j]
    parts = [[rng.uniform(1, 4) for _ in k] for _ in i]
    scale = [sum(d[n] for d in demand) / full / sum(p[n] for p in parts) for n in k]

    def of_each(draw):
        return [[draw() for _ in j] if by_pair else draw() for _ in i]

    document = {
        "capacity": [[int(p[n] * scale[n]) + 1 for n in k] for p in parts],
        "demand": demand,
        "unit_cost": of_each(lambda: [rng.randint(5, 30) for _ in k]),
        "activation_cost": of_each(lambda: rng.randint(30, 60)),
    }
    if overhead:
        document["overhead"] = [[[rng.randint(0, 9) / 100 for _ in k] for _ in j] for _ in i]
    return document


def barred(key, part, by):
    """A part of the pairs is ruled out as users do it, by a huge cost or overhead."""
    document, rng = drawn(12, 60, 2, full=0.85, overhead=True, by_pair=True), random.Random(2)
    for row in document[key]:
        for j in range(len(row)):
            if rng.random() < part:
                row[j] = by if key == "activation_cost" else [by, by]
    return document


def cheap_where_wasteful():
    """It fits only if most services go where they are dear, so the prices must rise far."""
    document, rng = drawn(12, 60, 2, full=0.8, by_pair=True), random.Random(3)
    document["overhead"] = [[[rng.randint(0, 10) / 10] * 2 for _ in range(60)] for _ in range(12)]
    document["unit_cost"] = (11 - 10 * np.array(document["overhead"])).round().tolist()
    return document


def cooled(document, passes=60):
    problem = instance(document)
    relaxation = Relaxation(problem.of_services(np.flatnonzero(problem.demand.any(axis=1))))
    relaxation.cool(*FIRST_COOLING[:2], passes, Clock(60))
    return relaxation


@given(instances(), st.integers(1, 80))
def test_no_prices_give_a_bound_above_the_optimum(document, passes):
    best = brute_force(document)
    assume(best is not None and any(map(any, document["demand"])))
    assert cooled(document, passes).bound() <= best


@given(wide(), st.integers(1, 80))
def test_nor_with_tiny_numbers_beside_huge_ones(document, passes):
    best = reference(document)
    assume(best is not None)
    assert cooled(document, passes).bound() <= best


@pytest.mark.parametrize(
    "document",
    [
        drawn(12, 40, 3),
        drawn(40, 8, 2),
        drawn(10, 12, 12, full=0.7),
        drawn(10, 40, 2, full=0.8, overhead=True),
        drawn(10, 40, 2, by_pair=True),
        barred("unit_cost", 0.02, 1e9),
        barred("unit_cost", 0.6, 1e9),
        barred("activation_cost", 0.6, 1e9),
        barred("overhead", 0.6, 1e9),
        cheap_where_wasteful(),
    ],
)
def test_the_bound_comes_to_the_linear_relaxations(document):
    relaxation = cooled(document)
    for cooling in LATER_COOLINGS[:2]:
        relaxation.cool(*cooling, Clock(60))
    assert relaxation.bound() == pytest.approx(linear_relaxation(document), rel=2e-4)


def test_the_first_bound_fills_the_cheapest_capacity_and_pays_a_fee_for_each_service():
    document = {
        "capacity": [[10], [10], [10]],
        "demand": [[5]] * 3,
        "unit_cost": [[3], [1], [7]],
        "activation_cost": [100] * 3,
    }
    assert Relaxation(instance(document)).bound() == pytest.approx(10 * 1 + 5 * 3 + 3 * 100)


SHAPES = st.tuples(st.integers(1, 12), st.sampled_from([1, 5, 30, 300]), st.integers(1, 5))


@given(SHAPES, st.integers(0, 10**6), st.sampled_from([0.6, 1]), st.booleans())
def test_without_overhead_each_rounding_finds_a_plan(shape, seed, full, by_pair):
    document = drawn(*shape, seed, full, by_pair=by_pair)
    problem = instance(document)
    assert exact.feasible(problem, rounding.by_filling(Relaxation(problem)))
    assert exact.feasible(problem, rounding.by_amounts(cooled(document, 20), Clock(60)))


@given(SHAPES, st.integers(0, 10**6), st.booleans(), st.sampled_from([0, 30]))
def test_a_draft_stays_sound_and_knows_its_cost(shape, seed, overhead, temperature):
    relaxation = cooled(drawn(*shape, seed, 0.7, overhead, by_pair=seed % 2), 20)
    first = rounding.by_amounts(relaxation, Clock(60))
    assume(first is not None)
    draft, generator = Draft(relaxation, first), np.random.default_rng(seed)
    for _ in range(5):
        rebuilding.step(draft, temperature, generator)
    assert exact.feasible(draft.problem, draft.plan)
    assert draft.cost == pytest.approx(exact.cost(draft.problem, draft.plan))
    assert temperature or draft.cost <= exact.cost(draft.problem, first)


def test_a_shortlist_does_not_force_a_service_onto_an_interface_that_bars_it():
    """The second kind is barred on the interfaces that are best for all the others."""
    document = {
        "capacity": [[30] * 10] * 100,
        "demand": [[20] * 10] * 3,
        "unit_cost": [[1, 1e9, *[1] * 8]] * 90 + [[9] * 10] * 10,
        "activation_cost": [5] * 100,
    }
    problem = instance(document)
    plan = rounding.by_filling(Relaxation(problem))
    assert exact.feasible(problem, plan)
    assert not plan[:90, :, 1].any()


def to_reroute(overhead):
    relaxation = cooled(drawn(20, 100, 6, full=0.75, overhead=overhead))
    search = Search(relaxation.problem, Clock(60), 0, ("highs",))
    assert search.offer(rounding.by_filling(relaxation))
    return relaxation, search, rerouting.Rerouter(search, relaxation.prices.T)


@pytest.mark.parametrize("overhead", [False, True])
@pytest.mark.parametrize("most_pairs", [40, 10_000])
def test_rerouting_many_kinds_beats_placing_them_piece_by_piece(overhead, most_pairs, monkeypatch):
    monkeypatch.setattr(rerouting, "_MOST_PAIRS", most_pairs)
    _, search, rerouter = to_reroute(overhead)
    first = search.cost
    rerouter.improve(patience=1)
    assert search.cost < first


@pytest.mark.parametrize("overhead", [False, True])
def test_so_does_rerouting_from_the_relaxation(overhead):
    relaxation, search, rerouter = to_reroute(overhead)
    first, amounts = search.cost, relaxation.amounts().transpose(1, 2, 0)
    rerouter.start_afresh(amounts, (amounts > 0.1).any(axis=2) | search.allocation.any(axis=2))
    assert search.cost < first


def test_rerouting_takes_in_an_interface_that_the_plan_does_not_use():
    problem = instance(
        {
            "capacity": [[10] * 4] * 3,
            "demand": [[10] * 4],
            "unit_cost": [[1, 1, 9, 9], [9, 9, 9, 9], [9, 9, 1, 1]],
            "activation_cost": [5] * 3,
        }
    )
    search = Search(problem, Clock(60), 0, ("highs",))
    search.offer(np.array([[[0] * 4], [[10] * 4], [[0] * 4]]))
    rerouting.Rerouter(search, np.zeros((3, 4))).improve(patience=1)
    assert search.cost == 40 + 2 * 5


@pytest.mark.parametrize(
    ("document", "gap"),
    [
        (drawn(60, 600, 3, full=0.999), 0.02),
        (drawn(200, 20, 3), 0.05),
        (drawn(12, 3000, 3, full=0.8, overhead=True), 0.01),
        (drawn(30, 60, 16, full=0.75), 0.05),
    ],
)
def test_no_shape_is_left_with_a_wide_gap(document, gap):
    assert solve(instance(document), Options(time_limit=100, gap=gap)).gap <= gap


@pytest.mark.parametrize("cost", [0, 1e-300, 1e-12, 1e12])
@pytest.mark.parametrize("fee", [0, 1e-300, 1e12])
def test_extreme_costs_give_a_plan_and_no_warning(cost, fee):
    document = drawn(40, 30, 2)
    document["unit_cost"] = [[cost * (n % 2), cost] for n in range(40)]
    document["activation_cost"] = [fee] * 40
    found = solve(instance(document), Options(time_limit=0.3))
    assert exact.feasible(instance(document), found.allocation)
    assert found.bound <= found.cost


def test_a_demand_that_fits_only_where_it_wastes_little_has_a_plan_at_once():
    problem = instance(cheap_where_wasteful())
    assert greedy.allocate(problem) is None
    assert exact.feasible(problem, solve(problem, Options(time_limit=1e-6)).allocation)


def test_a_plan_with_no_fees_and_no_waste_is_improved_with_no_warning():
    document = {
        "capacity": [[9]] * 8,
        "demand": [[2]] * 3,
        "unit_cost": [[10**n] for n in range(8)],
        "activation_cost": [0] * 8,
    }
    relaxation = Relaxation(instance(document))
    draft = Draft(relaxation, rounding.by_filling(relaxation))
    draft.prices[1:] = 1e9
    rebuilding.step(draft, 0, np.random.default_rng(0))
    assert draft.cost == 6
