"""Improves a draft: it empties some neighbourhoods, and fills each again in several ways.

Each try takes the services in an order of its own, with its own readiness to split them. All tries
advance together, a piece at a time, as the last axis of the arrays.
"""

import numpy as np
from numpy.random import Generator

from ...model.numbers import Floats, Ints
from . import neighbourhoods
from .draft import Draft
from .placing import Choice, at, next_piece, what_fits

_TRIES = 6  # of each neighbourhood
_COUNT, _COUNT_TIMES_KINDS = (
    64,
    640,
)  # of neighbourhoods, at most: the arrays must stay in cache
# Each try draws its own habits, from 0 up to these:
_DISORDER = 1.5  # the spread of the logarithm of a size, by which services are sorted
_FILLERS = 0.5  # the part of the services that go last, and so take the scraps
_DREAD = 1.0  # in fees
_LEEWAY = 1.0  # in fees, for all kinds together
_FEE_NOISE = 0.1  # which breaks ties
_SAME = 1e-9  # more than sums of floats stray


def step(draft: Draft, temperature: float, random: Generator) -> None:
    """A neighbourhood's best try is kept unless it is dearer by more than about `temperature`."""
    count = min(_COUNT, _COUNT_TIMES_KINDS // draft.plan.shape[2])
    drawn = neighbourhoods.draw(draft, count, random)
    pairs = drawn.interfaces[:, None], drawn.services[:, :, None]
    old = draft.plan[pairs] * drawn.real[:, :, None, None]
    before = (draft.problem.unit_cost.approx[pairs] * old).sum(axis=(1, 2, 3))
    before += (draft.problem.activation.approx[pairs] * old.any(axis=3)).sum(axis=(1, 2))

    tries = _Tries(draft, drawn, old, random)
    tries.run()
    paid = tries.paid.reshape(count, _TRIES)
    gain = before - paid.min(axis=1)
    new = tries.amounts(paid.argmin(axis=1) + np.arange(count) * _TRIES).reshape(old.shape)

    kept = gain >= -temperature * random.exponential(size=count) - _SAME * before
    kept &= (new != old).any(axis=(1, 2, 3))
    moved = np.zeros_like(drawn.real)
    for n in np.argsort(-gain, kind="stable"):
        own = drawn.real[n]
        services = drawn.services[n, own]
        if kept[n] and draft.move(drawn.interfaces[n], services, old[n, own], new[n, own], gain[n]):
            moved[n] = own
    draft.take_stock(drawn.services[moved])


class _Tries:
    """A slot is one service of one neighbourhood. Each try works through its own slots."""

    def __init__(
        self, draft: Draft, drawn: neighbourhoods.Neighbourhoods, old: Ints, random: Generator
    ) -> None:
        """`old` is [neighbourhood, service, interface, resource]: the amounts to place again."""
        problem, self._random = draft.problem, random
        pairs = drawn.interfaces[:, None], drawn.services[:, :, None]
        usage = problem.usage.approx[pairs]
        self._usage, self._cost = _by_slot(usage), _by_slot(problem.unit_cost.approx[pairs])
        self._price, self._fee = (
            _by_slot(draft.price(*pairs)),
            _by_slot(problem.activation.approx[pairs]),
        )
        self._need, self._value = _by_slot(old.sum(axis=2)), _by_slot(draft.values[drawn.services])
        self._typical_fee = draft.typical_fee[drawn.services].ravel()

        home = np.arange(len(old)).repeat(_TRIES)  # of each try
        room = draft.free[drawn.interfaces] + (usage * old).sum(axis=1)
        self._free = np.ascontiguousarray(room[home].T)
        self._order = self._orders(old.sum(axis=(2, 3))[home]) + home[:, None] * old.shape[1]
        self._dread = _DREAD * random.random(len(home))
        self._leeway = _LEEWAY / old.shape[3] * random.random(len(home)) ** 2
        self.paid = np.zeros(len(home))  # infinite for a try that ran out of room
        self._pieces: list[tuple[Ints, Ints, Floats]] = []

    def _orders(self, sizes: Ints) -> Ints:
        """[try, turn]: roughly the largest first, then some fillers, and empty slots last."""
        random, each = self._random, (len(sizes), 1)
        noise = random.standard_normal(sizes.shape) * _DISORDER * random.random(each)
        filler = random.random(sizes.shape) < _FILLERS * random.random(each)
        return np.lexsort((-sizes * np.exp(noise), filler, sizes == 0))

    def run(self) -> None:
        tries, turns = np.arange(len(self._order)), self._order.shape[1]
        turn, slot = np.zeros_like(tries), self._order[:, 0]
        need, fee = self._need[:, slot], self._fee[:, slot]
        while need.any():
            amounts = self._place(slot, need, fee)
            stuck = need.any(axis=0) & ~amounts.any(axis=0)
            self.paid[stuck] = np.inf
            need -= amounts
            done = stuck | ~need.any(axis=0)
            turn = np.where(stuck, turns, turn + done)
            slot = self._order[tries, np.minimum(turn, turns - 1)]
            need = np.where(done, self._need.take(slot, axis=1) * (turn < turns), need)
            fee = np.where(done, self._fee.take(slot, axis=1), fee)

    def _place(self, slot: Ints, need: Floats, fee: Floats) -> Floats:
        """One piece for each try. It takes its room, and pays its cost and its fee."""
        usage, typical = self._usage.take(slot, axis=2), self._typical_fee[slot]
        choice = Choice(
            need=need,
            fits=what_fits(need, self._free, usage),
            price=self._price.take(slot, axis=2),
            fee=fee * (1 + _FEE_NOISE * self._random.random(fee.shape)),
            value=self._value.take(slot, axis=1),
        )
        interface, amounts = next_piece(choice, self._dread * typical, self._leeway * typical)
        there = interface == np.arange(len(fee))[:, None]
        self._free -= usage * amounts[:, None] * there
        self.paid += (amounts * at(self._cost.take(slot, axis=2), interface)).sum(axis=0)
        self.paid += at(fee, interface) * amounts.any(axis=0)
        fee *= ~there
        self._pieces.append((slot, interface, amounts))
        return amounts

    def amounts(self, chosen: Ints) -> Ints:
        """[slot, interface, resource], as one try of each neighbourhood placed them."""
        placed = np.zeros(self._usage.T.shape)
        for slot, interface, amounts in self._pieces:
            placed[slot[chosen], interface[chosen]] += amounts[:, chosen].T
        return placed.astype(np.int64)


def _by_slot(array: Floats | Ints) -> Floats:
    """From [neighbourhood, service, interface, resource] to [resource, interface, slot]."""
    return np.ascontiguousarray(array.reshape(-1, *array.shape[2:]).T, dtype=float)
