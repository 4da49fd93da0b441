"""A first plan for a gateway so full that placing one flow after another runs out of room.

It starts from the relaxation's plan, rounded to whole flows, which overfills some links. Then it
moves a flow off such a link, or swaps it for another, so that the excess shrinks. Where no move
helps, the capacities that are still exceeded count for more, until some move does.

A piece is one flow, or all of a service that must stay on one link.
"""

import numpy as np

from ...model.numbers import Floats, Ints
from ..clock import Clock
from ..search import Search
from .flow_model import with_unsplit_as_one_unit
from .menus import Menus

_LEAVING, _ARRIVING = 24, 300  # pieces that one step looks at: it then takes a millisecond
_HEAVIER = 1.2  # times its weight, for a capacity that no move relieves
_GOOD_ENOUGH = 0.5  # of the best relief: among such moves, the cheapest is made
_HAIR = 1e-12  # of a capacity, which the floats may lose


class Unloader:
    """Its arrays are [link, piece, resource], and loads are parts of a capacity.

    The last piece is nothing at all. Each link has it, so that a move is a swap like any other.
    """

    def __init__(self, search: Search, menus: Menus, relaxed: Floats) -> None:
        """`relaxed` is [link, service, kind]: the amounts to start from."""
        self._search, self._random = search, np.random.default_rng(0)
        demand, most, worth = with_unsplit_as_one_unit(search.problem)
        services, kinds = np.nonzero(demand)
        flows = worth[services, kinds]  # [piece, kind]
        self._services, self._flows = services, flows

        takes = np.einsum("ipnk,pn->ipk", menus.takes[:, services], flows)
        room = np.where(menus.room > 0, menus.room, 1)  # nothing that takes any may go there
        fees = search.problem.activation.approx[:, services] / demand.sum(axis=1)[services]
        self._takes = _and_nothing(takes / room[:, None], 0)
        self._price = _and_nothing((menus.priced[:, services] * flows).sum(axis=2) + fees, 0)
        self._may = _and_nothing(most[:, services, kinds], 1) > 0

        parts = (relaxed[:, services] * flows).sum(axis=2) + _HAIR
        counts = _in_proportion(parts * self._may[:, :-1], demand[services, kinds])
        self._counts = _and_nothing(counts, 0)
        self._load = np.einsum("ip,ipk->ik", self._counts, self._takes)
        self._weight = np.ones(self._load.shape)
        self._done = not self._may.any(axis=0).all()  # a piece that fits nowhere
        self._first_cost = search.cost

    def run(self, clock: Clock) -> None:
        """Until all fits, or another method has found a plan meanwhile, or the time is up."""
        search = self._search
        while not self._done and search.cost == self._first_cost and clock.left():
            overfull = np.flatnonzero((self._load > 1 + _HAIR).any(axis=1))
            if len(overfull):
                self._relieve(self._random.choice(overfull))
            else:
                search.offer(self._plan())
                self._done = True

    def _relieve(self, link: int) -> None:
        leaving = self._some(np.flatnonzero(self._counts[link]), _LEAVING)[:, None]
        other, arriving = self._partners(link)

        # These are [leaving, partner].
        here = self._load[link] - self._takes[link, leaving] + self._takes[link, arriving]
        there = self._load[other] + self._takes[other, leaving] - self._takes[other, arriving]
        before = self._excess(link, self._load[link]) + self._excess(other, self._load[other])
        relief = before - self._excess(link, here) - self._excess(other, there)
        relief *= self._may[other, leaving] & (other != link)
        if relief.max() <= _HAIR * self._weight.max():
            self._weight[link, self._load[link] > 1 + _HAIR] *= _HEAVIER
            self._weight /= self._weight.mean()
            return

        dearer = self._price[other, leaving] - self._price[link, leaving]
        dearer += self._price[link, arriving] - self._price[other, arriving]
        dearer[relief < _GOOD_ENOUGH * relief.max()] = np.inf
        row, column = np.unravel_index(dearer.argmin(), dearer.shape)
        partner = int(other[column])
        self._move(int(leaving[row, 0]), link, partner)
        self._move(int(arriving[column]), partner, link)

    def _partners(self, link: int) -> tuple[Ints, Ints]:
        """The links and pieces that could take a place on this link. Each link's nothing is one."""
        links, pieces = self._counts.shape
        able = np.flatnonzero(self._counts[:, :-1] * self._may[link, :-1])
        other, arriving = np.divmod(self._some(able, _ARRIVING), pieces - 1)
        return np.r_[other, np.arange(links)], np.r_[arriving, np.full(links, pieces - 1)]

    def _some(self, listed: Ints, most: int) -> Ints:
        return listed if len(listed) <= most else self._random.choice(listed, most, replace=False)

    def _excess(self, links: int | Ints, load: Floats) -> Floats:
        return np.asarray((np.maximum(load - 1, 0) * self._weight[links]).sum(axis=-1))

    def _move(self, piece: int, source: int, target: int) -> None:
        if piece < len(self._services):
            for link, change in ((source, -1), (target, 1)):
                self._counts[link, piece] += change
                self._load[link] = self._counts[link] @ self._takes[link]

    def _plan(self) -> Ints:
        plan = np.zeros(self._search.problem.shape, dtype=np.int64)
        for link, counts in enumerate(self._counts[:, :-1]):
            np.add.at(plan[link], self._services, counts[:, None] * self._flows)
        return plan


def _and_nothing(array: np.ndarray, value: int) -> np.ndarray:
    return np.insert(array, array.shape[1], value, axis=1)


def _in_proportion(parts: Floats, totals: Ints) -> Ints:
    """[link, piece]: whole numbers that add up to the totals. The largest fractions round up."""
    wanted = parts * totals / np.maximum(parts.sum(axis=0), _HAIR)
    counts = np.floor(wanted).astype(np.int64)
    rank = np.argsort(np.argsort(counts - wanted, axis=0), axis=0)
    return np.asarray(counts + (rank < totals - counts.sum(axis=0)))
