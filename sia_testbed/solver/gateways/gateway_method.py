"""The method for gateways, where a unit is a whole flow and the links are packed like bins.

The relaxation prices the capacities and gives a first plan. Then `packing` searches all services at
once, ever more broadly, which proves a gateway of a few links. In between, `repack` improves the
plan a few links at a time. What is still open after that goes to the engines.
"""

import time

import numpy as np

from ...model.numbers import Ints, Mask, active
from .. import greedy
from ..engines import compact
from ..exact import proof
from ..search import Search
from . import relaxation
from .menus import Menu, Menus
from .packing import pack
from .repacking import Repacker

_SMALL_AMOUNTS = 24  # up to here, CBC is quick, and HiGHS need not even be imported
_FEW_LINKS, _MOST_SERVICES, _MOST_WAYS = 4, 300, 6_000
_FIRST_WIDTH, _GROWTH, _MOST_CELLS = 150, 4, 2e7
_FINE_GAP = 1e-4  # within which near ties need double precision
_PATIENCE = 3  # steps that do not pay, for each service, before the engines get a turn
_ENGINE_AMOUNTS = 4_000


def solve(search: Search, previous: Ints | None) -> None:
    problem = search.problem
    if previous is not None:
        search.offer(greedy.allocate(problem, greedy.what_fits(problem, previous)))
    if np.count_nonzero(problem.most) <= _SMALL_AMOUNTS and not search.wide_numbers:
        proof.prove(search, compact.formulate(problem), "packing")
        return
    if problem.most.size > _ENGINE_AMOUNTS:  # the relaxation may take longer than there is
        search.offer(greedy.allocate(problem))
    if not (relaxed := relaxation.relax(problem, search.clock, search.pick("highs"))):
        proof.prove(search, compact.formulate(problem), "packing")
        return
    search.raise_bound(relaxed.bound * (1 - 1e-7))
    whole = np.floor(relaxed.amounts + 1e-9).astype(np.int64)
    if not search.offer(greedy.allocate(problem, whole)):
        search.offer(greedy.allocate(problem))
    menus = Menus(problem, relaxed.prices)
    everything, repacker = _Everything(search, menus), Repacker(search, menus)
    while everything.affordable and not search.over:
        if not everything.quick:
            _improve(search, repacker, len(problem.services))
        started = time.monotonic()
        if not search.over:
            everything.search_wider()
        until = time.monotonic() + (time.monotonic() - started) / 3
        while time.monotonic() < until and search.cost is not None and not search.over:
            repacker.step()
    turn = 1
    while not search.over:
        _improve(search, repacker, _PATIENCE * len(problem.services) * turn)
        if search.cost is None or np.count_nonzero(problem.most) <= _ENGINE_AMOUNTS:
            before = search.clock.left()
            proof.prove(search, compact.formulate(problem, may=everything.may()), "packing")
            if search.cost is None and before - search.clock.left() < 0.01:
                return
        turn += 1


def _improve(search: Search, repacker: Repacker, patience: int) -> None:
    idle = 0
    while idle < patience and search.cost is not None and not search.over:
        idle = 0 if repacker.step() else idle + 1


class _Everything:
    """The search over all services and links."""

    def __init__(self, search: Search, menus: Menus) -> None:
        self._search, self._source, self._width = search, menus, _FIRST_WIDTH
        self._menus: list[Menu] = []
        links, services, _ = search.problem.shape
        self.quick = links <= _FEW_LINKS
        self.affordable = services <= _MOST_SERVICES and menus.can_list(_MOST_WAYS)

    def search_wider(self) -> None:
        search, source = self._search, self._source
        menus = self._within_gap()
        if self._width * max(len(menu.cost) for menu in menus) > _MOST_CELLS:
            self.affordable = False
            return
        # Without a plan, any that fits will do.
        dearest = sum(float(menu.cost.max(initial=0)) for menu in menus) + 1
        cutoff = dearest if search.cost is None else search.cutoff
        fine = search.wide_numbers or search.bound > cutoff * (1 - _FINE_GAP)
        found = pack(
            menus, source.room.T, source.prices.T, cutoff, self._width, search.clock, fine=fine
        )
        self._width *= _GROWTH
        if found.picks is not None:
            ways = [menu.amounts[pick] for menu, pick in zip(menus, found.picks, strict=True)]
            if not search.offer(np.stack(ways, axis=1)):  # full to within a rounding error
                self.affordable = False
                return
        if search.cost is None:
            self.affordable = found.bound < cutoff  # or else the engines must confirm that
        elif found.bound >= search.cutoff - search.least_gain / 100:
            search.prove(search.cost)
        else:
            search.raise_bound(found.bound)

    def may(self) -> Mask | None:
        """[link, service]: where a better plan could put a service, if that is known."""
        if not self._menus:
            return None
        return np.stack([active(menu.amounts).any(axis=0) for menu in self._within_gap()], axis=1)

    def _within_gap(self) -> list[Menu]:
        search, source = self._search, self._source
        if not self._menus:
            links = np.arange(search.problem.shape[0])
            gap = search.cutoff - source.least_total + search.least_gain
            self._menus = [
                source.of(j, links, demand[None], gap, _MOST_WAYS)
                for j, demand in enumerate(search.problem.demand)
            ]
        base = sum(menu.least for menu in self._menus) - (source.prices * source.room).sum()
        self._menus = [
            menu.within(search.cutoff - base + search.least_gain) for menu in self._menus
        ]
        return self._menus
