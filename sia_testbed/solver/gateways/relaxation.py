"""The linear relaxation of a gateway: a bound, a price for each capacity, and a draft plan."""

from dataclasses import dataclass

import numpy as np

from ...model.numbers import Floats
from ...model.problem import Problem
from ..clock import Clock
from ..engines.program import Effort, Program
from ..engines.running import run


@dataclass(frozen=True)
class Relaxed:
    prices: Floats  # [interface, resource]
    amounts: Floats  # [interface, service, kind], fractional in a few services only
    bound: float


def relax(problem: Problem, clock: Clock, engine: str) -> Relaxed | None:
    """None if no time is left, or if even fractions of flows seem not to fit."""
    most, fee, program = problem.most, problem.activation.approx, Program()
    i, j, kind = places = np.nonzero(most)
    # A service of one kind pays its fee by the unit, which saves a row and a column.
    simple = (np.count_nonzero(problem.demand, axis=1) == 1)[j]
    cost = problem.unit_cost.approx[places] + simple * fee[i, j] / most[places]
    amounts = program.variables(cost, most[places], integer=False)
    program.put(program.constraints(problem.demand, problem.demand)[j, kind], amounts, 1)
    capacity = program.constraints(-np.inf, problem.room)
    for t, (of_kind, k) in enumerate(problem.terms):
        on = kind == of_kind
        program.put(capacity[i[on], k], amounts[on], problem.usage.approx[i[on], j[on], t])
    pairs, pair = np.unique((i * len(problem.services) + j)[~simple], return_inverse=True)
    switches = program.variables(fee.ravel()[pairs], 1, integer=False)
    ties = program.constraints(-np.inf, np.zeros(len(pair)))
    program.put(ties, amounts[~simple], 1)
    program.put(ties, switches[pair], -most[places][~simple])
    outcome = run(program, Effort(clock.left()), clock, engine)
    if outcome.values is None or outcome.duals is None:
        return None
    found = np.zeros(problem.shape)
    found[places] = outcome.values[amounts]
    return Relaxed(np.maximum(-outcome.duals[capacity], 0), found, outcome.bound)
