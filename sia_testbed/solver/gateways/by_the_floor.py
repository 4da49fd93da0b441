"""Prices, a bound and a plan for a gateway whose relaxation is too large for an engine.

Each kind of demand is held only to the resource that it strains most. That makes an instance, for
the floor. It asks less than the gateway does, so its bound holds, and its plan may need mending.
"""

from dataclasses import replace

import numpy as np

from ...model.problem import Problem
from .. import greedy
from ..floor import rounding
from ..floor.dual_ascent import FIRST_COOLING, Relaxation
from ..search import Search
from .flow_model import Relaxed

_FOR_COOLING = 0.4  # of the time that is left


def relax_and_round(search: Search) -> Relaxed:
    """The bound and the plan go to the search."""
    problem = search.problem
    terms = [_main_term(problem, kind) for kind in range(problem.shape[2])]
    resources = [problem.terms[t][1] for t in terms]
    instance = replace(
        problem,
        resources=tuple(problem.resources[k] for k in resources),
        capacity=problem.capacity[:, resources],
        terms=tuple((kind, kind) for kind in range(len(terms))),
        usage=problem.usage[:, :, terms],
    )
    relaxation = Relaxation(instance)
    search.raise_bound(relaxation.bound())
    relaxation.cool(*FIRST_COOLING, search.clock.part(search.clock.left() * _FOR_COOLING))
    search.raise_bound(relaxation.bound())
    if (plan := rounding.by_amounts(relaxation, search.clock)) is not None:
        search.offer(greedy.allocate(problem, greedy.what_fits(problem, plan), search.clock))
    prices = np.zeros(problem.room.shape)
    np.add.at(prices.T, resources, relaxation.prices)
    return Relaxed(prices, relaxation.amounts().transpose(1, 2, 0), float(search.bound))


def _main_term(problem: Problem, kind: int) -> int:
    """Of those that it takes on every link that it may use."""

    def strain(t: int) -> float:
        usage, resource = problem.usage.approx[:, :, t], problem.terms[t][1]
        if not usage[problem.most[:, :, kind] > 0].all():
            return -1
        room = problem.room[:, resource].sum()
        return float(usage.mean(axis=0) @ problem.demand[:, kind] / room) if room else 0

    return max((t for t, term in enumerate(problem.terms) if term[0] == kind), key=strain)
