from fractions import Fraction
from pathlib import Path
from unittest import mock

import pytest
from hypothesis import given

from sia_testbed.errors import Infeasible
from sia_testbed.model import exact
from sia_testbed.model.instance import instance, read_instance
from sia_testbed.solver.clock import Clock
from sia_testbed.solver.instances import column_generation, few_interfaces, instance_method, subsets
from sia_testbed.solver.instances.classes import classify
from sia_testbed.solver.solution import Options, solve
from tests.solver.reference import brute_force, instances

PUBLISHED = Path(__file__).parents[3] / "shared" / "instances"
# The second and third send small problems down the paths of large ones.
PATHS = [
    (few_interfaces, "DIRECT_CHOICES", 400),
    (few_interfaces, "DIRECT_CHOICES", 0),
    (instance_method, "_MOST_CHOICES", 0),
]


def optimum(document, **options):
    problem = instance(document)
    try:
        solution = solve(problem, Options(**options))
    except Infeasible:
        return None
    assert exact.feasible(problem, solution.allocation)
    assert solution.cost == exact.cost(problem, solution.allocation) == solution.bound
    return solution.cost


def tuned_optima(document):
    for path in PATHS:
        for solver in ("cbc", "highs"):
            with mock.patch.object(*path):
                yield optimum(document, solver=solver)


@given(instances())
def test_every_method_and_engine_agrees_with_enumeration(document):
    textbook = [optimum(document, method="textbook", solver=s) for s in ("cbc", "highs")]
    assert {*textbook, *tuned_optima(document)} == {brute_force(document)}


@given(instances(interfaces=(2, 4), services=(3, 7), resources=(1, 2), demand=9))
def test_tuned_agrees_with_the_textbook(document):
    assert set(tuned_optima(document)) == {optimum(document, method="textbook", solver="highs")}


@given(instances(interfaces=(7, 15), services=(1, 3), resources=(1, 2), demand=5))
def test_many_interfaces(document):
    assert optimum(document) == optimum(document, method="textbook", solver="highs")


@given(instances())
def test_the_lagrangian_bound_is_never_above_the_optimum(document):
    document["demand"] = [row for row in document["demand"] if any(row)] or [
        [1] * len(document["demand"][0])
    ]
    document.pop("overhead", None)
    problem, best = instance(document), brute_force(document)
    listed = subsets.enumerate_subsets(*problem.shape[::2])
    found = column_generation.find(classify(problem), listed, Clock(10), 10)
    assert best is None or found.bound <= float(best) * (1 + 1e-9) + 1e-12


@pytest.mark.parametrize("method", ["tuned", "textbook"])
@pytest.mark.parametrize(
    ("numbers", "divides"),
    [
        ([3, 1, 1, 2, 2, 1], True),
        ([8, 7, 6, 5, 4], True),
        ([2, 4, 6, 10, 20, 4], False),
        ([1, 1, 8], False),
    ],
)
def test_the_reduction_from_partition(numbers, divides, method):
    document = {
        "capacity": [[sum(numbers) // 2]] * 2,
        "demand": [[n] for n in numbers],
        "unit_cost": [[0], [0]],
        "activation_cost": [1, 1],
    }
    assert optimum(document, method=method) == len(numbers) + (not divides)


@pytest.mark.skipif(not PUBLISHED.is_dir(), reason="the published instances are not at hand")
@pytest.mark.parametrize(
    ("name", "cost"),
    [("gr4x6", "202.35"), ("bal8x12", "471.55"), ("ran10x10a", "1499"), ("ran10x12", "2714")],
)
def test_published_optima(name, cost):
    solution = solve(read_instance(PUBLISHED / f"{name}.json"), Options(time_limit=120))
    assert solution.cost == solution.bound == Fraction(cost)


@pytest.mark.parametrize("solver", ["cbc", "highs"])
@pytest.mark.parametrize(("capacity", "on_cheap"), [(11, 10), (10.99999999, 9)])
def test_a_link_is_filled_exactly_and_no_further(capacity, on_cheap, solver):
    document = {
        "capacity": [[capacity], [100]],
        "demand": [[10]],
        "unit_cost": [[0], [1]],
        "activation_cost": [0, 0],
        "overhead": [[[0.1]], [[0]]],
    }
    assert optimum(document, solver=solver) == 10 - on_cheap


@pytest.mark.parametrize("solver", ["cbc", "highs"])
def test_amounts_of_nine_digits_stay_exact(solver):
    document = {
        "capacity": [[123456789], [10**9]],
        "demand": [[987654321]],
        "unit_cost": [[1], [2]],
        "activation_cost": [3, 3],
    }
    assert optimum(document, solver=solver) == 123456789 + 2 * 864197532 + 6
