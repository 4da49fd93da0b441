"""Picks a way for each service so that all fit, by a search that is as broad as it is allowed.

The services are taken one after another, the largest first: each is a stage. All partial plans grow
together, as the rows of a beam. At each stage:

1. Every partial plan is extended by every way of the next service. The children get a quick bound
   from their parents, and only the most promising are built.
2. Those that overfill a link are dropped.
3. Room that the later services could not fill anyway is written off.
4. Of those that leave the same room, only the cheapest goes on, if the beam is filling up.
5. Each gets a bound of its own (`packing_bounds`), and only the most promising go on.

"The most promising" are those whose bound is better than the plan in hand, or the lowest of them
if there are too many. A search that never had too many has tried everything, and proves its answer.

Costs are counted as regret: what a plan pays at the relaxation's prices, beyond the least that any
could. Room that stays empty is regret too, at its price.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ...model.numbers import Floats, Ints
from ..clock import Clock
from .menus import Menu
from .packing_bounds import Outlook, ResourceBound, sums_to_the_end

_CANDIDATES = 3  # for each place in the beam, which get a bound of their own
_MERGE_FROM = 8  # a beam that is not an eighth full is not worth searching for twins
_HAIR = 1 + 1e-12  # lets a link fill exactly, whatever the floats lose
_SAME_KEY = 1e-14  # relative


@dataclass(frozen=True)
class Packed:
    picks: list[int] | None  # a way from each menu, if some cost less than the cutoff
    bound: float  # no plan costs less. It is at most the cutoff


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
    room = room * _HAIR
    least = sum(menu.least for menu in menus) - float((prices * room).sum())
    if least > cutoff or not all(len(menu.cost) for menu in menus):
        return Packed(None, cutoff)
    order = sorted(range(len(menus)), key=lambda n: _turn(menus[n]))
    search = _BeamSearch([menus[n] for n in order], room, prices, cutoff - least, width, fine=fine)
    for stage in range(len(menus)):
        if not clock.left():
            return Packed(None, least)
        if not search.advance(stage):
            return Packed(None, min(least + search.passed_over, cutoff))

    regret, ways = search.best()
    cost = least + regret
    picks = [way for _, way in sorted(zip(order, ways, strict=True))]
    bound = min(least + search.passed_over, cutoff, cost)
    return Packed(picks if cost <= cutoff else None, bound)


def _turn(menu: Menu) -> tuple[bool, int, float]:
    """Those without a choice go first. Then resource by resource, so that a stage changes few
    bounds, and the largest first. Any way shows a service's size, so the first is asked."""
    has_a_choice = len(menu.cost) > 1
    return has_a_choice, -menu.home, -float(menu.use[0].sum())


@dataclass(frozen=True)
class _Beam:
    """Partial plans, a row each."""

    parent: Ints  # its row in the beam of the stage before
    way: Ints  # that it added to that
    free: Floats  # [row, resource, link]
    regret: Floats

    def __len__(self) -> int:
        return len(self.regret)

    def of(self, rows: Ints) -> "_Beam":
        return _Beam(self.parent[rows], self.way[rows], self.free[rows], self.regret[rows])


