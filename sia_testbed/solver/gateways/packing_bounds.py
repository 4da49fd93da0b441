"""What a partial plan must still pay, by one resource.

Any prices for the links give a lower bound: each later service takes its cheapest way at those
prices, and the room that is still free is credited at them. The relaxation's prices are the best
for the empty plan. One that has filled a link is better bounded with that link dearer. So a few
hundred shifts of the prices are reckoned beforehand, and each partial plan is held to its best.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ...model.numbers import Floats, Ints
from .menus import Menu

_SHIFT_SIZES = (0.01, 0.03, 0.09, 0.27, 0.8)  # of the typical price of a unit of capacity
_MOST_LINKS_FOR_ALL_SETS = 4
_MOST_RANDOM_SHIFTS = 60
_CHUNK = 2_048  # rows that stay in the processor's cache
_ROUNDINGS = 3  # that a bound may be off by


@dataclass(frozen=True)
class Outlook:
    """For each partial plan: its bound, and the shift that gives it."""

    bound: Floats
    shift: Ints

    def of(self, rows: Ints) -> "Outlook":
        return Outlook(self.bound[rows], self.shift[rows])


class ResourceBound:
    def __init__(
        self, menus: list[Menu], resource: int, room: Floats, prices: Floats, *, fine: bool
    ) -> None:
        """The menus are in the order of the stages. `room` and `prices` are [link]."""
        # No price may fall below 0. The last shift makes all links free.
        shifts = _unit_shifts(len(room)) * _typical_price(menus, resource)
        shifts = np.vstack([np.maximum(shifts, -prices), -prices])

        self.touched = [bool(menu.use[:, resource].any()) for menu in menus]  # [stage]
        self.rise: list[Floats] = []  # [stage][shift, way]: what a way pays beyond the cheapest
        cheapest = []
        for menu in menus:
            paid = shifts @ menu.use[:, resource].T
            if menu.home == resource:  # a way's regret must count in only one resource's bound
                paid += menu.regret
            cheapest.append(paid.min(axis=1))
            self.rise.append(paid - cheapest[-1][:, None])
        from_each_stage = sums_to_the_end(cheapest)  # [stage, shift]

        precision = np.float64 if fine else np.float32
        self._from_each_stage = from_each_stage.astype(precision)
        self._shifts = shifts.astype(precision)
        largest = (abs(shifts) @ room + abs(from_each_stage).max(axis=0)).max()
        self.error = float(_ROUNDINGS * np.finfo(precision).eps * largest)

    def outlook(self, stage: int, free: Floats) -> Outlook:
        """Before that stage. `free` is [partial plan, link]."""
        bound, shift = np.empty(len(free)), np.empty(len(free), dtype=np.int64)
        for start in range(0, len(free), _CHUNK):
            rows = slice(start, start + _CHUNK)
            credit = free[rows].astype(self._shifts.dtype) @ self._shifts.T
            at_each_shift = np.subtract(self._from_each_stage[stage], credit, out=credit)
            shift[rows] = at_each_shift.argmax(axis=1)
            bound[rows] = at_each_shift[np.arange(len(credit)), shift[rows]]
        return Outlook(bound, shift)


def sums_to_the_end(arrays: list[Floats]) -> Floats:
    """Row n is the sum of the arrays from the nth on. One more row follows, of zeros."""
    backwards = [np.zeros_like(arrays[0]), *reversed(arrays)]
    return np.cumsum(backwards, axis=0)[::-1]


def _typical_price(menus: list[Menu], resource: int) -> float:
    """What the services that mainly take this resource pay for a unit of it."""
    own = [menu for menu in menus if menu.home == resource] or menus
    taken = sum(float(menu.use[0, resource].sum()) for menu in own)
    paid = sum(menu.least for menu in own)
    return paid / taken if paid and taken else 1


@lru_cache
def _unit_shifts(links: int) -> Floats:
    """[shift, link]: none; sets of links made dearer or cheaper together; and some at random."""
    random = np.random.default_rng(0)
    if links <= _MOST_LINKS_FOR_ALL_SETS:
        sets = (np.arange(1, 2**links)[:, None] >> np.arange(links)) & 1
    else:
        halves = random.random((links, links)) < 0.5
        sets = np.vstack([np.eye(links), np.ones(links), halves])
    together = [sign * size * sets for size in _SHIFT_SIZES for sign in (1, -1)]
    count = min(_MOST_RANDOM_SHIFTS, 2 ** (links + 2))
    apart = random.normal(size=(count, links)) * random.choice(_SHIFT_SIZES, (count, 1))
    return np.vstack([np.zeros(links), *together, apart])
