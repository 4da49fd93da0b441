"""Goals met one after another: serve by priority, then at least cost, then move the least."""

import contextlib
import copy
from dataclasses import replace
from fractions import Fraction

import numpy as np

from ..errors import NoAnswer
from ..model import exact
from ..model.numbers import Floats, Ints
from ..model.problem import Problem
from . import greedy
from .clock import Clock
from .exact import wide_numbers
from .goal_program import GoalProgram
from .search import TOLERANCE
from .solution import Options, Solution


def steady(
    problem: Problem, solution: Solution, previous: Ints, options: Options, clock: Clock
) -> Solution:
    """Among the plans that cost no more than `solution`, one that moves the fewest units."""
    if not (previous * problem.permitted > solution.allocation).any():
        return solution
    stages = GoalProgram(problem, options.engines, clock)
    stages.best = solution.allocation
    stages.cost.limit(stages.program, stages.best)
    stages.stay_near(previous)
    cost = exact.cost(problem, stages.best)
    refuted = solution.bound > cost * (1 + TOLERANCE)
    bound = Fraction(0) if refuted else min(solution.bound, cost)
    return replace(solution, allocation=stages.best, cost=cost, bound=bound)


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

    The answer is no worse than a `known` plan.
    """
    stages = GoalProgram(problem, options.engines, clock)
    goals = [*stages.allow_shedding(worth, priority), stages.cost]
    stages.goals, engine, unlimited = list(goals), stages.engine, copy.deepcopy(stages.program)
    opinions = [[stages.minimise(goal) for goal in goals]]
    if previous is not None:
        stages.stay_near(previous)

    def met() -> list[bool]:
        """For each goal, whether the best plan meets the bound of every engine that was asked."""
        each = [list(map(stages.meets, goals, bounds)) for bounds in opinions]
        return list(np.all(each, axis=0).tolist())

    if known is not None:
        stages.offer(known)
    if not all(met()):  # the time may have been too short for a good plan, or for any
        for largest_first in (True, False):
            stages.offer(greedy.by_priority(problem, worth, priority, largest_first=largest_first))
    if all(met()[:-1]) and wide_numbers.found_in(problem):
        stages.program = unlimited
        stages.engine, style = wide_numbers.two_opinions()[engine == "highs"]
        opinions.append([0.0] * len(goals))
        with contextlib.suppress(NoAnswer):  # such numbers can crash CBC
            opinions[1] = [stages.minimise(goal, style) for goal in goals]
    if stages.best is None:
        raise NoAnswer(f"no plan was found in {clock.elapsed():.1f} s; raise --time-limit")

    *served, cheapest = met()
    cost = exact.cost(problem, stages.best)
    # Until the amounts served are proven the most, no bound on their cost means anything.
    least = cost if all(served) and cheapest else Fraction(0)
    return Solution(stages.best, cost, least, engine, clock.elapsed(), all(served))
