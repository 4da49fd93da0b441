"""The packing search over all services and links, ever more broadly. It can end in a proof."""

import numpy as np

from ...model.numbers import Mask, active
from ..search import Search
from .menus import Menu, Menus
from .packing import pack

_MOST_SERVICES = 300
_MOST_WAYS = 6_000  # of one service
_MOST_WAYS_IN_ALL = 40_000  # each is priced at every shift, which then takes a third of a second
_FIRST_WIDTH, _GROWTH = 150, 4  # partial plans that go on from each stage
_MOST_CELLS = 2e7  # partial plans x ways, at one stage
_FINE_GAP = 1e-4  # within which near ties need double precision


class WholeSearch:
    def __init__(self, search: Search, menus: Menus) -> None:
        self._search, self._source, self._width = search, menus, _FIRST_WIDTH
        self._menus: list[Menu] = []
        services = len(search.problem.services)
        self.affordable = services <= _MOST_SERVICES and menus.can_list(_MOST_WAYS)

    def search_wider(self) -> None:
        search, source = self._search, self._source
        cost, cutoff = search.cost, search.cutoff  # which the other core may lower meanwhile
        menus = self._within_gap()
        ways = [len(menu.cost) for menu in menus]
        if self._width * max(ways) > _MOST_CELLS or sum(ways) > _MOST_WAYS_IN_ALL:
            self.affordable = False
            return
        if cost is None:  # any plan that fits will do
            cutoff = sum(float(menu.cost.max(initial=0)) for menu in menus) + 1
        fine = search.wide_numbers or search.bound > cutoff * (1 - _FINE_GAP)
        found = pack(
            menus, source.room.T, source.prices.T, cutoff, self._width, search.clock, fine=fine
        )
        self._width *= _GROWTH
        if found.picks is not None:
            picked = [menu.amounts[pick] for menu, pick in zip(menus, found.picks, strict=True)]
            if not search.offer(np.stack(picked, axis=1)):  # full to within a rounding error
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
        """Each service's ways that a better plan could take."""
        search, source = self._search, self._source
        cost = np.inf if search.cost is None else float(search.cost)
        if not self._menus:
            links, gap = np.arange(search.problem.shape[0]), cost - source.least_total
            self._menus = [
                source.of(j, links, demand[None], gap, _MOST_WAYS)
                for j, demand in enumerate(search.problem.demand)
            ]
        if search.cost is not None:  # so each has a way
            least = sum(menu.least for menu in self._menus) - (source.prices * source.room).sum()
            self._menus = [menu.within(cost - least) for menu in self._menus]
        return self._menus
