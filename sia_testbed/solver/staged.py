"""Goals met one after another: serve by priority, then at least cost, then move the least.

As in `search`, an engine only proposes. Each plan is checked and measured here, and is kept only if
it is no worse by the goals in their order. A goal is proven if that plan meets the engine's bound.
"""

import contextlib
import copy
import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from ..errors import NoAnswer
from ..model import exact
from ..model.numbers import Floats, Ints
from ..model.problem import Problem
from . import greedy
from .clock import Clock
from .engines import compact
from .engines.program import Effort, Program, Style
from .engines.running import run
from .exact import wide_numbers
from .search import TOLERANCE
from .solution import Options, Solution

_MOST_FOR_CBC = 400  # columns: each stage would build its model anew
_ROUNDING = 1e-11  # of a limit. Any more room, and an engine spends it on a ten-millionth of a flow
_FOR_COST = 0.7  # of the time that the priorities leave


@dataclass(frozen=True, eq=False)
class _Goal:
    """A weighted sum of the program's columns, to be minimised. It is never negative."""

    columns: Ints
    weights: Floats
    value: Callable[[Ints], float | Fraction]  # of an allocation
    share: float  # of the time that is left when its turn comes
    step: float = 0  # of which each value is a multiple, if that is known
    # If the columns are the units that a priority does without: their values in an allocation.
    unserved: Callable[[Ints], Ints] | None = None

    def is_met(self, allocation: Ints, bound: float) -> bool:
        """A bound that is above the plan's value is false, and proves nothing."""
        value = float(self.value(allocation))
        noise = TOLERANCE * value
        return not value or -noise <= value - bound <= max(noise, self.step / 2)

    def limit(self, program: Program, allocation: Ints) -> None:
        """Let the program do no worse than this allocation."""
        if value := float(self.value(allocation)):
            scale = self.weights.max()
            row = program.constraints(-np.inf, value / scale * (1 + _ROUNDING))
            program.put(row, self.columns, self.weights / scale)
        else:
            program.upper[self.columns[self.weights > 0]] = 0


class _Stages:
    """One program, its goals in their order, and the best plan so far."""

    def __init__(
        self, problem: Problem, options: Options, clock: Clock, valid: Callable[[Ints], bool]
    ) -> None:
        self._clock, self._valid = clock, valid
        self.model = compact.formulate(problem)
        self.program, prices = self.model.program, self.model.program.cost.copy()
        self.engine = options.engines[-1 if len(prices) > _MOST_FOR_CBC else 0]
        cost, step = functools.partial(exact.cost, problem), float(problem.cost_step)
        self.cost = _Goal(np.arange(len(prices)), prices, cost, _FOR_COST, step)
        self.goals = [self.cost]
        self.best: Ints | None = None

    def offer(self, allocation: Ints) -> None:
        def rank(plan: Ints) -> list[float | Fraction]:
            return [goal.value(plan) for goal in self.goals]

        if self._valid(allocation) and (self.best is None or rank(allocation) <= rank(self.best)):
            self.best = allocation

    def minimise(self, program: Program, goal: _Goal, engine: str, style: Style = "full") -> float:
        """Returns the engine's bound. The goal then becomes a limit of the program."""

        def attempt(program: Program) -> tuple[float, bool]:
            effort = Effort(self._clock.left() * goal.share, style=style)
            outcome = run(program, effort, self._clock, engine)
            if outcome.values is not None:
                self.offer(np.rint(self.model.read(outcome.values)).astype(np.int64))
            return max(outcome.bound, 0), outcome.status != "stopped"

        program.cost = np.zeros(len(program.cost))
        program.cost[goal.columns] = goal.weights
        bound, finished = attempt(program)
        if self.best is None:
            return bound
        if finished and not goal.is_met(self.best, bound):
            # Within its tolerance, the engine may have given up a tiny flow of an earlier goal.
            pinned = copy.deepcopy(program)
            for earlier in self.goals[: self.goals.index(goal)]:
                if earlier.unserved:
                    pinned.upper[earlier.columns] = earlier.unserved(self.best)
            if (pinned.upper < program.upper).any():
                attempt(pinned)
        goal.limit(program, self.best)
        return bound

    def stay_near(self, previous: Ints) -> None:
        """A last goal: to take the fewest units off the interfaces that they are on."""
        places = self.model.places
        before = previous[places]
        on = before > 0
        moved = self.program.variables(0, before[on], integer=True)
        rows = self.program.constraints(before[on], np.inf)
        self.program.put(rows, moved, 1)
        self.program.put(rows, self.model.amounts[on], 1)

        def moves(allocation: Ints) -> float:
            return float(np.maximum(before - allocation[places], 0).sum())

        self.goals.append(_Goal(moved, np.ones(len(moved)), moves, share=1, step=1))
        self.minimise(self.program, self.goals[-1], self.engine)


