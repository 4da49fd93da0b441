"""Prices to start from: those that would be right if all services were alike."""

import numpy as np

from ...model.numbers import Floats
from ...model.problem import Problem

_SAMPLE = 101  # services, whose medians stand for all


def fill_cheapest_first(problem: Problem) -> tuple[Floats, Floats]:
    """Each resource's demand goes to its cheapest interfaces. The price of each is what it saves
    beside the last one that is needed. Returns the prices and the loads, as [resource, interface].

    Medians, because a few pairs may be priced out of all proportion, to bar them.
    """
    demand = problem.demand
    sample = slice(None, None, max(len(demand) // _SAMPLE, 1))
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
