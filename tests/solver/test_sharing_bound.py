"""The bound that knows that an interface has one service, or else pays two fees."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from sia_testbed.model.instance import instance
from sia_testbed.solver.clock import Clock
from sia_testbed.solver.floor import sharing_bound
from sia_testbed.solver.solution import Options, solve
from tests.solver.reference import brute_force, instances, linear_relaxation
from tests.solver.test_floor import cooled, drawn
from tests.solver.test_wide_numbers import reference, wide


def bound_of(document):
    relaxation = cooled(document)
    return sharing_bound.best_bound(relaxation.problem, relaxation.prices.T, Clock(60))


@given(instances(services=(1, 4)))
def test_it_is_never_above_the_optimum(document):
    best = brute_force(document)
    assume(best is not None and any(map(any, document["demand"])))
    assert bound_of(document) <= best


@given(wide())
def test_nor_with_tiny_numbers_beside_huge_ones(document):
    best = reference(document)
    assume(best is not None)
    assert bound_of(document) <= best


@given(st.integers(0, 10**6), st.booleans())
def test_nor_from_any_prices_where_costs_differ_by_service(seed, overhead):
    problem = instance(drawn(3, 3, 2, seed, full=0.7, overhead=overhead, by_pair=True))
    prices = np.random.default_rng(seed).uniform(0, 30, (3, 2))
    best = solve(problem, Options(method="textbook", solver="highs")).cost
    assert sharing_bound.best_bound(problem, prices, Clock(60)) <= best


def test_it_counts_the_fees_of_services_that_must_be_split():
    """Four services of 3 fill three interfaces of 4 only if each interface is shared."""
    document = {
        "capacity": [[4]] * 3,
        "demand": [[3]] * 4,
        "unit_cost": [[1]] * 3,
        "activation_cost": [10] * 3,
    }
    assert linear_relaxation(document) == pytest.approx(12 + 4 * 10)
    assert brute_force(document) == 12 + 6 * 10
    assert bound_of(document) == pytest.approx(12 + 6 * 10, rel=0.01)


def test_a_solve_reports_it():
    """Twenty times the instance above. Its relaxation pays only 80 fees, a gap of 18.5%."""
    document = {
        "capacity": [[4] * 4] * 60,
        "demand": [[3] * 4] * 80,
        "unit_cost": [[1] * 4] * 60,
        "activation_cost": [10] * 60,
    }
    found = solve(instance(document), Options(time_limit=20, gap=0.17))
    assert found.bound == pytest.approx(960 + 120 * 10, rel=0.01)