def steady(
    problem: Problem, solution: Solution, previous: Ints, options: Options, clock: Clock
) -> Solution:
    """Among the plans that cost no more than `solution`, one that moves the fewest units."""
    if not (previous * problem.permitted > solution.allocation).any():
        return solution
    stages = _Stages(problem, options, clock, lambda plan: exact.feasible(problem, plan))
    stages.best = solution.allocation
    stages.cost.limit(stages.program, stages.best)
    stages.stay_near(previous)
    cost = exact.cost(problem, stages.best)
    return replace(
        solution, allocation=stages.best, cost=cost, bound=_unless_refuted(solution.bound, cost)
    )


def shed(
    problem: Problem,
    worth: Floats,
    priority: Ints,
    previous: Ints | None,
    options: Options,
    clock: Clock,
    known: Ints | None = None,
) -> Solution:
    """Serve the most `worth` [service, kind] of each priority in turn, then pay the least.

    A demand of no worth is a service's prerequisite: it is met whole, or the service is off.
    The answer is no worse than a `known` plan.
    """
    stages = _Stages(problem, options, clock, lambda plan: _is_valid(problem, worth, plan))
    serving = _serving_goals(problem, worth, priority, stages.model)
    stages.goals, goals = [*serving, stages.cost], [*serving, stages.cost]
    unlimited = copy.deepcopy(stages.program)
    bounds = [stages.minimise(stages.program, goal, stages.engine) for goal in goals]
    if previous is not None:
        stages.stay_near(previous)

    def met(bounds: list[float]) -> list[bool]:
        best = stages.best
        return [best is not None and g.is_met(best, b) for g, b in zip(goals, bounds, strict=True)]

    if known is not None:
        stages.offer(known)
    if not all(met(bounds)):  # the time may have been too short for a good plan, or for any
        for largest_first in (True, False):
            stages.offer(greedy.by_priority(problem, worth, priority, largest_first=largest_first))
    opinions = [bounds]
    if all(met(bounds)[:-1]) and wide_numbers.found_in(problem):
        opinions.append([0.0] * len(goals))
        engine, style = wide_numbers.two_opinions()[stages.engine == "highs"]
        with contextlib.suppress(NoAnswer):  # such numbers can crash CBC
            opinions[1] = [stages.minimise(unlimited, goal, engine, style) for goal in goals]
    if stages.best is None:
        raise NoAnswer(f"no plan was found in {clock.elapsed():.1f} s; raise --time-limit")

    *served, cheapest = np.all([met(bounds) for bounds in opinions], axis=0).tolist()
    cost = exact.cost(problem, stages.best)
    # Until the amounts served are proven the most, no bound on their cost means anything.
    least = cost if all(served) and cheapest else Fraction(0)
    return Solution(stages.best, cost, least, stages.engine, clock.elapsed(), all(served))


def _serving_goals(
    problem: Problem, worth: Floats, priority: Ints, model: compact.Compact
) -> list[_Goal]:
    """Lets the model leave demand unserved. There is a goal for each priority, from the highest."""
    program, rows = model.program, model.demand_rows
    j, kind = np.nonzero(problem.demand * worth)
    columns = program.variables(0, problem.demand[j, kind], integer=True)
    program.put(rows[j, kind], columns, 1)
    prerequisites = problem.demand * (worth == 0)
    for service in np.flatnonzero(prerequisites.any(axis=1)):
        off, own = program.variables(0, 1, integer=True), j == service
        program.put(rows[service], off, prerequisites[service])
        ties = program.constraints(np.zeros(own.sum()), np.inf)
        program.put(ties, columns[own], 1)
        program.put(ties, off, -problem.demand[service, kind[own]])

    def goal(level: int, share: float) -> _Goal:
        on = priority[j] == level
        places = j[on], kind[on]

        def unserved(allocation: Ints) -> Ints:
            return np.asarray((problem.demand - allocation.sum(axis=0))[places])

        def value(allocation: Ints) -> float:
            """Rounded, so that 0.1 + 0.2 ties with 0.3."""
            return float(f"{worth[places] @ unserved(allocation):.12g}")

        return _Goal(columns[on], worth[places], value, share, unserved=unserved)

    levels = np.unique(priority[j])[::-1].tolist()
    return [goal(level, 1 / (len(levels) - done + 1)) for done, level in enumerate(levels)]


def _is_valid(problem: Problem, worth: Floats, allocation: Ints) -> bool:
    """Whether it fits, and serves no service that lacks a prerequisite."""
    served = allocation.sum(axis=0)
    lacking = ((served < problem.demand) & (worth == 0)).any(axis=1)
    return (
        bool((served <= problem.demand).all())
        and not (served * worth)[lacking].any()
        and exact.feasible(replace(problem, demand=served), allocation)
    )


def _unless_refuted(bound: Fraction, cost: Fraction) -> Fraction:
    return min(bound, cost) if bound <= cost * (1 + TOLERANCE) else Fraction(0)
