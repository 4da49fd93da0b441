"""A plan that owes nothing to the solver: by priority, each flow on the cheapest link with room.

The judge asks the same solver as the gateway does, so a fault in it would fool both. No sound
solver's plan is worse than this one.
"""

import itertools

import numpy as np

from ...description.gateway import Gateway
from ...model.network import FLOW_KINDS
from ...model.numbers import Floats, Ints
from ...model.problem import Problem
from ...planning import pairs, quotas
from ...planning.subflows import SubflowLimits


def fill_by_price(gateway: Gateway, problem: Problem, held_back: Floats) -> Ints | None:
    """`held_back` is [link, service, kind]: TCP goes first where that is least, whatever the price.
    A subflow gets more than it can carry only where no link has other room. After that, a quota
    that may yield does.

    What does not fit is shed. None if a named resource falls short, which cannot be shed.
    """
    problem = pairs.joined(gateway, problem)
    carried = SubflowLimits(gateway, problem).most(problem, 0)
    room = problem.capacity.approx * (1 - 1e-9)  # the exact check has the last word
    rounds = [np.zeros(room.shape)]  # what each adds to the room
    if quotas.may_yield(gateway):
        rounds.append(quotas.lifted(gateway, problem).capacity.approx - problem.capacity.approx)
    allocation = np.zeros(problem.shape, dtype=np.int64)
    for j in sorted(range(len(gateway.services)), key=lambda j: -gateway.services[j].priority):
        for kind in np.flatnonzero(problem.demand[j]).tolist():
            takes = _takes(problem, j, kind)
            waiting = int(problem.demand[j, kind])
            best_first = np.lexsort((problem.unit_cost.approx[:, j, kind], held_back[:, j, kind]))
            offers = [(i, int(carried[i, j, kind])) for i in best_first.tolist()]
            if problem.single[j]:  # a link that carries only a part would keep the rest too
                offers = [(i, most) for i, most in offers if most == waiting]
            offers += [(i, waiting) for i in best_first.tolist()]
            for more, (i, most) in itertools.product(rounds, offers):
                elsewhere = allocation[:, j].any() and not allocation[i, j].any()
                if not problem.permitted[i, j, kind] or (problem.single[j] and elsewhere):
                    continue
                taken = takes[i] > 0
                fitting = (room[i] + more[i])[taken] // takes[i, taken]
                units = max(int(min([waiting, most, *fitting])), 0)
                allocation[i, j, kind] += units
                room[i] -= takes[i] * units
                waiting -= units
            if waiting and kind >= FLOW_KINDS:
                return None
    return pairs.parted(gateway, allocation)


def _takes(problem: Problem, j: int, kind: int) -> Floats:
    """[link, resource], for one unit."""
    takes = np.zeros(problem.capacity.shape)
    for term, (own, resource) in enumerate(problem.terms):
        if own == kind:
            takes[:, resource] += problem.usage.approx[:, j, term]
    return takes
