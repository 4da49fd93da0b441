"""Coefficients from 1e-6 to 1e9, against a reference in whole numbers."""

import itertools
import random
import runpy
from fractions import Fraction
from unittest import mock

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sia_testbed.errors import Infeasible, NoAnswer
from sia_testbed.model.instance import instance
from sia_testbed.solver.clock import Clock
from sia_testbed.solver.engines import cbc
from sia_testbed.solver.engines.program import Outcome
from sia_testbed.solver.exact import rational, wide_numbers
from sia_testbed.solver.search import Search
from sia_testbed.solver.solution import Options, solve
from tests.solver.reference import brute_force, contested, exactly, instances
from tests.solver.test_optimality import PUBLISHED, optimum


def transport(capacity, demand, cost, allowed):
    """The least cost of one resource. Prices are by interface, so the cheapest is filled first, as
    far as Hall's condition lets it: a set of interfaces carries what its services demand."""

    def most(chosen):
        return min(
            sum(capacity[i] for i in chosen - cut)
            + sum(d for d, own in zip(demand, allowed, strict=True) if own & cut)
            for size in range(len(chosen) + 1)
            for cut in map(set, itertools.combinations(chosen, size))
        )

    order, paid = sorted(range(len(capacity)), key=lambda i: cost[i]), Fraction(0)
    for n, i in enumerate(order):
        paid += exactly(cost[i]) * (most(set(order[: n + 1])) - most(set(order[:n])))
    return paid if most(set(order)) == sum(demand) else None


def reference(document):
    links = range(len(document["capacity"]))
    subsets = [set(s) for n in range(len(links) + 1) for s in itertools.combinations(links, n)]
    columns = [list(zip(*document[k], strict=True)) for k in ("capacity", "demand", "unit_cost")]
    costs = []
    for allowed in itertools.product(subsets, repeat=len(document["demand"])):
        parts = [transport(*resource, allowed) for resource in zip(*columns, strict=True)]
        if None not in parts:
            fees = (exactly(document["activation_cost"][i]) for own in allowed for i in own)
            costs.append(sum(parts) + sum(fees))
    return min(costs, default=None)


@st.composite
def wide(draw):
    rng = random.Random(draw(st.integers(0, 10**6)))
    i, j, k = range(rng.randint(2, 3)), range(rng.randint(1, 3)), range(rng.randint(1, 2))

    def price():
        return float(f"{rng.randint(1, 9)}e{rng.choice([-6, -3, 0, 0, 0, 3, 8])}")

    demand = [[rng.randint(1, 9) * 10 ** rng.choice([0, 0, 3, 7, 8]) for _ in k] for _ in j]
    sizes = [[*(row[n] for row in demand), sum(row[n] for row in demand)] for n in k]
    return {
        "capacity": [[rng.choice(sizes[n]) + rng.choice([-1, 0, 0, 1]) for n in k] for _ in i],
        "demand": demand,
        "unit_cost": [[price() for _ in k] for _ in i],
        "activation_cost": [price() for _ in i],
    }


@given(wide(), st.sampled_from(["auto", "cbc", "highs"]), st.sampled_from(["tuned", "textbook"]))
def test_tiny_beside_huge_is_solved_exactly(document, solver, method):
    assert optimum(document, solver=solver, method=method) == reference(document)


@given(wide())
def test_two_engines_alone_are_never_wrong(document):
    best = reference(document)
    with mock.patch.object(wide_numbers, "_RATIONAL_AMOUNTS", 0):
        try:
            found = solve(instance(document), Options(time_limit=5))
        except Infeasible:
            assert best is None
        else:
            assert found.bound <= best * (1 + Fraction(1, 10**9))
            assert best <= found.cost <= best * (1 + Fraction(1, 10**6))


@given(instances())
def test_the_search_in_fractions_agrees_with_enumeration(document):
    search = Search(instance(document), Clock(60), 0, ("highs",), wide_numbers=True)
    if search.problem.most.any():
        rational.solve(search, search.clock)
        assert search.cost == brute_force(document)
        assert search.infeasible or search.bound == search.cost


@pytest.mark.parametrize(
    ("capacity", "demand", "fee", "cost"),
    [([10**8, 10**8], [10**8, 1], 10, 100_000_017), ([9_999_999, 10**7], [10**7], 500, 10_000_506)],
)
def test_demands_in_bits_a_second(capacity, demand, fee, cost):
    document = {
        "capacity": [[n] for n in capacity],
        "demand": [[n] for n in demand],
        "unit_cost": [[1], [2]],
        "activation_cost": [5, fee],
    }
    assert optimum(document) == cost


def test_a_change_of_unit_changes_no_optimum():
    small = contested(4, 9, 5)
    large = {
        key: [[n * 10**6 for n in row] for row in small[key]] for key in ("capacity", "demand")
    }
    large["activation_cost"] = [fee * 10**6 for fee in small["activation_cost"]]
    assert optimum({**small, **large}) == optimum(small) * 10**6


@pytest.mark.parametrize("lie", ["infeasible", "overfull"])
def test_an_engine_that_errs_is_overruled(lie):
    def wrong(program, effort, clock):
        if lie == "infeasible":
            return Outcome("empty", effort.cutoff)
        return Outcome("finished", 0, program.upper)

    document = contested(3, 3, 1)
    right = optimum(document)
    with mock.patch.object(cbc, "solve", wrong):
        assert optimum(document, solver="cbc") == right


@pytest.mark.skipif(not PUBLISHED.is_dir(), reason="the instance generator is not at hand")
def test_cbc_does_not_take_5865_for_the_optimum():
    generate = runpy.run_path(PUBLISHED / "generate.py")["generate"]
    assert optimum(generate(4, 10, 3, "random", 2), solver="cbc") == 5861


def test_a_thousand_interfaces_for_one_demand():
    rng = random.Random(1)
    document = {
        "capacity": [[rng.randint(10, 99)] for _ in range(1000)],
        "demand": [[5000]],
        "unit_cost": [[rng.randint(1, 20)] for _ in range(1000)],
        "activation_cost": [rng.randint(50, 500) for _ in range(1000)],
    }
    assert optimum(document) == optimum(document, method="textbook", solver="highs")


def test_a_plan_in_hand_outlives_a_crash_of_cbc(monkeypatch):
    def crash(*arguments):
        crashes.append(arguments)
        raise NoAnswer("the solver CBC died")

    crashes = []
    document = {
        "capacity": [[6 * 10**8], [7 * 10**8], [10**9]],
        "demand": [[5 * 10**8 + 1], [4 * 10**8], [3 * 10**8]],
        "unit_cost": [[1], [2], [3]],
        "activation_cost": [10**8] * 3,
    }
    monkeypatch.setattr(cbc, "solve", crash)
    found = solve(instance(document), Options())
    assert crashes
    assert found.cost == found.bound == reference(document)


def test_an_overhead_that_floats_cannot_see_still_leaves_a_plan():
    document = {
        "capacity": [[10 + n] for n in range(40)],
        "demand": [[7]] * 40,
        "unit_cost": [[1 + n] for n in range(40)],
        "activation_cost": [1] * 40,
        "overhead": [[[1e-30 * (1 + (i + j) % 7)] for j in range(40)] for i in range(40)],
    }
    document["overhead"][0][0] = [1e-300]
    found = solve(instance(document), Options(time_limit=1e-6))
    assert (found.allocation.sum(axis=1) < document["capacity"]).all()
