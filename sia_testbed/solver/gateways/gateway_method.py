"""The steps for a gateway, in their order.

The relaxation prices the capacities and gives a first plan. Then our own searches have the first
core: `whole_search`, which proves a gateway of a few links, and `repacking`, which improves a plan
a few links at a time. On a small gateway CBC takes turns with them. HiGHS has the second core.
"""

import functools

import numpy as np

from ...errors import NoAnswer
from ...model.numbers import Ints
from .. import greedy
from ..clock import Clock
from ..exact import proof
from ..search import Search
from ..second_core import SecondCore, beside
from . import first_plans, flow_model
from .flow_model import Relaxed
from .menus import Menus
from .repacking import Repacker
from .unloading import Unloader
from .whole_search import WholeSearch

# Gateways by their amounts, one for each link, service and kind that could be more than 0:
_TINY_AMOUNTS = 24  # up to here, CBC is quick, and HiGHS need not even be imported
_SMALL_AMOUNTS = 130  # up to here, CBC may well prove what our own searches cannot
_FEW_LINKS = 4  # with more, the whole search needs a good plan to start from
_ALONE_SECONDS = 0.03  # in which most searches end, and an engine would hardly have started
_LARGER_ALONE_SECONDS = 1.5  # an engine is seldom first there, and two busy cores slow each other
_FIRST_TURN_SECONDS = 0.1
_POOR_GAP = 0.05  # of a large gateway: its first plan cannot have come from the relaxation
_FIRST_UNLOADING_SECONDS = 0.5  # ample for a thousand services
_UNLOADING_SECONDS = 0.05  # between two looks at the engine
_FIRST_PATIENCE = 0.3  # steps of repacking that do not pay, for each service
_GROWTH = 4  # of both, from turn to turn
_LONGEST_TURN = 256  # times the first
_FOR_CBC = 0.8  # of the time that is left, since it starts afresh in each turn
_FOR_REPACKING = 1 / 3  # of the time that the whole search has just taken


def solve(search: Search, previous: Ints | None) -> None:
    problem = search.problem
    amounts = int(np.count_nonzero(problem.most))
    if previous is not None:
        search.offer(greedy.allocate(problem, greedy.what_fits(problem, previous)))
    tiny = amounts <= _TINY_AMOUNTS and not search.wide_numbers
    relaxed = None if tiny else first_plans.relax_and_round(search)
    if relaxed is None:
        proof.prove(search, flow_model.formulate(problem), "branch")
        return
    if search.over:
        return

    own = _OwnSearches(search, relaxed)
    small = amounts <= _SMALL_AMOUNTS
    if small:
        own.search_whole(search.clock.part(_ALONE_SECONDS))
    else:
        own.unload(_FIRST_UNLOADING_SECONDS)
        if search.cost is not None:
            own.search_and_repack(search.clock.part(_LARGER_ALONE_SECONDS))
    if search.over:
        return
    # A new plan is made while traffic runs, which needs the second core more than a large proof.
    if search.cost is not None and previous is not None and not small:
        own.take_turns(with_cbc=False)
        return
    with beside(search, functools.partial(_by_highs, search)) as second_core:
        own.take_turns(with_cbc=small and not search.wide_numbers, helper=second_core)


def _by_highs(search: Search) -> None:
    large = first_plans.is_large(search.problem)
    if large:
        first_plans.tighten(search)
    if (search.cost is None or not large) and not search.over:
        proof.prove(search, flow_model.formulate(search.problem), "packing", only="highs")


class _OwnSearches:
    def __init__(self, search: Search, relaxed: Relaxed) -> None:
        menus = Menus(search.problem, relaxed.prices)
        self._search = search
        poor = first_plans.is_large(search.problem) and search.open_gap > _POOR_GAP
        needed = search.cost is None or poor
        self._unloader = Unloader(search, menus, relaxed.amounts) if needed else None
        self._whole, self._repacker = WholeSearch(search, menus), Repacker(search, menus)

    def search_whole(self, turn: Clock) -> None:
        while self._whole.affordable and turn.left() and not self._search.over:
            self._whole.search_wider()

    def take_turns(self, *, with_cbc: bool, helper: SecondCore | None = None) -> None:
        search, turn = self._search, 1
        while not search.over:
            self.unload(_FIRST_TURN_SECONDS * turn)
            self.search_and_repack(search.clock.part(_FIRST_TURN_SECONDS * turn))
            self._repack_until_idle(_FIRST_PATIENCE * len(search.problem.services) * turn)
            stalled = turn > 1 or not self._whole.affordable
            if with_cbc and stalled and not search.over:
                with_cbc = self._turn_for_cbc()
            if search.cost is None and not self._whole.affordable:
                if helper:
                    helper.wait(until=lambda: self.unload(_UNLOADING_SECONDS))
                if search.cost is None:
                    return
            turn = min(turn * _GROWTH, _LONGEST_TURN)

    def unload(self, seconds: float) -> bool:
        """Whether there is a plan now."""
        if self._unloader:
            self._unloader.run(self._search.clock.part(seconds))
        return self._search.cost is not None

    def _turn_for_cbc(self) -> bool:
        """False if it crashed, as it does on a few models. The others can do without it."""
        search = self._search
        model = flow_model.formulate(search.problem, self._whole.may())
        try:
            proof.prove(search, model, "dive", search.clock.left() * _FOR_CBC, only="cbc")
        except NoAnswer:
            return False
        return True

    def search_and_repack(self, turn: Clock) -> None:
        """A better plan lets the next, wider search drop more."""
        search = self._search
        while self._whole.affordable and turn.left() and not search.over:
            if len(search.problem.interfaces) > _FEW_LINKS:
                self._repack_until_idle(len(search.problem.services))
            started = turn.elapsed()
            if not search.over:
                self._whole.search_wider()
            spell = search.clock.part((turn.elapsed() - started) * _FOR_REPACKING)
            while spell.left() and search.cost is not None and not search.over:
                self._repacker.step()

    def _repack_until_idle(self, patience: float) -> None:
        idle = 0
        while idle < patience and self._search.cost is not None and not self._search.over:
            idle = 0 if self._repacker.step() else idle + 1
