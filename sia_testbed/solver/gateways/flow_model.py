"""A gateway as a program with no variable to spare, and that program's linear relaxation.

The engines do not preprocess, so what they would take out is never put in.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ...model.numbers import Floats, Ints, Mask
from ...model.problem import Problem
from ..clock import Clock
from ..engines.program import Effort, Program, Style
from ..engines.running import run

# "relaxed" has no integers. "rough" also pays every fee by the unit: quicker, and a little weaker.
Form = Literal["whole", "relaxed", "rough"]

_MANY_FLOWS = 8  # of one kind: those fill the gaps that the others leave
_FIRST = 2  # the rank of a switch


@dataclass(frozen=True)
class FlowModel:
    program: Program
    places: tuple[Ints, ...]  # the link, service and kind of each of the first columns
    worth: Ints  # [service, kind, kind]: the units of each kind that one of such a column places
    capacity_rows: Ints  # [link, resource]

    def read(self, values: Floats) -> Floats:
        """[link, service, kind]"""
        counts = np.zeros((len(self.capacity_rows), *self.worth.shape[:2]))
        counts[self.places] = values[: len(self.places[0])]
        return np.asarray(np.einsum("ijn,jnm->ijm", counts, self.worth))


@dataclass(frozen=True)
class Relaxed:
    prices: Floats  # [link, resource]
    amounts: Floats  # [link, service, kind], fractional in a few services only
    bound: float


def relax(
    problem: Problem, clock: Clock, engine: str, form: Form = "relaxed", style: Style = "full"
) -> Relaxed | None:
    """None if no time is left, or if even fractions of flows seem not to fit."""
    model = formulate(problem, form=form)
    outcome = run(model.program, Effort(clock.left(), style=style), clock, engine)
    if outcome.values is None or outcome.duals is None:
        return None
    prices = np.maximum(-outcome.duals[model.capacity_rows], 0)
    return Relaxed(prices, model.read(outcome.values), outcome.bound)


def formulate(problem: Problem, may: Mask | None = None, *, form: Form = "whole") -> FlowModel:
    """`may` is [link, service]: where a service can be."""
    demand, most, worth = with_unsplit_as_one_unit(problem)
    if may is not None:
        most = most * may[:, :, None]
    i, j, kind = places = np.nonzero(most)
    units = worth[j, kind]  # [column, kind]

    # A fee needs no switch where it can be paid by the unit, and come to the same.
    whole = form == "whole"
    pieces = demand.sum(axis=1) if whole else np.count_nonzero(demand, axis=1)
    by_the_unit = (pieces[j] == 1) | (form == "rough")
    fee = problem.activation.approx[i, j]
    cost = (problem.unit_cost.approx[i, j] * units).sum(axis=1)
    cost += by_the_unit * fee / most.sum(axis=2)[i, j]
    program = Program()
    amounts = program.variables(cost, most[places], integer=whole)
    # CBC branches first on what is yes or no, and last on the many small flows.
    program.rank[amounts] = _FIRST + (demand[j, kind] > 1) + (demand[j, kind] > _MANY_FLOWS)
    program.put(program.constraints(demand, demand)[j, kind], amounts, 1)

    capacity_rows = program.constraints(-np.inf, problem.room)
    for k in range(len(problem.resources)):
        terms = problem.terms_of(k)
        takes = sum(problem.usage.approx[i, j, t] * units[:, problem.terms[t][0]] for t in terms)
        could_fill = np.bincount(i, takes * most[places], len(most)) > problem.room[:, k]
        program.put(capacity_rows[i, k], amounts, takes * could_fill[i])

    switched = ~by_the_unit & (fee > 0)
    pairs, pair = np.unique((i * len(demand) + j)[switched], return_inverse=True)
    switches = program.variables(
        problem.activation.approx.ravel()[pairs], 1, integer=whole, rank=_FIRST
    )
    ties = program.constraints(-np.inf, np.zeros(len(pair)))
    program.put(ties, amounts[switched], 1)
    program.put(ties, switches[pair], -most[places][switched])
    return FlowModel(program, places, worth, capacity_rows)


def with_unsplit_as_one_unit(problem: Problem) -> tuple[Ints, Ints, Ints]:
    """The demand, the most on each link, and what a unit places. A service that must stay on one
    link becomes a single unit of the first kind, which places all of it."""
    demand, most, single = problem.demand.copy(), problem.most.copy(), problem.single
    services, kinds = demand.shape
    worth = np.tile(np.eye(kinds, dtype=np.int64), (services, 1, 1))
    worth[single, 0] = demand[single]
    fits = (most[:, single] >= demand[single]).all(axis=2)
    demand[single], most[:, single] = 0, 0
    demand[single, 0], most[:, single, 0] = 1, fits
    return demand, most, worth
