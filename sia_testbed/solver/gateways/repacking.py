"""Improves a gateway's plan by packing a few of its links again, with some of their services."""

import numpy as np

from ...model.numbers import Floats, Ints
from ..search import Search
from .menus import Menus
from .packing import pack

_LINKS = (2, 3, 3, 4, 4, 4)
_SERVICES, _WIDTH, _MOST_WAYS = 24, 200, 300


class Repacker:
    def __init__(self, search: Search, menus: Menus) -> None:
        self.search, self.menus, self.problem = search, menus, search.problem
        self.random = np.random.default_rng(0)
        demand = self.problem.demand
        # [link, service]: what all of a service would pay there, beyond its best link.
        paid = (menus.priced * demand).sum(axis=2) + self.problem.activation.approx
        self.least = np.where(self.problem.allowed, paid, np.inf).min(axis=0)
        self.regret = np.where(self.problem.allowed, paid - self.least, np.inf)

    def step(self) -> bool:
        """True if it paid."""
        plan, problem = self.search.allocation, self.problem
        assert plan is not None
        free = self.menus.room - np.einsum("ijnk,ijn->ik", self.menus.takes, plan)
        links, services = self._choose(plan, free)
        now = plan[np.ix_(links, services)]
        room = free[links] + np.einsum(
            "ijnk,ijn->ik", self.menus.takes[np.ix_(links, services)], now
        )
        fees = (problem.activation.approx[np.ix_(links, services)] * now.any(axis=2)).sum()
        cost = (problem.unit_cost.approx[np.ix_(links, services)] * now).sum() + fees
        menus = [
            self.menus.of(j, links, now[:, n], np.inf, _MOST_WAYS) for n, j in enumerate(services)
        ]
        prices = self.menus.prices[links]
        gap = cost - sum(menu.least for menu in menus) + (prices * room).sum()
        menus = [menu.within(gap) for menu in menus]
        cutoff = cost - self.search.least_gain
        picks = pack(menus, room.T, prices.T, cutoff, _WIDTH, self.search.clock).picks
        if picks is None:
            return False
        better = plan.copy()
        for j, menu, pick in zip(services, menus, picks, strict=True):
            better[links, j] = menu.amounts[pick]
        return self.search.offer(better)

    def _choose(self, plan: Ints, free: Floats) -> tuple[Ints, Ints]:
        """Links between which services could move cheaply, and the services that could."""
        random, used = self.random, plan.any(axis=2)
        paid = (self.menus.priced * plan).sum(axis=2) + self.problem.activation.approx * used
        waste = np.maximum(paid.sum(axis=0) - self.least, 0)
        scale = (waste.sum() + (self.menus.prices * free).sum()) / len(plan) + 1e-300
        kind = self._draw(plan.sum(axis=(0, 1)).astype(float))
        used = plan[:, :, kind] > 0
        affinity = used @ np.exp(-np.minimum(np.maximum(self.regret - waste, 0) / scale, 50)).T
        affinity = np.sqrt(affinity + affinity.T) + 0.05
        links = [
            self._draw(
                used.any(axis=1) * (used @ waste + (self.menus.prices * free).sum(axis=1) + scale)
            )
        ]
        for _ in range(min(random.choice(_LINKS), len(used)) - 1):
            weights = affinity[links].sum(axis=0)
            weights[links] = 0
            links.append(self._draw(weights))
        there = np.flatnonzero(used[links].any(axis=0))
        second = np.sort(self.regret[links][:, there], axis=0)[min(1, len(links) - 1)]
        score = (np.maximum(second - waste[there], 0) + scale / 2) * random.exponential(
            size=len(there)
        )
        score /= 1 + 4 * waste[there] / scale
        return np.sort(links), there[np.argsort(score)[:_SERVICES]]

    def _draw(self, weights: Floats) -> int:
        return int(np.searchsorted(weights.cumsum(), self.random.random() * weights.sum(), "right"))
