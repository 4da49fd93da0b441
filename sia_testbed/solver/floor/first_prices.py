"""Prices to start from: those that would be right if all services were alike."""

import numpy as np

from ...model.numbers import Floats
from ...model.problem import Problem

_SAMPLE = 101  # services, whose medians stand for all
_LEVELS = np.r_[0, np.geomspace(1 / 64, 64, 25)]  # of a typical cost; each is 1.4 times the last


def fill_cheapest_first(problem: Problem) -> tuple[Floats, Floats]:
    """Each resource's demand goes to its cheapest interfaces. The price of each is what it saves
    beside the last one that is needed. Returns the prices and the loads, as [resource, interface].

    Medians, because a few pairs may be priced out of all proportion, to bar them.
    """
    demand, sample = problem.demand, _sample(problem)
    fee = np.median(problem.activation.approx[:, sample], axis=1)
    costs = (
        np.median(problem.unit_cost.approx[:, sample], axis=1).T + fee / demand.sum(axis=1).mean()
    )
    usage = np.median(problem.usage.approx[:, sample], axis=1).T
    usage[usage == 0] = 1  # of a gateway's flows, where most services have none
    prices, loads = np.zeros((2, *costs.shape))
    for k, total in enumerate(demand.sum(axis=0)):
        order = np.argsort(costs[k], kind="stable")
        held = np.cumsum((problem.room[:, k] / usage[k])[order])
        last = order[min(int(np.searchsorted(held, total)), len(order) - 1)]
        prices[k] = np.maximum(costs[k, last] - costs[k], 0) / usage[k]
        loads[k, order] = np.diff(np.minimum(held, total), prepend=0) * usage[k, order]
    return prices, loads


def level_for_overhead(problem: Problem, prices: Floats) -> Floats:
    """[resource, 1]: by how much all `prices` must rise for the overhead to fit in all the room.

    Where overhead differs by pair, only high prices make the services heed it. The relaxation
    would be slow to find them, since a rise of all prices together changes few choices.
    """
    levels, sample = np.zeros((len(prices), 1)), _sample(problem)
    if np.ptp(problem.usage.approx[:, sample], axis=0).max() == 0:
        return levels
    fees = problem.activation.approx[:, sample] / np.maximum(problem.most[:, sample].sum(axis=2), 1)
    for k, demand in enumerate(problem.demand[sample].T):
        usage, fits = problem.usage.approx[:, sample, k], problem.most[:, sample, k] > 0
        if not fits.any():
            continue
        costs = problem.unit_cost.approx[:, sample, k] + fees
        paid = np.where(fits, costs + usage * prices[k, :, None], np.inf)
        their_room = problem.room[:, k].sum() * demand.sum() / problem.demand[:, k].sum()
        for level in _LEVELS * np.median(costs[fits]):
            chosen = (paid + usage * level).argmin(axis=0)
            if usage[chosen, np.arange(len(demand))] @ demand <= their_room:
                levels[k] = level
                break
    return levels


def _sample(problem: Problem) -> slice:
    return slice(None, None, max(len(problem.demand) // _SAMPLE, 1))
