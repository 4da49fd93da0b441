"""Where one connection on a link carries both directions, a service's units are planned in pairs.

That is so behind NAT, and for the subflows of Multipath TCP: either end may send on any of them.
"""

from dataclasses import replace

import numpy as np

from ..description.gateway import DIRECTIONS, Gateway
from ..model.network import FLOW_KINDS
from ..model.numbers import Floats, Ints, Mask, Numbers
from ..model.problem import Problem


def two_way(gateway: Gateway) -> Mask:
    """[service]"""
    return np.array(
        [(gateway.paired or s.multipath) and len(s.directions) == 2 for s in gateway.services]
    )


def joined(gateway: Gateway, problem: Problem) -> Problem:
    """In which a flow up also takes and pays for its partner down."""
    if not (both := two_way(gateway)).any():
        return problem
    usage, cost = problem.usage.numerators.copy(), problem.unit_cost.numerators.copy()
    for t, (kind, k) in enumerate(problem.terms):
        if kind == 1:
            usage[:, both, problem.terms.index((0, k))] += usage[:, both, t]
    cost[:, both, 0] += cost[:, both, 1]
    demand, permitted = problem.demand.copy(), problem.permitted.copy()
    demand[both, 1] = 0
    permitted[:, both, 0] &= permitted[:, both, 1]
    return replace(
        problem,
        demand=demand,
        permitted=permitted,
        usage=Numbers.over(usage, problem.usage.denominator),
        unit_cost=Numbers.over(cost, problem.unit_cost.denominator),
    )


def worth(gateway: Gateway) -> Floats:
    """[service, kind]: the Mbit/s that a unit of the joined problem serves."""
    both = two_way(gateway)
    mbit = np.zeros((len(gateway.services), FLOW_KINDS + len(gateway.named_resources)))
    mbit[:, :FLOW_KINDS] = [[s.unit_rate(d) for d in DIRECTIONS] for s in gateway.services]
    mbit[both, 0] += mbit[both, 1]
    return mbit


def parted(gateway: Gateway, allocation: Ints) -> Ints:
    """An allocation of the joined problem, with each partner down beside its flow up."""
    allocation, both = allocation.copy(), two_way(gateway)
    allocation[:, both, 1] = allocation[:, both, 0]
    return allocation


def upward(gateway: Gateway, allocation: Ints) -> Ints:
    """The reverse of `parted`: each pair as its flow up alone."""
    allocation = allocation.copy()
    allocation[:, two_way(gateway), 1] = 0
    return allocation
