"""The compact formulation: the paper's variables, with each amount tied tightly to ACT."""

from dataclasses import dataclass

import numpy as np

from ...model.numbers import Floats, Ints, Mask, active
from ...model.problem import Problem
from .program import Program


@dataclass(frozen=True)
class Compact:
    program: Program
    shape: tuple[int, int, int]
    places: tuple[Ints, ...]  # the interface, service and kind of each amount
    amounts: Ints  # their columns
    switches: Ints  # the columns of ACT
    demand_rows: Ints  # [service, kind]
    capacity_rows: Ints  # [interface, resource]

    def read(self, values: Floats) -> Floats:
        """[interface, service, kind], fractional if the amounts were allowed to be."""
        amounts = np.zeros(self.shape)
        amounts[self.places] = values[self.amounts]
        return np.where(amounts > 1e-5, amounts, 0)


def formulate(
    problem: Problem,
    *,
    room: Floats | None = None,
    may: Mask | None = None,
    must: Mask | None = None,
    whole: bool = True,
) -> Compact:
    """ACT is 0 outside `may` and 1 within `must`. Unless `whole`, amounts may be fractional."""
    most = problem.most if may is None else problem.most * may[:, :, None]
    program = Program()
    i, j, kind = places = np.nonzero(most)
    amounts = program.variables(problem.unit_cost.approx[places], most[places], integer=whole)

    demand_rows = program.constraints(problem.demand, problem.demand)
    program.put(demand_rows[j, kind], amounts, 1)
    capacity_rows = program.constraints(-np.inf, problem.room if room is None else room)
    for t, (of_kind, k) in enumerate(problem.terms):
        on = kind == of_kind
        program.put(capacity_rows[i[on], k], amounts[on], problem.usage.approx[i[on], j[on], t])

    undecided = active(most)
    if must is not None:
        program.offset = float(problem.activation.approx[must].sum())
        undecided &= ~must
    switch_of = np.zeros(undecided.shape, dtype=np.int64)
    switches = program.variables(problem.activation.approx[undecided], 1, integer=True, rank=2)
    switch_of[undecided] = switches
    on = undecided[i, j]
    ties = program.constraints(-np.inf, np.zeros(on.sum()))
    program.put(ties, amounts[on], 1)
    program.put(ties, switch_of[i[on], j[on]], -most[places][on])
    if (single := np.flatnonzero(problem.single)).size:
        spent = 0 if must is None else must[:, single].sum(axis=0)
        rows = program.constraints(-np.inf, np.ones(len(single)) - spent)
        link, service = np.nonzero(undecided[:, single])
        program.put(rows[service], switch_of[link, single[service]], 1)
    return Compact(program, problem.shape, places, amounts, switches, demand_rows, capacity_rows)
