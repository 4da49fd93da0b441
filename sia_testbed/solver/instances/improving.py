"""Good plans for instances too large to prove: round the relaxation, then re-solve small parts."""

import numpy as np

from ...model.numbers import Floats, Ints, Mask, active
from ...model.problem import Problem
from .. import greedy
from ..engines import compact, highs
from ..engines.program import Effort
from ..search import Search
from . import subsets
from .classes import Classes
from .regret import Regrets, limits

_FREE = 15  # services that may change their interfaces in one step
_CHOICES = 5  # subsets offered to each of them
_FLEXIBLE = {True: 100, False: 40}  # services whose amounts may shift, by whether they pool
_RELAXED = 1_000  # services in the relaxation, whose time grows as their square
_NODES = 150


class Improver:
    """Holds a draft of the amounts, fractional where that is much quicker to search."""

    def __init__(self, search: Search, regrets: Regrets) -> None:
        self.search, self.problem, self.regrets = search, search.problem, regrets
        self.of_service = regrets.classes.of_service
        self.price = regrets.price[:, :, self.of_service].transpose(0, 2, 1)
        self.price = self.price / np.maximum(self.problem.demand, 1)
        self.typical_fee = float(self.problem.activation.approx.mean()) or 1.0
        second = min(1, len(regrets.subsets) - 1)
        self.margin = np.partition(regrets.regret, second)[:, second][self.of_service]
        self.random = np.random.default_rng(0)
        self.draft: Floats | None = None

    def start(self, routes: Ints | None) -> None:
        """Draft from a vertex of the relaxation, where few services are fractional."""
        if routes is not None:
            self.draft = np.zeros(self.problem.shape)
            j, kind = np.indices(self.problem.demand.shape)
            self.draft[routes.T, j, kind] = self.problem.demand
            if not any(
                self._relax(size) for size in (_RELAXED, 4 * _RELAXED, len(self.of_service))
            ):
                self.draft = None
        if self.draft is None:
            best = self.search.allocation
            self.draft = None if best is None else best.astype(float)

    def _relax(self, size: int) -> bool:
        """Solve the relaxation for the most doubtful services; the others keep their routes."""
        assert self.draft is not None
        chosen = np.argsort(self._doubt())[:size]
        regret = self.regrets.regret[self.of_service[chosen]]
        doubtful = np.sort(regret[regret < self.typical_fee])
        ties = int((doubtful <= self.typical_fee / 200).sum())
        threshold = doubtful[min(ties + 10 * self.problem.room.size, len(doubtful) - 1)]
        part, room = self._room_for(chosen)
        for offered in (regret <= threshold, regret < np.inf):
            may, must = limits(self.regrets.subsets, offered)
            model = compact.formulate(part, room=room, may=may, must=must)
            if (amounts := self._descend(part, model)) is not None:
                self.draft[:, chosen] = amounts
                self._round()
                return True
        return False

    def _descend(self, part: Problem, model: compact.Compact) -> Floats | None:
        """Re-solve the relaxation, making interfaces dearer the less a service uses them."""
        relaxation = highs.RepeatedLP(model.program)
        fees = weights = model.program.cost[model.switches]
        best = None
        seen: set[float] = set()
        while self.search.clock.left() and len(seen) < 8:
            values = relaxation.solve(model.switches, weights, self.search.clock)
            if values is None:
                break
            amounts, use = model.read(values), values[model.switches]
            if (cost := _cost(part, amounts)) in seen:
                break
            seen.add(cost)
            best = amounts if cost == min(seen) else best
            weights = fees * np.where(use > 0.99, 1, np.where(use > 1e-6, 1 / (use + 0.05), 10))
        return best

    def step(self) -> bool:
        """Re-solve the most wasteful services with some that could make way; true if it paid."""
        assert self.draft is not None
        draft, before = self.draft, _cost(self.problem, self.draft)
        used = active(draft)
        free = self._choose_free(used)
        chosen = self._with_flexible(free)
        noise = self.random.random((len(free), len(self.regrets.subsets))) * self.typical_fee / 7
        tries = np.argsort(self.regrets.regret[self.of_service[free]] + noise)[:, :_CHOICES]
        listed = np.vstack([used.T[chosen], self.regrets.subsets[tries.ravel()]])
        owner = np.concatenate(
            [np.arange(len(chosen)), np.arange(len(free)).repeat(tries.shape[1])]
        )
        distinct, which = np.unique(listed, axis=0, return_inverse=True)
        offered = np.zeros((len(chosen), len(distinct)), dtype=bool)
        offered[owner, which.ravel()] = True

        model = self._part(chosen, distinct, offered, whole=False)
        rest = draft.copy()
        rest[:, chosen] = 0
        gain = max(self.search.effort("dive").absolute_gap, 1e-7 * before)
        effort = Effort(1, gain, 0, before - _cost(self.problem, rest) - gain, _NODES, "dive")
        values = self.search.run(model.program, effort, "cbc").values
        if values is None:
            return False
        rest[:, chosen] = model.read(values)
        if _cost(self.problem, rest) >= before:
            return False
        self.draft = rest
        self._round()
        return True

    def _doubt(self) -> Floats:
        """A random score, which is low for services whose second choice is nearly as good."""
        return (self.margin + self.typical_fee / 25) * self.random.exponential(
            size=len(self.margin)
        )

    def _choose_free(self, used: Mask) -> Ints:
        assert self.draft is not None
        paid = (self.price * self.draft).sum(axis=(0, 2))
        paid += (self.problem.activation.approx * used).sum(axis=0)
        waste = paid - self.regrets.least[self.of_service]
        score = self._doubt()
        blame = (waste + self.typical_fee / 70) * self.random.random(len(waste))
        score[np.argsort(-blame)[: _FREE // 3]] = -1
        return np.argsort(score)[:_FREE]

    def _with_flexible(self, free: Ints) -> Ints:
        """The free services, then those that can shift amounts without a new activation."""
        assert self.draft is not None
        divided = ((self.draft > 0).sum(axis=0) > 1).any(axis=1)
        several = active(self.draft).sum(axis=0) > 1
        score = self.random.random(len(divided)) - 2 * divided - several
        score[free] = np.arange(len(free)) - len(free) - 9
        size = max(_FLEXIBLE[self.regrets.classes.pooled], int(divided.sum()) + len(free))
        return np.argsort(score)[:size]

    def _room_for(self, chosen: Ints) -> tuple[Problem, Floats]:
        """Some of the services, and the room that the others leave them."""
        assert self.draft is not None
        part = self.problem.of_services(chosen)
        others = self.problem.approximate_load(self.draft) - part.approximate_load(
            self.draft[:, chosen]
        )
        return part, (self.problem.room - others).round(8) + 0.0

    def _part(
        self, chosen: Ints, listed: Mask, offered: Mask, whole: bool
    ) -> "compact.Compact | subsets.Subsets":
        part, room = self._room_for(chosen)
        room = np.maximum(room, 0)
        if self.regrets.classes.divisible and not whole:
            each = np.arange(len(chosen))
            alone = Classes(part, each, np.ones_like(each), np.zeros_like(each))
            return subsets.formulate(alone, listed, offered, room, whole=False)
        may, must = limits(listed, offered)
        return compact.formulate(part, room=room, may=may, must=must, whole=whole)

    def _round(self) -> None:
        """Offer the draft as a plan, after making its amounts whole."""
        assert self.draft is not None
        if self.search.offer(self.draft):
            return
        filled = greedy.allocate(self.problem, np.floor(self.draft + 1e-6).astype(np.int64))
        self.search.offer(filled)
        fractional = (np.abs(self.draft - self.draft.round()) > 1e-5).any(axis=(0, 2))
        chosen = self._with_flexible(np.flatnonzero(fractional))
        # Full links may leave no way to round in place, so keep the ways out that greedy took.
        ways = [active(a).T[chosen] for a in (self.draft, filled) if a is not None]
        offered = np.tile(np.eye(len(chosen), dtype=bool), len(ways))
        model = self._part(chosen, np.vstack(ways), offered, whole=True)
        effort = Effort(1, self.typical_fee / 20, nodes=30, style="branch")
        values = self.search.run(model.program, effort, "highs").values
        if values is not None:
            rounded = self.draft.copy()
            rounded[:, chosen] = model.read(values)
            self.search.offer(rounded)


def _cost(problem: Problem, amounts: Floats) -> float:
    units = (problem.unit_cost.approx * amounts).sum()
    return float(units + problem.activation.approx[active(amounts)].sum())
