"""The floor's steps in their order: prices, a plan from them, and then better ones of both."""

import math
import time

import numpy as np

from ...model.numbers import Floats, Ints
from ..clock import Clock
from ..search import Search
from . import rebuilding, rounding
from .draft import Draft
from .dual_ascent import FIRST_COOLING, LATER_COOLINGS, Relaxation

_FEWEST_PASSES = 10  # with fewer, the first prices are better
_FOR_FIRST_COOLING, _FOR_LATER_COOLING = 0.35, 0.25  # of the time that is left
_LEAST_OF_A_COOLING = 0.2  # a later one that is cut shorter would end no better than the last
_FIRST_SPELL_SECONDS = 0.1  # of improving; each is twice the one before
_WARMTH = 0.1  # in fees: by how much a step may worsen the plan as a spell begins
_WARMER = 2  # after a spell that found nothing, to get out of that hollow; twice at most
_COLD_PART = 0.1  # of a spell, at its end
_FOR_OFFERS = 0.05  # of the time: the exact check reads the whole plan
_NEAR = 0.01  # a gap at which a first plan may be all but the best


class Floor:
    """Call `cool`, `round` and `improve`, in that order. Each may be left out, or called again."""

    def __init__(self, search: Search) -> None:
        """Makes a first bound and a first plan, however little time there is."""
        self._search, self._random = search, np.random.default_rng(0)
        self._relaxation = relaxation = Relaxation(search.problem)
        self._coolings = list(LATER_COOLINGS)
        self._spell_seconds = _FIRST_SPELL_SECONDS
        # How long its steps take is measured, so that none is begun that cannot be finished.
        self._pass_seconds = self._offer_seconds = 0.0
        self._take_bound()
        started = time.monotonic()
        self._offer(rounding.by_filling(relaxation))
        self._rounding_seconds = time.monotonic() - started
        if search.cost is None:
            self._offer(rounding.by_least_overhead(relaxation))
        elif search.open_gap < _NEAR and not search.over:
            self._offer(rounding.by_filling(relaxation, strictly=True))

    @property
    def prices(self) -> Floats:
        """[interface, resource]"""
        return self._relaxation.prices.T

    def amounts(self) -> Floats:
        """The relaxation's fractional plan, as an allocation."""
        return self._relaxation.amounts().transpose(1, 2, 0)

    def cool(self, clock: Clock) -> None:
        """The first cooling, cut to the time, unless it has been done."""
        hot, cold, passes = FIRST_COOLING
        passes = min(passes, int(clock.left() * _FOR_FIRST_COOLING / self._pass_seconds))
        if passes >= _FEWEST_PASSES and not (self._relaxation.cooled or self._search.over):
            self._relaxation.cool(hot, cold, passes, clock)
            self._take_bound()

    def round(self, clock: Clock) -> None:
        """A new plan from the prices, if they have been cooled."""
        in_time = clock.left() > self._rounding_seconds or self._search.cost is None
        if self._relaxation.cooled and in_time and not self._search.over:
            self._offer(rounding.by_amounts(self._relaxation, clock))

    def improve(self, clock: Clock, patience: float = math.inf) -> None:
        """Until the time is up, or that many spells in a row have found no better plan."""
        search, idle = self._search, 0
        while search.cost is not None and idle < patience and clock.left() and not search.over:
            before = search.cost
            last = clock.left() < 3 * self._spell_seconds  # the next would not fit as well
            seconds = clock.left() - self._offer_seconds if last else self._spell_seconds
            self._anneal(clock.part(seconds), _WARMTH * _WARMER ** min(idle, 2))
            if last:
                return
            self._spell_seconds *= 2
            idle = 0 if search.cost < before else idle + 1
            self._cool_further(clock)

    def _anneal(self, spell: Clock, fees: float) -> None:
        """Steps that may worsen the draft by so many fees at first, and by nothing at the end."""
        search, known = self._search, self._search.allocation
        assert known is not None
        draft = Draft(self._relaxation, known)
        warmth = fees * float(draft.typical_fee.mean())
        next_offer = 0.0
        while (left := spell.left()) and not search.over:
            if (best := search.allocation) is not known and best is not None:  # the other core's
                draft, known = Draft(self._relaxation, best), best
            rebuilding.step(draft, warmth * max(left / spell.seconds - _COLD_PART, 0), self._random)
            if draft.cost <= search.cutoff and spell.elapsed() > next_offer:
                if not self._offer(draft.plan):
                    return  # it fits only within a rounding error, so the next spell starts anew
                known = search.allocation
                next_offer = spell.elapsed() + self._offer_seconds / _FOR_OFFERS
        if draft.cost <= search.cutoff:
            self._offer(draft.plan)

    def _cool_further(self, clock: Clock) -> None:
        """The next cooling, once it takes no longer than two spells."""
        if not self._coolings or self._search.over:
            return
        hot, cold, wanted = self._coolings[0]
        passes = min(wanted, int(clock.left() * _FOR_LATER_COOLING / self._pass_seconds))
        is_due = passes * self._pass_seconds <= 2 * self._spell_seconds
        if is_due and passes >= wanted * _LEAST_OF_A_COOLING:
            del self._coolings[0]
            self._relaxation.cool(hot, cold, passes, clock)
            self._take_bound()

    def _take_bound(self) -> None:
        """It reads all the arrays once, and so takes about as long as a pass."""
        started = time.monotonic()
        bound = self._relaxation.bound()
        self._pass_seconds = time.monotonic() - started
        if math.isfinite(bound):
            self._search.raise_bound(bound)

    def _offer(self, plan: Ints | None) -> bool:
        started = time.monotonic()
        sound = self._search.offer(plan)
        self._offer_seconds = time.monotonic() - started
        return sound