class _BeamSearch:
    def __init__(
        self, menus: list[Menu], room: Floats, prices: Floats, gap: float, width: int, *, fine: bool
    ) -> None:
        """The menus are in the order of the stages. `gap` is the most regret of a better plan."""
        self._menus, self._prices, self._width = menus, prices, width
        self._bounds = [
            ResourceBound(menus, k, room[k], prices[k], fine=fine) for k in range(len(room))
        ]
        self._error = sum(bound.error for bound in self._bounds)
        self._gap = gap + self._error
        # [stage, resource, link]: the most that the services from that stage on could take.
        self._fillable = sums_to_the_end([menu.use.max(axis=0) for menu in menus]) * _HAIR

        none = np.zeros(1, dtype=np.int64)
        self._beam = _Beam(none, none, room[None], np.zeros(1))
        self._outlooks = [
            bound.outlook(0, self._beam.free[:, k]) for k, bound in enumerate(self._bounds)
        ]
        self._trail: list[tuple[Ints, Ints]] = []  # each stage's parents and ways
        self.passed_over = np.inf  # the lowest bound among those for which there was no place

    def advance(self, stage: int) -> bool:
        """Place that stage's service. False if no partial plan is left."""
        beam = self._extended(stage)
        beam = beam.of(np.flatnonzero((beam.free >= 0).all(axis=(1, 2))))
        beam = self._without_idle_room(beam, stage)
        if len(beam) > self._width // _MERGE_FROM:
            beam = _without_twins(beam)
        outlooks = self._outlooks_after(stage, beam)
        rows = self._most_promising(_total(beam, outlooks), self._width)

        self._beam = beam.of(rows)
        self._outlooks = [outlook.of(rows) for outlook in outlooks]
        self._trail.append((self._beam.parent, self._beam.way))
        return len(rows) > 0

    def best(self) -> tuple[float, list[int]]:
        """After the last stage: the least regret, and that plan's way at each stage."""
        row = int(self._beam.regret.argmin())
        regret, ways = float(self._beam.regret[row]), []
        for parents, added in reversed(self._trail):
            ways.append(int(added[row]))
            row = int(parents[row])
        return regret, ways[::-1]

    def _extended(self, stage: int) -> _Beam:
        """A child's quick bound is reckoned at the prices that gave its parent's."""
        menu, beam = self._menus[stage], self._beam
        ways = len(menu.cost)
        first_bounds = _total(beam, self._outlooks)[:, None].repeat(ways, axis=1)
        for bound, outlook in zip(self._bounds, self._outlooks, strict=True):
            if bound.touched[stage]:
                first_bounds += bound.rise[stage][outlook.shift]
        children = self._most_promising(first_bounds.ravel(), self._width * _CANDIDATES)
        parent, way = np.divmod(children, ways)
        free = beam.free[parent] - menu.use[way]
        regret = beam.regret[parent] + menu.regret[way]
        return _Beam(parent, way, free, regret)

    def _without_idle_room(self, beam: _Beam, stage: int) -> _Beam:
        """Room that the later services cannot fill is regret already, and tells no plans apart."""
        usable = np.minimum(beam.free, self._fillable[stage + 1])
        idle = (beam.free - usable).reshape(len(beam), self._prices.size)
        return replace(beam, free=usable, regret=beam.regret + idle @ self._prices.ravel())

    def _outlooks_after(self, stage: int, beam: _Beam) -> list[Outlook]:
        """For each resource. One that this stage's service does not take keeps its parent's."""
        outlooks = []
        for k, bound in enumerate(self._bounds):
            if bound.touched[stage] or stage == 0:  # the first stage drops idle room everywhere
                outlooks.append(bound.outlook(stage + 1, beam.free[:, k]))
            else:
                outlooks.append(self._outlooks[k].of(beam.parent))
        return outlooks

    def _most_promising(self, bounds: Floats, places: int) -> Ints:
        """The rows that could lead to a better plan, or as many of them as there are places."""
        rows = np.flatnonzero(bounds <= self._gap)
        if len(rows) <= places:
            return rows
        rows = rows[np.argpartition(bounds[rows], places)]
        first_left_out = float(bounds[rows[places]])
        self.passed_over = min(self.passed_over, first_left_out - self._error)
        return rows[:places]


def _total(beam: _Beam, outlooks: list[Outlook]) -> Floats:
    """The least regret of any plan that grows from each row."""
    return sum((outlook.bound for outlook in outlooks), beam.regret)


def _without_twins(beam: _Beam) -> _Beam:
    """Of partial plans that leave the same room, the cheapest."""
    rooms = beam.free.reshape(len(beam), -1)
    keys = rooms @ _random_weights(rooms.shape[1])  # sorting by these brings equal rooms together
    order = np.argsort(keys)
    keys, regret = keys[order], beam.regret[order]
    starts_a_group = np.diff(keys, prepend=-np.inf) > _SAME_KEY * abs(keys)
    if starts_a_group.all():
        return beam
    # A key may be too coarse for a small resource beside a large one, so the rooms decide.
    alike = np.flatnonzero(~starts_a_group)
    own, before = rooms[order[alike]], rooms[order[alike - 1]]
    starts_a_group[alike] = (abs(own - before) > _SAME_KEY * rooms.max(axis=0)).any(axis=1)
    group = np.cumsum(starts_a_group) - 1
    least = np.minimum.reduceat(regret, np.flatnonzero(starts_a_group))
    cheapest = np.flatnonzero(regret == least[group])
    first_of_its_group = np.diff(group[cheapest], prepend=-1) > 0
    return beam.of(order[cheapest[first_of_its_group]])


@lru_cache
def _random_weights(size: int) -> Floats:
    return np.random.default_rng(0).uniform(1, 2, size)
