"""A plan for many resources, by linear programs: each routes one resource over all services.

Where a service spreads many kinds over several interfaces, placing one piece at a time cannot see
which amounts go together. A program can. It charges a fee by the unit, so a pair of interface and
service that carries little grows dearer from round to round, until it falls out of use.
"""

from collections.abc import Iterator

import numpy as np

from ...model.numbers import Floats, Ints, Mask
from ...model.problem import Problem
from .. import greedy
from ..clock import Clock
from ..engines import highs
from ..engines.program import Program

_ROUNDS = 6  # after which little changes
_SLIVER = 0.02  # of what a pair could carry: its fee is spread over at least that


def plans(problem: Problem, amounts: Floats, likely: Mask, clock: Clock) -> Iterator[Ints | None]:
    """One for each round. `amounts` may be fractional; only the `likely` pairs are used."""
    pairs = np.nonzero(likely)
    costs, fees = problem.unit_cost.approx[pairs], problem.activation.approx[pairs]
    least = _SLIVER * np.maximum(problem.most[pairs].sum(axis=1), 1)
    carried = amounts[pairs].astype(float)  # [pair, resource]
    programs: dict[int, highs.RepeatedLP] = {}
    for _ in range(_ROUNDS):
        for k in range(problem.shape[2]):
            if k not in programs:
                programs[k] = highs.RepeatedLP(_transport(problem, pairs, k))
            unit_fees = fees / (carried.sum(axis=1) + least)
            routed = programs[k].solve(np.arange(len(fees)), costs[:, k] + unit_fees, clock)
            if routed is None:
                return
            carried[:, k] = routed
        whole = np.zeros(problem.shape, dtype=np.int64)
        whole[pairs] = np.floor(carried + 1e-6)
        yield greedy.allocate(problem, whole, clock)  # overhead leaves some fractions to place


def _transport(problem: Problem, pairs: tuple[Ints, ...], k: int) -> Program:
    """The amounts of one resource on those pairs, still without their costs."""
    (i, j), program = pairs, Program()
    amounts = program.variables(0, problem.most[i, j, k], integer=False)
    program.put(program.constraints(problem.demand[:, k], problem.demand[:, k])[j], amounts, 1)
    capacity = program.constraints(-np.inf, problem.room[:, k])
    program.put(capacity[i], amounts, problem.usage.approx[i, j, k])
    return program
