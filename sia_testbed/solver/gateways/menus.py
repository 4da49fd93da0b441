"""The ways in which one service's flows can lie on some links, each with its cost and its load."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ...model.numbers import Floats, Ints
from ...model.problem import Problem

_MOST_STEPS = 16  # sizes of a move, for a service of many flows


@dataclass(frozen=True)
class Menu:
    amounts: Ints  # [way, link, kind]
    cost: Floats  # [way]
    use: Floats  # [way, resource, link]
    regret: Floats  # [way]: what it pays at the prices, beyond the least
    least: float

    @cached_property
    def home(self) -> int:
        """The resource in whose bound its regret counts. Any would be right; this is the one of
        which it takes the largest number."""
        return int(self.use[0].sum(axis=1).argmax()) if self.use.shape[1] else 0

    def within(self, regret: float) -> "Menu":
        kept = self.regret <= regret
        parts = self.amounts[kept], self.cost[kept], self.use[kept], self.regret[kept]
        return Menu(*parts, self.least)


class Menus:
    def __init__(self, problem: Problem, prices: Floats) -> None:
        self.problem = problem
        self.takes = np.zeros((*problem.shape, len(problem.resources)))
        for t, (kind, k) in enumerate(problem.terms):
            self.takes[:, :, kind, k] = problem.usage.approx[:, :, t]
        # Only a resource that the services could fill somewhere needs watching.
        fullest = np.einsum("ijnk,ijn->ik", self.takes, problem.most)
        self.watched = np.flatnonzero((fullest > problem.room).any(axis=0))
        self.takes = self.takes[..., self.watched]
        self.prices, self.room = prices[:, self.watched], problem.room[:, self.watched]
        self.priced = problem.unit_cost.approx + np.einsum("ijnk,ik->ijn", self.takes, self.prices)

    @property
    def least_total(self) -> float:
        """No plan costs less: each unit at its lowest price, and each service's lowest fee."""
        problem = self.problem
        units = (
            np.where(problem.most > 0, self.priced, self.priced.max()).min(axis=0) * problem.demand
        )
        fees = problem.activation.approx.min(axis=0)
        return float(units.sum() + fees.sum() - (self.prices * self.room).sum())

    def can_list(self, most_ways: int) -> bool:
        """Whether no service has more ways than that over all the links."""
        links, demands = self.problem.shape[0], map(tuple, self.problem.demand.tolist())
        return all(_count(demand, links) <= most_ways for demand in demands)

    def of(self, j: int, links: Ints, now: Ints, regret: float, most_ways: int) -> Menu:
        """`now` is [link, kind]: the amounts to place, as they lie. Past `most_ways`, only the
        ways near to that are listed."""
        demand = tuple(now.sum(axis=0).tolist())
        complete = _count(demand, len(links)) <= most_ways
        ways, active = _every_way(demand, len(links)) if complete else _near(now)
        flat = ways.reshape(len(ways), -1)
        fees = active @ self.problem.activation.approx[links, j]
        paid = flat @ self.priced[links, j].ravel() + fees
        if ((most := self.problem.most[links, j]) < demand).any():
            paid[(flat > most.ravel()).any(axis=1)] = np.inf
        if self.problem.single[j]:
            paid[active.sum(axis=1) > 1] = np.inf
        least = float(paid.min())
        kept = np.flatnonzero((paid <= least + regret) & (paid < np.inf))
        cost = flat[kept] @ self.problem.unit_cost.approx[links, j].ravel() + fees[kept]
        use = np.einsum("win,ink->wki", ways[kept], self.takes[links, j])
        return Menu(ways[kept].astype(np.int64), cost, use, paid[kept] - least, least)


def _count(demand: tuple[int, ...], links: int) -> int:
    return math.prod(math.comb(n + links - 1, links - 1) for n in demand)


@lru_cache(maxsize=512)
def _every_way(demand: tuple[int, ...], links: int) -> tuple[Floats, Floats]:
    """[way, link, kind], and [way, link]: 1 where it is active."""
    parts = [_compositions(n, links) for n in demand]
    picks = np.indices([len(part) for part in parts]).reshape(len(parts), -1)
    ways = np.stack([part[pick] for part, pick in zip(parts, picks, strict=True)], axis=2)
    return ways.astype(float), ways.any(axis=2).astype(float)


def _compositions(total: int, parts: int) -> Ints:
    """Every way to write a total as so many whole parts: lay out the units with bars between."""
    if parts == 1 or not total:
        return np.full((1, parts), total)
    bars = np.array(list(itertools.combinations(range(total + parts - 1), parts - 1)))
    return np.diff(bars, axis=1, prepend=-1, append=total + parts - 1) - 1


def _near(now: Ints) -> tuple[Floats, Floats]:
    """As it lies, whole on each link, or with some units of one kind moved to another link."""
    each = np.eye(len(now))
    ways = [now[None], each[:, :, None] * now.sum(axis=0)]
    for source, kind in np.argwhere(now).tolist():
        there = int(now[source, kind])
        ends = np.geomspace(1, there, _MOST_STEPS // 2).round()
        steps = np.arange(1, there + 1) if there <= _MOST_STEPS else np.r_[ends, there - ends[:-1]]
        moved = np.zeros((len(steps), len(now) - 1, *now.shape))
        moved[..., kind] = steps[:, None, None] * np.delete(each - each[source], source, axis=0)
        ways.append(now + moved.reshape(-1, *now.shape))
    listed = np.concatenate(ways).astype(float)
    return listed, listed.any(axis=2).astype(float)
