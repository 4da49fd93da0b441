"""Goals met one after another: serve by priority, then at least cost, then move the least."""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from ..errors import NoAnswer
from ..model import exact
from ..model.numbers import Floats, Ints
from ..model.problem import Problem
from . import greedy
from .clock import Clock
from .engines import compact
from .engines.program import Effort, Outcome
from .engines.running import run
from .solution import Options, Solution

_MOST_FOR_CBC = 400  # columns: each stage would build its model anew


class _Stages:
    """One program; each goal, once met, becomes a constraint on the next."""

    def __init__(self, problem: Problem, options: Options, clock: Clock) -> None:
        self.problem, self.options, self.clock = problem, options, clock
        self.model = compact.formulate(problem)
        self.program = self.model.program
        self.engine = options.engines[-1 if len(self.program.cost) > _MOST_FOR_CBC else 0]
        self.paid = np.arange(len(self.program.cost))
        self.prices = self.program.cost.copy()
        self.allocation: Ints | None = None
        self.proven = True

    def minimise(self, columns: Ints, weights: Floats, share_of_time: float) -> Outcome:
        self.program.cost = np.zeros(len(self.program.cost))
        self.program.cost[columns] = weights
        effort = Effort(self.clock.left() * share_of_time)
        outcome = run(self.program, effort, self.clock, self.engine)
        if outcome.values is None:
            self.proven = False
            return outcome
        allocation = np.rint(self.model.read(outcome.values)).astype(np.int64)
        fits = exact.feasible(replace(self.problem, demand=allocation.sum(axis=0)), allocation)
        self.proven &= fits and outcome.status == "finished"
        if fits:
            self.allocation = allocation
            self.keep(columns, weights, float(weights @ outcome.values[columns].round()))
        return outcome

    def keep(self, columns: Ints, weights: Floats, value: float) -> None:
        scale = np.abs(weights).max(initial=0) or 1
        row = self.program.constraints(-np.inf, value / scale * (1 + 1e-9) + 1e-7)
        self.program.put(row, columns, weights / scale)

    def stay_near(self, previous: Ints) -> None:
        """Take the fewest units off the interfaces that they are on."""
        before = previous[self.model.places]
        on = before > 0
        moved = self.program.variables(0, before[on], integer=True)
        rows = self.program.constraints(before[on], np.inf)
        self.program.put(rows, moved, 1)
        self.program.put(rows, self.model.amounts[on], 1)
        self.minimise(moved, np.ones(len(moved)), 1)


def steady(
    problem: Problem, solution: Solution, previous: Ints, options: Options, clock: Clock
) -> Solution:
    """Among the plans that cost no more than `solution`, one that moves the fewest units."""
    if not (previous * problem.permitted > solution.allocation).any():
        return solution
    stages = _Stages(problem, options, clock)
    stages.keep(stages.paid, stages.prices, float(solution.cost))
    stages.stay_near(previous)
    if (
        stages.allocation is None
        or (cost := exact.cost(problem, stages.allocation)) > solution.cost
    ):
        return solution
    return replace(solution, allocation=stages.allocation, cost=cost)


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
    stages = _Stages(problem, options, clock)
    program, rows = stages.program, stages.model.demand_rows
    j, kind = np.nonzero(problem.demand * worth)
    unserved = program.variables(0, problem.demand[j, kind], integer=True)
    program.put(rows[j, kind], unserved, 1)
    prerequisites = problem.demand * (worth == 0)
    for service in np.flatnonzero(prerequisites.any(axis=1)):
        off, own = program.variables(0, 1, integer=True), j == service
        program.put(rows[service], off, prerequisites[service])
        ties = program.constraints(np.zeros(own.sum()), np.inf)
        program.put(ties, unserved[own], 1)
        program.put(ties, off, -problem.demand[service, kind[own]])

    levels = np.unique(priority[j])[::-1]
    for done, level in enumerate(levels):
        on = priority[j] == level
        stages.minimise(unserved[on], worth[j, kind][on], 1 / (len(levels) - done + 1))
    bound = stages.minimise(stages.paid, stages.prices, 0.7).bound
    proven = stages.proven
    if previous is not None:
        stages.stay_near(previous)
    if not proven:  # the time may have been too short for a good plan, or for any

        def goals(allocation: Ints) -> tuple[list[float], Fraction]:
            amounts = (allocation.sum(axis=0) * worth).sum(axis=1)
            served = [round(float(amounts[priority == level].sum()), 9) for level in levels]
            return served, -exact.cost(problem, allocation)

        others = [
            greedy.by_priority(problem, worth, priority, largest_first=largest_first)
            for largest_first in (True, False)
        ]
        if known is not None and not _lacks_a_prerequisite(problem, worth, known):
            others.append(known)
        for other in others:
            if exact.feasible(replace(problem, demand=other.sum(axis=0)), other):
                found = [each for each in (stages.allocation, other) if each is not None]
                stages.allocation = max(found, key=goals)
    if stages.allocation is None:
        raise NoAnswer(f"no plan was found in {clock.elapsed():.1f} s; raise --time-limit")
    cost = exact.cost(problem, stages.allocation)
    # Until the amounts served are proven the most, no bound on their cost means anything.
    least = cost if proven and float(cost) <= bound * (1 + 1e-6) + 1e-9 else Fraction(0)
    return Solution(stages.allocation, cost, least, stages.engine, clock.elapsed(), proven)


def _lacks_a_prerequisite(problem: Problem, worth: Floats, allocation: Ints) -> bool:
    served = allocation.sum(axis=0)
    lacking = ((served < problem.demand) & (worth == 0)).any(axis=1)
    return bool((served * worth)[lacking].any())
