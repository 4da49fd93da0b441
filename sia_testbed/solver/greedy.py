"""A first allocation in one pass, so that there is a plan however short the time."""

import numpy as np

from ..model.numbers import Ints
from ..model.problem import Problem


def allocate(problem: Problem, placed: Ints | None = None) -> Ints | None:
    """Place what is not yet `placed`: the largest first, each where it costs least and fits."""
    allocation = np.zeros(problem.shape, dtype=np.int64) if placed is None else placed.copy()
    room = (problem.room - problem.approximate_load(allocation)).tolist()
    waiting = problem.demand - allocation.sum(axis=0)
    unpaid = problem.activation.approx * ~allocation.any(axis=2)
    kinds = range(problem.shape[2])
    takes = [[(t, k) for t, (n, k) in enumerate(problem.terms) if n == kind] for kind in kinds]
    for j in np.argsort(-waiting.sum(axis=1), kind="stable")[: waiting.any(axis=1).sum()].tolist():
        usage, costs = problem.usage.approx[:, j].tolist(), problem.unit_cost.approx[:, j].tolist()
        fees = unpaid[:, j].tolist()
        allowed = np.flatnonzero(problem.allowed[:, j]).tolist()
        for kind, left in enumerate(waiting[j].tolist()):
            while left > 0:
                offers = []
                for i in allowed:
                    fits = left
                    for t, k in takes[kind]:
                        if usage[i][t] and usage[i][t] * fits > room[i][k]:
                            fits = int(room[i][k] / usage[i][t] + 1e-9)
                    if fits > 0:
                        offers.append((costs[i][kind] + fees[i] / fits, i, fits))
                if not offers:
                    return None
                _, i, fits = min(offers)
                allocation[i, j, kind] += fits
                left, fees[i] = left - fits, 0
                for t, k in takes[kind]:
                    room[i][k] -= usage[i][t] * fits
    return allocation


def what_fits(problem: Problem, earlier: Ints) -> Ints:
    """An earlier plan, less what is no longer demanded, allowed, or within its interface."""
    kept = earlier * problem.permitted * (earlier.sum(axis=0) <= problem.demand)
    load = problem.approximate_load(kept)
    parts = np.divide(
        problem.room, load, out=np.ones(load.shape), where=load > problem.room * (1 + 1e-12)
    )
    return np.floor(kept * parts.min(axis=1)[:, None, None]).astype(np.int64)
