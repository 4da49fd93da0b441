"""Picks a way for each service so that all fit, by a search that is as broad as it is allowed.

The services are taken one after another, the largest first, and all partial plans grow together as
rows of an array. Any prices for the capacities give a lower bound on what a partial plan will cost.
Each is held to the best of a few hundred, around the relaxation's, and is dropped if that is no
better than the plan in hand. If too many remain, those with the lowest bounds go on. A search that
never had to choose has tried everything, and so proves its answer.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from ...model.numbers import Floats, Ints
from ..clock import Clock
from .menus import Menu

_SHIFTS = (0.01, 0.03, 0.09, 0.27, 0.8)  # of the typical price of a unit of capacity
_MOST_SHIFTED_SETS, _RANDOM_SHIFTS = 15, 60
_CHUNK = 2_048  # rows that stay in the processor's cache
_CANDIDATES = 3  # for each place in the beam
_ROUNDINGS = 3  # that a bound may be off by


@dataclass(frozen=True)
class Packed:
    picks: list[int] | None  # a way from each menu, if some cost less than the cutoff
    bound: float  # no plan that it passed over costs less


def pack(
    menus: list[Menu],
    room: Floats,
    prices: Floats,
    cutoff: float,
    width: int,
    clock: Clock,
    *,
    fine: bool = False,
) -> Packed:
    """`room` and `prices` are [resource, link]. Unless `fine`, bounds are quicker and coarser."""
    base = sum(menu.least for menu in menus) - float((prices * room).sum())
    if not all(len(menu.cost) for menu in menus) or base > cutoff:
        return Packed(None, cutoff)
    order = sorted(range(len(menus)), key=lambda n: _rank(menus[n]))
    ordered = [menus[n] for n in order]
    bounds = [
        _Bounds(ordered, k, room[k], prices[k], np.float64 if fine else np.float32)
        for k in range(len(room))
    ]
    slack = sum(bound.error for bound in bounds)
    gap, passed_over = cutoff - base + slack, np.inf
    free, regret = room[None] * (1 + 1e-12), np.zeros(1)
    values = [bound.best(0, free[:, k]) for k, bound in enumerate(bounds)]
    trail: list[tuple[Ints, Ints]] = []
    salt = _salt(room.size)
    later = np.cumsum([0 * room, *(menu.use.max(axis=0) for menu in ordered[::-1])], axis=0)[::-1]
    later *= 1 + 1e-12
    for stage, menu in enumerate(ordered):
        if not clock.left():
            return Packed(None, base)
        # The parent's best prices give each child a first bound, for next to nothing.
        first = np.repeat(sum((v for v, _ in values), regret)[:, None], len(menu.cost), axis=1)
        for bound, (_, which) in zip(bounds, values, strict=True):
            first += bound.rise[stage][which] if bound.moves[stage] else 0
        alive = np.flatnonzero(first <= gap)
        alive, dropped = _lowest(alive, first.ravel()[alive], width * _CANDIDATES)
        parent, way = np.divmod(alive, len(menu.cost))
        left = free[parent] - menu.use[way]
        paid = regret[parent] + menu.regret[way]
        kept = np.flatnonzero((left >= 0).all(axis=(1, 2)))
        # Room that the later services cannot fill is waste already, and tells no two plans apart.
        usable = np.minimum(left, later[stage + 1])
        left, paid = usable, paid + (left - usable).reshape(len(left), room.size) @ prices.ravel()
        if len(kept) > width // 8:
            kept = _distinct(kept, left[kept].reshape(len(kept), -1) @ salt, paid[kept])
        parent, way, left, paid = parent[kept], way[kept], left[kept], paid[kept]
        values = [
            bound.best(stage + 1, left[:, k])
            if bound.moves[stage] or not stage
            else (v[parent], w[parent])
            for k, (bound, (v, w)) in enumerate(zip(bounds, values, strict=True))
        ]
        total = sum((v for v, _ in values), paid)
        kept = np.flatnonzero(total <= gap)
        kept, beyond = _lowest(kept, total[kept], width)
        passed_over = min(passed_over, dropped - slack, beyond - slack)
        if not len(kept):
            return Packed(None, min(base + passed_over, cutoff))
        free, regret, values = left[kept], paid[kept], [(v[kept], w[kept]) for v, w in values]
        trail.append((parent[kept], way[kept]))
    row, picks = int(regret.argmin()), [0] * len(menus)
    cost = base + float(regret[row])
    for n, (parent, way) in zip(order[::-1], trail[::-1], strict=True):
        picks[n], row = int(way[row]), int(parent[row])
    return Packed(picks if cost <= cutoff else None, min(base + passed_over, cutoff, cost))


def _home(menu: Menu) -> int:
    """The resource that a service mainly takes."""
    return int(menu.use[0].sum(axis=1).argmax()) if menu.use.shape[1] else 0


def _rank(menu: Menu) -> tuple[bool, int, float]:
    return len(menu.cost) > 1, -_home(menu), -float(menu.use[0].sum())


class _Bounds:
    """What one resource adds to a partial plan's bound, at each of many shifts of its prices."""

    def __init__(
        self, menus: list[Menu], resource: int, room: Floats, prices: Floats, precision: Any
    ) -> None:
        own = [menu for menu in menus if _home(menu) == resource] or menus
        taken = sum(float(menu.use[0, resource].sum()) for menu in own)
        typical = sum(menu.least for menu in own) / taken if taken else 0
        shifts = np.vstack([np.maximum(_shifts(len(room)) * (typical or 1), -prices), -prices])
        self.rise, self.moves, least = [], [], []
        for menu in menus:
            use = menu.use[:, resource]
            paid = shifts @ use.T + (menu.regret if _home(menu) == resource else 0)
            least.append(paid.min(axis=1))
            self.rise.append(paid - least[-1][:, None])
            self.moves.append(bool(use.any()))
        # [stage, shift]: the least that the services from that stage on will pay.
        tails = np.cumsum([np.zeros(len(shifts)), *least[::-1]], axis=0)[::-1]
        self._tails, self._shifts = tails.astype(precision), shifts.astype(precision)
        largest = (abs(shifts) @ room + abs(tails).max(axis=0)).max()
        self.error = float(_ROUNDINGS * np.finfo(precision).eps * largest)

    def best(self, stage: int, free: Floats) -> tuple[Floats, Ints]:
        """For each row of free capacity: the highest bound, and the shift that gives it."""
        value, which = np.empty(len(free)), np.empty(len(free), dtype=np.int64)
        for start in range(0, len(free), _CHUNK):
            part = slice(start, start + _CHUNK)
            each = free[part].astype(self._shifts.dtype) @ self._shifts.T
            np.subtract(self._tails[stage], each, out=each)
            which[part] = each.argmax(axis=1)
            value[part] = each[np.arange(len(each)), which[part]]
        return value, which


