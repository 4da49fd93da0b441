"""Each method's "optimal", bound and "infeasible", with each engine, against enumeration.

`SEEDS=200` tries that many more problems.
"""

import os
from dataclasses import replace
from fractions import Fraction
from unittest import mock

import numpy as np
import pytest

from sia_testbed.errors import Infeasible
from sia_testbed.model.instance import instance
from sia_testbed.solver import staged
from sia_testbed.solver.clock import Clock
from sia_testbed.solver.gateways import flow_model, gateway_method
from sia_testbed.solver.instances import few_interfaces, many_interfaces
from sia_testbed.solver.solution import Options, solve
from tests.solver.hard_problems import core, padded

MORE = int(os.environ.get("SEEDS", 0))
SOLVERS = ["auto", "cbc", "highs"]
NINE_DIGITS = 1 + Fraction(1, 10**9)
# For each method: the padding that leads to it, and the function that shows that it was reached.
METHODS = {
    "outright": ({}, (few_interfaces, "prove")),
    "priced": ({"interfaces": 2, "services": 7}, (few_interfaces, "solve")),
    "unlisted": ({"interfaces": 11, "services": 14, "twins": True}, (few_interfaces, "solve")),
    "many interfaces": ({"interfaces": 14, "services": 11}, (many_interfaces, "solve")),
    "tiny gateway": ({}, (flow_model, "formulate")),
    "gateway": ({"interfaces": 4, "services": 7}, (gateway_method, "solve")),
    "textbook": ({}, None),
}
# With its preprocessing on, CBC loses the optimum of 60 and 368. The others are one of each kind.
SEEDS = [60, 368, 2, 7, 49, *range(1000, 1000 + MORE)]
# In 123 an engine gives up a tiny flow within its tolerance. In 6 HiGHS's bound is a little low.
SHEDDING_SEEDS = [123, 6, 1, 2, 8, *range(1000, 1000 + MORE)]


def as_a_gateway(problem):
    """Each unit takes its capacity twice over, as a flow takes both bits and packets."""
    return replace(
        problem,
        resources=("bits", "packets"),
        capacity=problem.capacity[:, [0, 0]],
        terms=((0, 0), (0, 1)),
        usage=problem.usage[:, :, [0, 0]],
    )


def second_best(hard, shape):
    """A plan of the core that is just dearer than the optimum, with the padding at its cheapest."""
    plans, costs = hard.plans()
    if not (dearer := np.flatnonzero(costs > min(costs, default=0))).size:
        return None
    i, j = hard.usage.shape
    known = np.zeros(shape, dtype=np.int64)
    known[:i, :j, 0], known[i : i + 1, j:] = plans[dearer[costs[dearer].argmin()]], 1
    return known


def check(method, solver, seed):
    hard = core(seed)
    document, extra = padded(hard, **METHODS[method][0])
    problem = as_a_gateway(instance(document)) if "gateway" in method else instance(document)
    # The plan in hand sets the engine's cutoff. One seed in five may stop short of the optimum.
    known = second_best(hard, problem.shape) if seed % 3 else None
    gap = 0.05 * (seed % 5 == 4)
    options = Options(solver, "textbook" if method == "textbook" else "tuned", gap=gap)
    try:
        found = solve(problem, options, known=known)
    except Infeasible:
        assert hard.optimum() is None, seed
        return
    assert found.bound / NINE_DIGITS <= hard.optimum() + extra <= found.cost, seed
    assert found.gap <= gap, seed


def check_shedding(solver, seed):
    hard = core(seed, room=0.7)
    worth = hard.usage[0]
    priority = np.arange(len(worth)) * (seed % 3 > 0) % (1 + seed % 3)
    levels = [priority == level for level in sorted(set(priority), reverse=True)]

    def rank(plan, cost):
        return [*(-int((plan.sum(axis=0) * worth)[on].sum()) for on in levels), cost]

    best = min(map(rank, *hard.plans(shedding=True)))
    problem = as_a_gateway(instance(padded(hard)[0]))
    found = staged.shed(problem, worth[:, None] / 1e4, priority, None, Options(solver), Clock(30))
    ours = rank(found.allocation[:, :, 0], found.cost)
    if found.serves_the_most:
        assert ours[:-1] == best[:-1], seed
        assert found.bound / NINE_DIGITS <= best[-1], seed
    # Only where a flow is a millionth of another may the engines be unable to tell.
    assert found.optimal or seed % 4 == 3, seed


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("method", METHODS)
def test_no_method_claims_more_than_is_true(method, solver):
    module, name = METHODS[method][1] or (Options, "__post_init__")
    with mock.patch.object(module, name, autospec=True, side_effect=getattr(module, name)) as step:
        for seed in SEEDS:
            check(method, solver, seed)
    assert step.called


@pytest.mark.parametrize("solver", SOLVERS[1:])
def test_shedding_claims_no_more_than_is_true(solver):
    for seed in SHEDDING_SEEDS:
        check_shedding(solver, seed)
