"""Our solver and its peers, for the solver's benchmarks. Each gives a `Found`.

SCIP and CP-SAT need `pip install pyscipopt ortools`. OR-Tools brings its own HiGHS, which clashes
with ours, so every solve has a process to itself.
"""

import collections
import math
import resource
import time
from typing import NamedTuple
from unittest import mock

import numpy as np

from sia_testbed.errors import Infeasible, NoAnswer
from sia_testbed.model import exact
from sia_testbed.model.problem import Problem
from sia_testbed.solver.solution import Options, solve

_WHOLE = 10**6  # CP-SAT takes whole numbers


class Found(NamedTuple):
    seconds: float
    cost: float  # exact, and infinite without a plan that passes the exact check
    proven: bool  # that it is the least, or that there is no plan
    gap: float = math.nan
    megabytes: float = math.nan  # the most that its process has held so far


def ours(problem: Problem, seconds: float, **options: object) -> Found:
    started = time.monotonic()
    try:
        found = solve(problem, Options(time_limit=seconds, **options))
    except Infeasible:
        return Found(time.monotonic() - started, math.inf, True)
    except NoAnswer:
        return Found(seconds, math.inf, False)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return Found(time.monotonic() - started, float(found.cost), found.optimal, found.gap, megabytes)


def cbc(problem: Problem, seconds: float) -> Found:
    """A peer keeps its defaults, even those that we turn off because they can lose the optimum."""
    from sia_testbed.solver.engines import cbc

    with mock.patch.object(cbc, "SAFE", []), mock.patch.dict(cbc._STYLES, full=[]):
        return ours(problem, seconds, solver="cbc", method="textbook")


def highs(problem: Problem, seconds: float) -> Found:
    from sia_testbed.solver.engines import highs

    with mock.patch.object(highs, "SAFE", {}):
        return ours(problem, seconds, solver="highs", method="textbook")


def _build(problem, variable, require, number):
    """The plain model, with each amount bounded by what fits. Returns the amounts and the cost."""
    x = {
        tuple(p): variable(int(problem.most[tuple(p)])) for p in np.argwhere(problem.most).tolist()
    }
    act = {pair: variable(1) for pair in dict.fromkeys(place[:2] for place in x)}
    links = range(problem.shape[0])
    for j, kind in np.argwhere(problem.demand).tolist():
        require(sum(x.get((i, j, kind), 0) for i in links) == int(problem.demand[j, kind]))
    for place, amount in x.items():
        require(amount <= int(problem.most[place]) * act[place[:2]])
    for j in np.flatnonzero(problem.single).tolist():
        require(sum(act.get((i, j), 0) for i in links) <= 1)
    loads = collections.defaultdict(list)
    for (i, j, kind), amount in x.items():
        for t, (of_kind, k) in enumerate(problem.terms):
            if of_kind == kind and problem.usage.approx[i, j, t]:
                loads[i, k].append(number(problem.usage.approx[i, j, t]) * amount)
    for place, load in loads.items():
        require(sum(load) <= number(problem.room[place]))
    cost = sum(number(problem.unit_cost.approx[place]) * v for place, v in x.items())
    return x, cost + sum(number(problem.activation.approx[pair]) * v for pair, v in act.items())


def _found(problem: Problem, started: float, values: dict, proven: bool) -> Found:
    seconds, allocation = time.monotonic() - started, np.zeros(problem.shape, dtype=np.int64)
    for place, value in values.items():
        allocation[place] = round(value)
    if not exact.feasible(problem, allocation):
        return Found(seconds, math.inf, False)
    return Found(seconds, float(exact.cost(problem, allocation)), proven)


def scip(problem: Problem, seconds: float) -> Found:
    from pyscipopt import Model

    started, model = time.monotonic(), Model()
    model.hideOutput()
    x, cost = _build(problem, lambda most: model.addVar(vtype="I", ub=most), model.addCons, float)
    model.setObjective(cost)
    model.setParam("limits/time", seconds)
    model.optimize()
    values = {place: model.getVal(v) for place, v in x.items()} if model.getNSols() else {}
    return _found(problem, started, values, model.getStatus() == "optimal")


def cp_sat(problem: Problem, seconds: float) -> Found:
    from ortools.sat.python import cp_model

    started, model, solver = time.monotonic(), cp_model.CpModel(), cp_model.CpSolver()
    x, cost = _build(
        problem, lambda most: model.new_int_var(0, most, ""), model.add, lambda n: round(n * _WHOLE)
    )
    model.minimize(cost)
    solver.parameters.max_time_in_seconds = seconds
    status = solver.solve(model)
    solved = status in (cp_model.OPTIMAL, cp_model.FEASIBLE)
    values = {place: solver.value(v) for place, v in x.items()} if solved else {}
    return _found(problem, started, values, status == cp_model.OPTIMAL)