@lru_cache
def _shifts(links: int) -> Floats:
    """No shift; sets of links made dearer or cheaper together; and some at random."""
    random = np.random.default_rng(0)
    sets = (np.arange(1, 2 ** min(links, 4))[:, None] >> np.arange(links)) & 1
    if 2**links - 1 > _MOST_SHIFTED_SETS:
        sets = np.vstack([np.eye(links), np.ones(links), random.random((links, links)) < 0.5])
    together = [sign * size * sets for size in _SHIFTS for sign in (1, -1)]
    count = min(_RANDOM_SHIFTS, 2 ** (links + 2))
    apart = random.normal(size=(count, links)) * random.choice(_SHIFTS, (count, 1))
    return np.vstack([np.zeros(links), *together, apart])


@lru_cache
def _salt(size: int) -> Floats:
    return np.random.default_rng(0).uniform(1, 2, size)


def _lowest(rows: Ints, bounds: Floats, count: int) -> tuple[Ints, float]:
    """The rows of the lowest bounds, and the lowest bound among the others."""
    if len(rows) <= count:
        return rows, np.inf
    order = np.argpartition(bounds, count)
    return rows[order[:count]], float(bounds[order[count]])


def _distinct(rows: Ints, keys: Floats, paid: Floats) -> Ints:
    """Of partial plans that leave the same room, the cheapest."""
    order = np.argsort(keys)
    starts = np.flatnonzero(np.diff(keys[order], prepend=-np.inf) > 1e-14 * abs(keys[order]))
    if len(starts) == len(rows):
        return rows
    group = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(rows)))
    cheapest = np.flatnonzero(paid[order] == np.minimum.reduceat(paid[order], starts)[group])
    return rows[order[cheapest[np.diff(group[cheapest], prepend=-1) > 0]]]
