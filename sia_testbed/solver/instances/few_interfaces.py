"""An instance whose subsets of interfaces can be listed: price them, improve, and prove."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ...model.numbers import Mask
from ..engines import compact
from ..exact import proof
from ..floor.floor_method import Floor
from ..search import Search
from . import subsets
from .classes import Classes
from .regret import Regrets, limits, regrets

if TYPE_CHECKING:
    from .improving import Improver

DIRECT_CHOICES = 400  # classes x subsets up to which proving at once beats preparing
# Parts of the time that is left:
_FOR_PRICES, _FOR_THE_FLOOR = 0.5, 0.5
_FIRST_PROOF_PART, _PROOF_PART = 0.7, 0.9
_FIRST_NODES = 200  # enough for a good plan
# Steps of improving that do not pay, before a proof is tried. The fewer classes, the sooner it is.
_EASY_CLASSES, _LEAST_PATIENCE, _PATIENCE = 8, 3, 40
_LAST_PATIENCE = 1_000  # once a proof has stalled
_ROUNDING = 1e-7  # of the bound
_PROVABLE_CLASSES = 40
_PROVABLE_CHOICES = 20_000
_QUICK_CAPACITIES = 24  # with more, column generation takes a second or longer
_FLOOR_AMOUNTS = 400  # with fewer, a proof comes sooner than the floor's plans
_WIDE_GAP = 0.01  # which tells of interfaces too small for their services: the floor minds that


def solve(search: Search, classes: Classes, pure: Mask, every: Mask | None, floor: Floor) -> None:
    """`pure` are the subsets no larger than the kinds; `every` is all, if they are few enough."""
    from .column_generation import find  # these need HiGHS, which is slow to import
    from .improving import Improver

    if search.problem.room.size > _QUICK_CAPACITIES:
        floor.cool(search.clock)
        floor.round(search.clock)
    if search.over:
        return
    found = find(classes, pure, search.clock, search.clock.left() * _FOR_PRICES, floor.prices)
    if search.cost is None and found.routes is None:
        prove(search, classes, every)
        return
    search.raise_bound(found.bound)
    if search.over:
        return

    table = regrets(classes, pure if every is None else every, found.of_capacity)
    choices = _Choices(search, table, found.bound, every)
    if choices.few and classes.divisible and every is not None:
        _prove_from_the_nearly_free(search, choices)
    improver = Improver(search, table)
    if not search.over:
        improver.start(found.routes)
    if _floor_helps(search, floor) and search.allocation is not None:
        improver.draft = search.allocation.astype(float)
    _improve_and_prove(search, choices, improver)


@dataclass(frozen=True)
class _Choices:
    """Each class's subsets, with what they waste beyond a bound."""

    search: Search
    table: Regrets
    bound: float
    every: Mask | None

    @property
    def few(self) -> bool:
        return len(self.table.classes.count) <= _PROVABLE_CLASSES

    def still_open(self) -> Mask:
        """[class, subset]: those that a better plan could make."""
        gap = self.search.cutoff - self.bound
        return self.table.regret <= gap + _ROUNDING * abs(self.bound)

    def prove(self, seconds: float) -> None:
        offered = None if self.every is None else self.still_open()
        prove(self.search, self.table.classes, self.every, offered, seconds)


def _prove_from_the_nearly_free(search: Search, choices: _Choices) -> None:
    """Those choices give a good plan at once, and that rules most of the rest out."""
    table, problem = choices.table, search.problem
    near = table.regret <= problem.activation.approx.max()
    model = subsets.formulate(table.classes, table.subsets, near, problem.room, whole=False)
    values = search.run(model.program, search.effort("branch", nodes=_FIRST_NODES), "cbc").values
    search.offer(None if values is None else model.read(values))
    if not search.over:
        choices.prove(search.clock.left() * _FIRST_PROOF_PART)


def _floor_helps(search: Search, floor: Floor) -> bool:
    """Gives it a turn if the gap is wide. True if it found a better plan."""
    if search.open_gap <= _WIDE_GAP or math.prod(search.problem.shape) <= _FLOOR_AMOUNTS:
        return False
    before, turn = search.cost, search.clock.part(search.clock.left() * _FOR_THE_FLOOR)
    floor.cool(turn)
    floor.round(turn)
    floor.improve(turn, patience=1)
    return search.cost != before


def _improve_and_prove(search: Search, choices: _Choices, improver: "Improver") -> None:
    classes = len(choices.table.classes.count)
    patience = max(classes - _EASY_CLASSES, _LEAST_PATIENCE) if choices.few else _PATIENCE
    while not search.over:
        idle = 0
        while improver.draft is not None and idle < patience and not search.over:
            idle = 0 if improver.step() else idle + 1
        provable = choices.few or choices.still_open().sum() <= _PROVABLE_CHOICES
        if (provable or search.cost is None or improver.draft is None) and not search.over:
            # Should the proof stall, what remains goes to improving the best plan that it found.
            left = search.clock.left()
            choices.prove(left * _PROOF_PART if search.cost is not None and left > 1 else left)
            if search.allocation is None:
                return
            improver.draft, patience = search.allocation.astype(float), _LAST_PATIENCE


def prove(
    search: Search,
    classes: Classes,
    every: Mask | None,
    offered: Mask | None = None,
    seconds: float = math.inf,
) -> None:
    """Solve exactly. `offered` must keep every choice that a plan cheaper than ours could make."""
    problem, whole = search.problem, not classes.divisible
    model: compact.Compact | subsets.Subsets
    if every is None:
        if search.clock.left():
            proof.prove(search, compact.formulate(problem, whole=whole), "full", seconds)
        return
    # Subsets branch better than ACT does, once regret has thinned them and services are many.
    sifted = offered is not None and offered.sum() <= DIRECT_CHOICES and problem.shape[1] > 12
    offered = np.ones((len(classes.count), len(every)), dtype=bool) if offered is None else offered
    if classes.pooled or classes.count.max() > 2 or sifted:
        model = subsets.formulate(classes, every, offered, problem.room, whole=whole)
    else:
        may, must = (m[:, classes.of_service] for m in limits(every, offered))
        model = compact.formulate(problem, may=may, must=must)
    proof.prove(search, model, "branch", seconds)
