"""An allocation in one pass, however short the time. On nearly full links it may find none."""

import numpy as np

from ..model.numbers import Floats, Ints
from ..model.problem import Problem
from .clock import Clock


def allocate(
    problem: Problem, placed: Ints | None = None, clock: Clock | None = None, *, spare: float = 0
) -> Ints | None:
    """Place what is not yet `placed`: the largest first, each where it costs least and fits.

    `spare` is the part of each capacity to leave free.
    """
    allocation = np.zeros(problem.shape, dtype=np.int64) if placed is None else placed.copy()
    torn = (allocation.any(axis=2).sum(axis=0) > 1) | (allocation.sum(axis=0) < problem.demand).any(
        axis=1
    )
    allocation[:, problem.single & torn] = 0
    if problem.single.any() and not _place_whole(problem, allocation):
        return None
    room = (problem.room * (1 - spare) - problem.approximate_load(allocation)).tolist()
    waiting = problem.demand - allocation.sum(axis=0)
    unpaid = problem.activation.approx * ~allocation.any(axis=2)
    kinds = range(problem.shape[2])
    takes = [[(t, k) for t, (n, k) in enumerate(problem.terms) if n == kind] for kind in kinds]
    for j in np.argsort(-waiting.sum(axis=1), kind="stable")[: waiting.any(axis=1).sum()].tolist():
        if clock and not clock.left():
            return None
        usage, costs = problem.usage.approx[:, j].tolist(), problem.unit_cost.approx[:, j].tolist()
        fees = unpaid[:, j].tolist()
        for kind, left in enumerate(waiting[j].tolist()):
            allowed = np.flatnonzero(problem.permitted[:, j, kind]).tolist() if left else []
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


def _place_whole(problem: Problem, allocation: Ints) -> bool:
    """The services that must stay on one interface, the largest first; false if one finds none."""
    free = problem.room * (1 + 1e-12) - problem.approximate_load(allocation)
    waiting = np.flatnonzero(problem.single & ~allocation.any(axis=(0, 2)))
    parts = {j: problem.of_services(np.array([j])) for j in waiting.tolist()}
    loads = {j: p.approximate_load(np.broadcast_to(p.demand, p.shape)) for j, p in parts.items()}
    for j in sorted(parts, key=lambda j: -loads[j][:, :2].sum()):
        demand = problem.demand[j]
        fits = (loads[j] <= free).all(axis=1) & (problem.permitted[:, j] | (demand == 0)).all(
            axis=1
        )
        if not fits.any():
            return False
        cost = problem.unit_cost.approx[:, j] @ demand + problem.activation.approx[:, j]
        i = int(np.where(fits, cost, np.inf).argmin())
        allocation[i, j], free[i] = demand, free[i] - loads[j][i]
    return True


def by_priority(problem: Problem, worth: Floats, priority: Ints, *, largest_first: bool) -> Ints:
    """As much as fits of each service in turn. One is off unless its prerequisites are met.

    Within a priority they go by the worth of a unit, or else as they are listed.
    """
    allocation, free = np.zeros(problem.shape, dtype=np.int64), problem.room * (1 + 1e-15)
    for j in np.lexsort((-worth.max(axis=1) * largest_first, -priority)).tolist():
        part = problem.of_services(np.array([j]))
        own = _as_much_as_fits(part, free)
        left = part.demand[0] - own.sum(axis=(0, 1))
        if not left[worth[j] == 0].any():
            allocation[:, j], free = own[:, 0], free - part.approximate_load(own)
    return allocation


def _as_much_as_fits(part: Problem, free: Floats) -> Ints:
    """Of a problem's only service: each kind on its cheapest interfaces."""
    own, left = np.zeros(part.shape, dtype=np.int64), part.demand[0].copy()
    costs, single = part.unit_cost.approx[:, 0], bool(part.single[0])
    if single:  # all its kinds must agree on one
        costs = np.broadcast_to((costs * left).sum(axis=1, keepdims=True), costs.shape)
    for kind in np.flatnonzero(left).tolist():
        for i in np.argsort(costs[:, kind], kind="stable").tolist():
            elsewhere = single and own.any() and not own[i].any()
            if elsewhere or not left[kind] or not part.permitted[i, 0, kind]:
                continue
            room, usage = (free - part.approximate_load(own))[i], part.usage.approx[i, 0]
            takes = [(usage[t], k) for t, (n, k) in enumerate(part.terms) if n == kind]
            own[i, 0, kind] = max(min([left[kind], *(int(room[k] / u) for u, k in takes if u)]), 0)
            left[kind] -= own[i, 0, kind]
    return own


def what_fits(problem: Problem, earlier: Ints) -> Ints:
    """An earlier plan, less what is no longer demanded, allowed, or within its interface."""
    kept = earlier * problem.permitted * (earlier.sum(axis=0) <= problem.demand)
    load = problem.approximate_load(kept)
    parts = np.divide(
        problem.room, load, out=np.ones(load.shape), where=load > problem.room * (1 + 1e-12)
    )
    return np.floor(kept * parts.min(axis=1)[:, None, None]).astype(np.int64)
