"""Improves a gateway's plan by packing a few of its links again, with some of their services."""

import numpy as np

from ...model.numbers import Floats, Ints, Mask, active
from ..search import Search
from .menus import Menus
from .packing import pack

_LINKS = (2, 3, 3, 4, 4, 4)  # of one step, drawn from these
_SERVICES = 24  # of one step, at most
_WIDTH, _MOST_WAYS = 200, 300  # with which a step takes a few milliseconds
_LEAST_AFFINITY = 0.05  # so that any two links meet now and then
_FAR = 50  # exp(-50) is as good as 0
_FOR_WASTE = 4  # by which a wasteful service is preferred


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
        free = self.menus.room - _loads(self.menus.takes, plan)
        links, services = self._choose(plan, free)
        part = np.ix_(links, services)
        now = plan[part]
        room = free[links] + _loads(self.menus.takes[part], now)
        fees = problem.activation.approx[part][active(now)].sum()
        cost = (problem.unit_cost.approx[part] * now).sum() + fees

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
        """Links between which services of one kind could move cheaply, and those services."""
        fees = self.problem.activation.approx * active(plan)
        paid = ((self.menus.priced * plan).sum(axis=2) + fees).sum(axis=0)
        waste = np.maximum(paid - self.least, 0)  # [service]
        idle = (self.menus.prices * free).sum(axis=1)  # [link]: what its free room is worth
        scale = (waste.sum() + idle.sum()) / len(plan) + 1e-300  # the loss on an average link
        kind = self._draw(plan.sum(axis=(0, 1)).astype(float))
        used = plan[:, :, kind] > 0
        first = self._draw(used.any(axis=1) * (used @ waste + idle + scale))
        links = self._with_partners(first, used, waste, scale)
        return np.sort(links), self._movable(links, used, waste, scale)

    def _with_partners(self, first: int, used: Mask, waste: Floats, scale: float) -> list[int]:
        """Two links are partners if the services of one would lose little on the other."""
        loss = np.maximum(self.regret - waste, 0) / scale
        pull = used @ np.exp(-np.minimum(loss, _FAR)).T
        affinity = np.sqrt(pull + pull.T) + _LEAST_AFFINITY
        links = [first]
        for _ in range(min(self.random.choice(_LINKS), len(used)) - 1):
            weights = affinity[links].sum(axis=0)
            weights[links] = 0
            links.append(self._draw(weights))
        return links

    def _movable(self, links: list[int], used: Mask, waste: Floats, scale: float) -> Ints:
        """Mostly those that waste much, or would lose little on the second best of the links."""
        there = np.flatnonzero(used[links].any(axis=0))
        second_best = np.sort(self.regret[links][:, there], axis=0)[min(1, len(links) - 1)]
        reluctance = np.maximum(second_best - waste[there], 0) + scale / 2
        turn = reluctance * self.random.exponential(size=len(there))
        turn /= 1 + _FOR_WASTE * waste[there] / scale
        return np.asarray(there[np.argsort(turn)[:_SERVICES]])

    def _draw(self, weights: Floats) -> int:
        return int(np.searchsorted(weights.cumsum(), self.random.random() * weights.sum(), "right"))


def _loads(takes: Floats, amounts: Ints) -> Floats:
    """[link, resource]"""
    return np.asarray(np.einsum("ijnk,ijn->ik", takes, amounts))
