"""How much capacity an infeasible problem lacks."""

from dataclasses import replace

import numpy as np

from ..model.numbers import Floats, Numbers
from ..model.problem import Problem
from .clock import Clock
from .engines import compact
from .engines.program import Effort
from .engines.running import run
from .solution import Options


def shortage(problem: Problem, options: Options, *, whole: bool) -> Floats | None:
    """[interface, resource]: a least addition with which the demand fits, if found in time.

    Unless `whole`, units may be divided.
    """
    capacity = problem.capacity.approx
    boundless = replace(problem, capacity=Numbers.of([10**18]).spread(capacity.shape))
    boundless = replace(boundless, single=np.zeros_like(problem.single))
    model = compact.formulate(boundless, room=capacity, must=problem.allowed, whole=whole)
    program = model.program
    program.cost[:], program.offset = 0, 0
    # Each resource counts relative to its total, so that Mbit/s and bytes can be weighed.
    total = capacity.sum(axis=0)
    weights = np.broadcast_to(1 / np.where(total > 0, total, 1), capacity.shape)
    added = program.variables(weights, np.inf, integer=False)
    program.put(model.capacity_rows.ravel(), added, -1)
    seconds = min(options.time_limit, 3)
    outcome = run(program, Effort(seconds, relative_gap=1e-3), Clock(seconds), options.engines[-1])
    if outcome.values is None or (outcome.status != "finished" and not whole):
        return None
    amounts = model.read(outcome.values)
    excess = problem.approximate_load(amounts.round() if whole else amounts) - capacity
    return np.where(excess > 1e-9 * np.maximum(capacity, 1), excess, 0)
