"""Lexicographic goal programming: each goal is minimised in turn, and then limits the later ones.

As in `search`, an engine only proposes. Each plan is checked and measured here, and is kept only if
it is no worse by the goals in their order. A goal is proven if that plan meets the engine's bound.
"""

import copy
import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from ..model import exact
from ..model.numbers import Floats, Ints
from ..model.problem import Problem
from .clock import Clock
from .engines import compact
from .engines.program import Effort, Program, Style
from .engines.running import run
from .search import TOLERANCE

_MOST_FOR_CBC = 400  # columns: each goal would build its model anew
_ROUNDING = 1e-11  # of a limit. Any more room, and an engine spends it on a ten-millionth of a flow
_FOR_COST = 0.7  # of the time that the earlier goals leave; the rest is for moving fewer flows
_BIT_A_SECOND = 1e-6  # in Mbit/s: overruns that differ by less are the same


@dataclass(frozen=True, eq=False)
class Goal:
    """A weighted sum of the program's columns, to be minimised. It is never negative."""

    columns: Ints
    weights: Floats
    value: Callable[[Ints], float | Fraction]  # of an allocation
    share: float  # of the time that is left when its turn comes
    step: float = 0  # the least difference between two values, if that is known
    # If the columns are the units that a priority does without: their values in an allocation.
    unserved: Callable[[Ints], Ints] | None = None

    def is_met(self, allocation: Ints, bound: float) -> bool:
        """A bound that is above the plan's value is false, and proves nothing."""
        value = float(self.value(allocation))
        return not value or abs(value - bound) <= max(TOLERANCE * value, self.step / 2)

    def limit(self, program: Program, allocation: Ints) -> None:
        """Let the program do no worse than this allocation."""
        if value := float(self.value(allocation)):
            scale = self.weights.max()
            row = program.constraints(-np.inf, value / scale * (1 + _ROUNDING))
            program.put(row, self.columns, self.weights / scale)
        else:
            program.upper[self.columns[self.weights > 0]] = 0


