"""A bound beyond the relaxation's, for interfaces that hold only a service or two.

The relaxation fills such an interface with, say, 1.3 services, and pays 1.3 fees. A plan cannot.
It leaves the interface empty, gives it to one service and wastes the room that is left, or shares
it and pays at least two fees. Give each unit of demand any value v. No plan then costs less than
the value of all demand, less the most that each interface could gain in one of those three ways:

    alone[i]  = max over j of  (sum over k of  m * max(0, v[j,k] - cost)  -  fee)
    shared[i] = sum over k of  capacity * max over j of  max(0, v[j,k] - cost) / usage  -  2 fees
    bound     = sum of v * demand  -  sum of max(0, alone[i], shared[i])

As in `dual_ascent`, m is the most units that fit. The rest of this file looks for good values.
"""

from dataclasses import dataclass

import numpy as np

from ...model.numbers import Floats
from ...model.problem import Problem
from ..clock import Clock
from .dual_ascent import ROUNDING, in_blocks

_PASSES = 50  # the largest instances have time for no more
_LAST_STEP = 0.1  # of the first
# The first steps, as multiples of what a unit bears of a fee.
_RISE = 10.0  # of a kind that nobody would serve; a few percent short is more usual
_DISCOUNT = 0.2  # of a demand that would be served twice
_MOST_SURPLUS = 3  # times a demand: one that every interface wants must not fall out of sight
_MOST_LACK = 0.3  # of a demand. Shared interfaces serve the rest, so a discount shrinks slowly


@dataclass(frozen=True)
class _Outcome:
    """Of some values, if each interface went its most gainful way."""

    bound: float
    served_alone: Floats  # [service, resource]
    served_in_all: Floats  # [resource]


def best_bound(problem: Problem, prices: Floats, clock: Clock) -> float:
    """`prices` are the relaxation's, as [interface, resource].

    A value starts at the demand's lowest price. All of a kind rise together while that kind is
    short. One falls on its own while too many interfaces want its service alone.
    """
    demand = np.maximum(problem.demand, 1)
    lowest = (problem.unit_cost.approx + problem.usage.approx * prices[:, None]).min(axis=0)
    piece = np.maximum(problem.most.max(axis=0).sum(axis=1), 1)
    fee_a_unit = float(np.median(problem.activation.approx / piece))

    rise, discount, best = np.zeros(demand.shape[1]), np.zeros(demand.shape), 0.0
    for step in fee_a_unit * np.geomspace(1, _LAST_STEP, _PASSES):
        if not clock.left():
            break
        values = np.maximum(lowest + rise - discount, 0) * (problem.demand > 0)
        outcome = _try_values(problem, values)
        best = max(best, outcome.bound)
        rise += step * _RISE * np.maximum(1 - outcome.served_in_all / demand.sum(axis=0), -1)
        surplus = np.clip(outcome.served_alone / demand - 1, -_MOST_LACK, _MOST_SURPLUS)
        discount = np.maximum(discount + step * _DISCOUNT * surplus, 0)
    return best


def _try_values(problem: Problem, values: Floats) -> _Outcome:
    """`values` are [service, resource]."""
    costs, usage, fees = problem.unit_cost.approx, problem.usage.approx, problem.activation.approx
    profit, gain_of_room = -fees, np.zeros(problem.room.shape)
    for own in in_blocks(problem):
        margin = np.maximum(values[own] - costs[:, own], 0)
        profit[:, own] += np.einsum("ijk,ijk->ij", margin, problem.most[:, own])
        np.maximum(gain_of_room, (margin / usage[:, own]).max(axis=1), out=gain_of_room)
    alone = profit.max(axis=1)
    shared = (gain_of_room * problem.room).sum(axis=1) - 2 * fees.min(axis=1)
    earned = float((values * problem.demand).sum())
    spent = float(np.maximum(np.maximum(alone, shared), 0).sum())

    sole = np.flatnonzero(alone > np.maximum(shared, 0))
    pairs = sole, profit[sole].argmax(axis=1)
    served_alone = np.zeros(values.shape)
    np.add.at(served_alone, pairs[1], problem.most[pairs] * (values[pairs[1]] > costs[pairs]))
    pooled = (problem.room * (gain_of_room > 0))[shared >= np.maximum(alone, 0)]
    return _Outcome(
        bound=earned - spent - ROUNDING * (earned + spent),
        served_alone=served_alone,
        served_in_all=served_alone.sum(axis=0) + pooled.sum(axis=0),
    )
