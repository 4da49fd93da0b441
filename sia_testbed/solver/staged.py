"""Goals met one after another: serve by priority, then at least cost, then move the least."""

import copy
from dataclasses import replace
from fractions import Fraction

from ..errors import NoAnswer
from ..model import exact
from ..model.numbers import Floats, Ints
from ..model.problem import Problem
from . import greedy
from .clock import Clock
from .exact import wide_numbers
from .goal_program import Goal, GoalProgram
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
    serving = stages.allow_shedding(worth, priority)
    goals = [*serving, stages.cost]
    stages.goals, engine, unlimited = list(goals), stages.engine, copy.deepcopy(stages.program)
    bounds = [(goal, stages.minimise(goal)) for goal in goals]
    if previous is not None:
        stages.stay_near(previous)

    def proven(wanted: list[Goal]) -> bool:
        """Whether the best plan meets every engine's bound on these goals."""
        return all(stages.meets(goal, bound) for goal, bound in bounds if goal in wanted)

    if known is not None:
        stages.offer(known)
    if not proven(goals):  # the time may have been too short for a good plan, or for any
        for largest_first in (True, False):
            stages.offer(greedy.by_priority(problem, worth, priority, largest_first=largest_first))
    if proven(serving) and wide_numbers.found_in(problem):  # these need a second opinion
        by_highs, by_another = wide_numbers.two_opinions()
        stages.program = unlimited
        stages.engine, style = by_another if engine == "highs" else by_highs
        try:
            bounds += [(goal, stages.minimise(goal, style)) for goal in goals]
        except NoAnswer:  # such numbers can crash CBC, which then has only the trivial bound
            bounds += [(goal, 0) for goal in goals]
    if stages.best is None:
        raise NoAnswer(f"no plan was found in {clock.elapsed():.1f} s; raise --time-limit")

    cost = exact.cost(problem, stages.best)
    # Until the amounts served are proven the most, no bound on their cost means anything.
    least = cost if proven(goals) else Fraction(0)
    return Solution(stages.best, cost, least, engine, clock.elapsed(), proven(serving))
