"""By how much a plan must exceed which quota. `planning.quotas` states the rule.

This is goal programming: each goal is minimised in turn, and then constrains the later ones. The
problem has its pairs joined.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...description.gateway import Gateway
from ...model import exact
from ...model.numbers import Floats, Ints, Numbers
from ...model.problem import Problem
from ...solver import greedy
from ...solver.clock import Clock
from ...solver.engines import compact
from ...solver.engines.program import Effort
from ...solver.engines.running import run
from ...solver.solution import Options
from .. import pairs, quotas

_FOR_A_STEP = 0.5  # of the time that is left, so that no step starves the later ones
_PRICE_DIGITS = 6  # of a Mbit/s: whole bits a second keep the solver's exact numbers short
_SAME = 1e-9  # relative: more than sums of floats stray
_SLACK = 1e-7  # of a unit's weight: the engines' own feasibility tolerance


@dataclass(frozen=True)
class Found:
    allocation: Ints
    proven: bool


def search(
    gateway: Gateway, problem: Problem, options: Options, clock: Clock, before: Ints | None
) -> Found:
    """A plan that serves the due traffic with the least excess. Where several do, and they differ
    in what they serve or in which quota they exceed, the cheapest with the fewest moves."""
    # HiGHS where it is allowed: there are several small solves, and CBC is slow to start.
    options = replace(options, solver=options.engines[-1], method="tuned", watch=None)

    def step() -> Clock:
        return clock.part(clock.left() * _FOR_A_STEP)

    if (within := quotas.any_plan(problem, options, step(), before)) is not None:
        return Found(within, proven=True)
    if before is not None and (before.sum(axis=0) >= problem.demand).all():
        due = quotas.Due(problem.demand, proven=True)
    else:
        due = quotas.due(gateway, options, step())

    worth = pairs.worth(gateway)
    priority = np.array([service.priority for service in gateway.services])
    levels = [worth * (priority == level)[:, None] for level in np.unique(priority)[::-1]]
    serving_due = [_shortfall(problem, level, due.units) for level in levels]
    links = np.indices(problem.shape)[0]
    excess = _Overrun(links, quotas.usage(gateway, problem), quotas.limits(gateway, problem))

    goals = _GoalProgram(quotas.lifted(gateway, problem), worth, options.engines[-1])
    starts = _first_plans(gateway, replace(problem, demand=due.units), options, step())
    goals.start_from(starts, [*serving_due, excess])
    for goal in (*serving_due, excess):
        goals.meet(goal, step())
    # With no excess, or all served and only one quota to exceed, the usual solve does the rest.
    all_served = (goals.allocation.sum(axis=0) == problem.demand).all()
    metered = sum(bool(uplink.quota) and uplink.state == "up" for uplink in gateway.uplinks)
    if excess.of(goals.allocation) and (metered > 1 or not all_served):
        for level in levels if (due.units < problem.demand).any() else ():
            goals.meet(_shortfall(problem, level, problem.demand), step())
        goals.pay_the_least(step())
        if before is not None:
            goals.meet(_moves(pairs.upward(gateway, before) * problem.permitted), clock)
    return Found(goals.allocation, goals.proven and due.proven)


def _first_plans(gateway: Gateway, problem: Problem, options: Options, clock: Clock) -> list[Ints]:
    """To start from; the best of them stands if the time runs out. A unit's price is what it takes
    of a quota, so the links without one fill first."""
    prices = Numbers.of(quotas.usage(gateway, problem).round(_PRICE_DIGITS))
    free = Numbers.of([0]).spread(problem.activation.shape)
    within = replace(problem, unit_cost=prices, activation=free)
    lifted, worth = quotas.lifted(gateway, within), pairs.worth(gateway)
    busy = np.unique([float(s.duty) for s in gateway.services], return_inverse=True)[1]

    served = quotas.any_plan(lifted, options, clock)
    if served is None:  # by priority, and within one the least duty first
        order = np.array([s.priority for s in gateway.services]) * len(busy) - busy
        served = greedy.by_priority(lifted, worth, order, largest_first=True)
    # The same flows again. The busiest fill every link up to its quota, and the rest go over.
    within, lifted = (replace(each, demand=served.sum(axis=0)) for each in (within, lifted))
    again = greedy.allocate(lifted, greedy.by_priority(within, worth, busy, largest_first=True))
    return [served] if again is None else [served, again]


@dataclass(frozen=True)
class _Overrun:
    """A goal: to minimise the sum, over its rows, of max(0, weights . units - limit)."""

    rows: Ints  # [link, service, kind]: the row in which such units count
    weights: Floats  # [link, service, kind]
    limits: Floats  # [row]

    def of(self, allocation: Ints) -> float:
        sums = np.bincount(self.rows.ravel(), (self.weights * allocation).ravel())
        over = sums - self.limits
        return float(over[over > np.abs(self.limits) * _SAME].sum())


def _shortfall(problem: Problem, worth: Floats, wanted: Ints) -> _Overrun:
    """The Mbit/s by which a plan serves less `worth` than the `wanted` units have."""
    weights = np.broadcast_to(-worth, problem.shape)
    return _Overrun(np.zeros(problem.shape, np.int64), weights, np.array([-(worth * wanted).sum()]))


def _moves(before: Ints) -> _Overrun:
    """The units that leave their links. Row 0 is for the places that had none."""
    held = before > 0
    rows = np.where(held, np.cumsum(held).reshape(held.shape), 0)
    return _Overrun(rows, -held.astype(float), -np.append(0.0, before[held]))


class _GoalProgram:
    """A program in which any flow may be shed, and the best allocation for the goals so far."""

    def __init__(self, problem: Problem, worth: Floats, engine: str) -> None:
        self.problem, self._engine = problem, engine
        self._model = compact.formulate(problem)
        self._program, rows = self._model.program, self._model.demand_rows
        self._prices = self._program.cost.copy()
        self._program.low[rows[worth > 0]] = 0
        # A demand of no worth is a prerequisite: it is met whole, or its service is off.
        for j in np.flatnonzero((problem.demand * (worth == 0)).any(axis=1)):
            off = self._program.variables(0, 1, integer=True)
            self._program.put(rows[j], off, problem.demand[j])
        self._met: list[Callable[[Ints], float]] = []
        self.allocation = np.zeros(problem.shape, dtype=np.int64)
        self.proven = True

    def start_from(self, allocations: list[Ints], goals: list[_Overrun]) -> None:
        sound = [self.allocation, *filter(self._fits, allocations)]
        self.allocation = min(sound, key=lambda each: [round(g.of(each), 9) for g in goals])

    def meet(self, goal: _Overrun, clock: Clock) -> None:
        program, places = self._program, self._model.places
        # Weights near 1, so that the engine's tolerance hides neither small flows nor large ones.
        sizes = np.abs(goal.weights[goal.weights != 0])
        scale = float(np.sqrt(sizes.min() * sizes.max())) if sizes.size else 1
        over = program.variables(0, np.full(len(goal.limits), np.inf), integer=False)
        rows = program.constraints(-np.inf, goal.limits / scale)
        program.put(rows, over, -1)
        program.put(rows[goal.rows[places]], self._model.amounts, goal.weights[places] / scale)
        self._minimise(over, np.ones(len(over)), lambda each: goal.of(each) / scale, clock)

    def pay_the_least(self, clock: Clock) -> None:
        scale = float(self._prices.max(initial=0)) or 1

        def cost(allocation: Ints) -> float:
            return float(exact.cost(self.problem, allocation)) / scale

        self._minimise(np.arange(len(self._prices)), self._prices / scale, cost, clock)

    def _minimise(
        self, columns: Ints, weights: Floats, value: Callable[[Ints], float], clock: Clock
    ) -> None:
        program = self._program
        if value(self.allocation) > 0:
            program.cost = np.zeros(len(program.cost))
            program.cost[columns] = weights
            outcome = run(program, Effort(clock.left()), clock, self._engine)
            taken = outcome.values is not None and self._offer(outcome.values, value)
            self.proven &= taken and outcome.status == "finished"
        self._met.append(value)
        program.put(
            program.constraints(-np.inf, _or_less(value(self.allocation))), columns, weights
        )

    def _offer(self, values: Floats, value: Callable[[Ints], float]) -> bool:
        """Keep an engine's answer if it is better; false if it is unsound."""
        allocation = np.rint(self._model.read(values)).astype(np.int64)
        worse = any(met(allocation) > _or_less(met(self.allocation)) for met in self._met)
        if worse or not self._fits(allocation):
            return False
        self.allocation = min(self.allocation, allocation, key=value)
        return True

    def _fits(self, allocation: Ints) -> bool:
        return exact.feasible(replace(self.problem, demand=allocation.sum(axis=0)), allocation)


def _or_less(value: float) -> float:
    """The limit for a goal that has reached this value."""
    return value * (1 + _SAME) + _SLACK
