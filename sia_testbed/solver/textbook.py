"""The reference method: the paper's equations, handed to an engine as they stand."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from . import ctrl_c
from .engines import pyomo_model
from .engines.program import Effort
from .engines.running import cost_scale, engine_module
from .exact.proof import believe
from .search import Search


def solve(search: Search, *, interruptible: bool) -> None:
    if not search.clock.left():
        return
    problem = search.problem
    model = pyomo_model.textbook(problem)
    scale = cost_scale(max(problem.unit_cost.approx.max(), problem.activation.approx.max()))
    if scale != 1:
        model.cost.expr = scale * model.cost.expr
    with tempfile.TemporaryDirectory(prefix="sia-testbed-") as folder:
        path = Path(folder, "model.lp")
        variables = pyomo_model.write_lp(model, path)
        if interruptible:  # not sooner: Pyomo looks at no clock, and there is no plan to lose yet
            ctrl_c.defer()
        if not search.clock.left():
            return
        effort = Effort(search.clock.left(), relative_gap=search.gap)
        outcome, names = engine_module(search.pick("cbc")).solve_file(path, effort, search.clock)
    amounts = np.zeros(problem.shape)
    for name, value in zip(names, () if outcome.values is None else outcome.values, strict=False):
        if name in variables:
            amounts[variables[name].index()] = value
    believe(search, [(replace(outcome, bound=outcome.bound / scale), amounts)])