class GoalProgram:
    """One program, its `goals` in their order, and the `best` plan so far."""

    def __init__(self, problem: Problem, engines: tuple[str, ...], clock: Clock) -> None:
        self._problem, self._clock = problem, clock
        self._worth: Floats | None = None  # once shedding is allowed
        self._model = compact.formulate(problem)
        self.program, prices = self._model.program, self._model.program.cost.copy()
        self.engine = engines[-1 if len(prices) > _MOST_FOR_CBC else 0]
        cost, step = functools.partial(exact.cost, problem), float(problem.cost_step)
        self.cost = Goal(np.arange(len(prices)), prices, cost, _FOR_COST, step)
        self.goals = [self.cost]
        self.best: Ints | None = None

    def allow_shedding(self, worth: Floats, priority: Ints) -> list[Goal]:
        """A goal for each priority, from the highest: to shed the least `worth` [service, kind].

        A demand of no worth is a service's prerequisite: it is met whole, or the service is off.
        """
        self._worth = worth
        program, rows, demand = self.program, self._model.demand_rows, self._problem.demand
        j, kind = np.nonzero(demand * worth)
        columns = program.variables(0, demand[j, kind], integer=True)
        program.put(rows[j, kind], columns, 1)
        prerequisites = demand * (worth == 0)
        for service in np.flatnonzero(prerequisites.any(axis=1)):
            off, own = program.variables(0, 1, integer=True), j == service
            program.put(rows[service], off, prerequisites[service])
            ties = program.constraints(np.zeros(own.sum()), np.inf)
            program.put(ties, columns[own], 1)
            program.put(ties, off, -demand[service, kind[own]])

        def goal(level: int, share: float) -> Goal:
            on = priority[j] == level
            places = j[on], kind[on]

            def unserved(allocation: Ints) -> Ints:
                return np.asarray((demand - allocation.sum(axis=0))[places])

            def value(allocation: Ints) -> float:
                """Rounded, so that 0.1 + 0.2 ties with 0.3."""
                return float(f"{worth[places] @ unserved(allocation):.12g}")

            return Goal(columns[on], worth[places], value, share, unserved=unserved)

        levels = np.unique(priority[j])[::-1].tolist()
        return [goal(level, 1 / (len(levels) - done + 1)) for done, level in enumerate(levels)]

    def overrun(self, rows: Ints, mbit: Floats, limits: Floats, share: float) -> Goal:
        """A goal: the sum, over the rows, of max(0, mbit . units - limit).

        `rows` and `mbit` are [interface, service, kind]: where such a unit counts, and how much.
        """
        # Weights near 1, so that the engine's tolerance hides neither small flows nor large ones.
        sizes = np.abs(mbit[mbit != 0])
        scale = float(np.sqrt(sizes.min() * sizes.max())) if sizes.size else 1
        program, places = self.program, self._model.places
        over = program.variables(0, np.full(len(limits), np.inf), integer=False)
        added = program.constraints(-np.inf, limits / scale)
        program.put(added, over, -1)
        program.put(added[rows[places]], self._model.amounts, mbit[places] / scale)

        def value(allocation: Ints) -> float:
            """Rounded, so that 0.1 + 0.2 ties with 0.3."""
            sums = np.bincount(rows.ravel(), (mbit * allocation).ravel())
            return round(float(np.maximum(sums - limits, 0).sum()), 10)

        return Goal(over, np.full(len(over), scale), value, share, _BIT_A_SECOND)

    def offer(self, allocation: Ints) -> None:
        def rank(plan: Ints) -> list[float | Fraction]:
            return [goal.value(plan) for goal in self.goals]

        better = self.best is None or rank(allocation) <= rank(self.best)
        if better and self._is_valid(allocation):
            self.best = allocation

    def minimise(self, goal: Goal, style: Style = "full") -> float:
        """Returns the engine's bound. The goal then becomes a limit of the program."""

        def attempt(program: Program) -> tuple[float, bool]:
            effort = Effort(self._clock.left() * goal.share, style=style)
            outcome = run(program, effort, self._clock, self.engine)
            if outcome.values is not None:
                self.offer(np.rint(self._model.read(outcome.values)).astype(np.int64))
            return max(outcome.bound, 0), outcome.status != "stopped"

        program = self.program
        program.cost = np.zeros(len(program.cost))
        program.cost[goal.columns] = goal.weights
        bound, finished = (0, True) if self.meets(goal, 0) else attempt(program)
        if self.best is None:
            return bound
        if finished and not self.meets(goal, bound):
            # Within its tolerance, the engine may have given up a tiny flow of an earlier goal.
            pinned = copy.deepcopy(program)
            for earlier in self.goals[: self.goals.index(goal)]:
                if earlier.unserved:
                    pinned.upper[earlier.columns] = earlier.unserved(self.best)
            if (pinned.upper < program.upper).any():
                attempt(pinned)
        goal.limit(program, self.best)
        return bound

    def meets(self, goal: Goal, bound: float) -> bool:
        return self.best is not None and goal.is_met(self.best, bound)

    def stay_near(self, previous: Ints) -> None:
        """Minimise a last goal: the units that leave the interfaces that they are on."""
        places = self._model.places
        before = previous[places]
        on = before > 0
        moved = self.program.variables(0, before[on], integer=True)
        rows = self.program.constraints(before[on], np.inf)
        self.program.put(rows, moved, 1)
        self.program.put(rows, self._model.amounts[on], 1)

        def moves(allocation: Ints) -> float:
            return float(np.maximum(before - allocation[places], 0).sum())

        self.goals.append(Goal(moved, np.ones(len(moved)), moves, share=1, step=1))
        self.minimise(self.goals[-1])

    def _is_valid(self, allocation: Ints) -> bool:
        """Whether it fits, and serves no service that lacks a prerequisite."""
        if self._worth is None:
            return exact.feasible(self._problem, allocation)
        served, demand = allocation.sum(axis=0), self._problem.demand
        lacking = ((served < demand) & (self._worth == 0)).any(axis=1)
        return (
            bool((served <= demand).all())
            and not (served * self._worth)[lacking].any()
            and exact.feasible(replace(self._problem, demand=served), allocation)
        )
