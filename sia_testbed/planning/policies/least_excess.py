"""By how much a plan must exceed which quota. `planning.quotas` states the rule.

The problem has its pairs joined.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...description.gateway import Gateway
from ...model.numbers import Floats, Ints, Numbers
from ...model.problem import Problem
from ...solver import greedy
from ...solver.clock import Clock
from ...solver.goal_program import Goal, GoalProgram
from ...solver.solution import Options
from .. import pairs, quotas

_FOR_A_STEP = 0.5  # of the time that is left, so that no step starves the later ones
_PRICE_DIGITS = 6  # of a Mbit/s: whole bits a second keep the solver's exact numbers short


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
    stages = GoalProgram(quotas.lifted(gateway, problem), options.engines, clock)
    serving_all = stages.allow_shedding(worth, priority)
    serving_due = [
        _shortfall(stages, problem, worth * (priority == level)[:, None], due.units)
        for level in np.unique(priority)[::-1]
    ]
    links, limits = np.indices(problem.shape)[0], quotas.limits(gateway, problem)
    excess = stages.overrun(links, quotas.usage(gateway, problem), limits, _FOR_A_STEP)
    first, later = [*serving_due, excess], [*serving_all, stages.cost]
    stages.goals, stages.best = first + later, np.zeros(problem.shape, dtype=np.int64)
    for start in _first_plans(gateway, replace(problem, demand=due.units), options, step()):
        stages.offer(start)

    bounds = {goal: stages.minimise(goal) for goal in first}
    # With no excess, or all served and only one quota to exceed, the usual solve does the rest.
    all_served = (stages.best.sum(axis=0) == problem.demand).all()
    metered = sum(bool(uplink.quota) and uplink.state == "up" for uplink in gateway.uplinks)
    if excess.value(stages.best) and (metered > 1 or not all_served):
        bounds |= {goal: stages.minimise(goal) for goal in later}
        if before is not None:
            stages.stay_near(before)
    return Found(stages.best, due.proven and all(map(stages.meets, bounds, bounds.values())))


def _shortfall(stages: GoalProgram, problem: Problem, worth: Floats, wanted: Ints) -> Goal:
    """The Mbit/s by which a plan serves less `worth` than the `wanted` units have. That is the
    overrun of one row, with both sides negated: max(0, -served - -wanted)."""
    one_row, mbit = np.zeros(problem.shape, np.int64), np.broadcast_to(-worth, problem.shape)
    return stages.overrun(one_row, mbit, np.array([-(worth * wanted).sum()]), _FOR_A_STEP)


def _first_plans(gateway: Gateway, problem: Problem, options: Options, clock: Clock) -> list[Ints]:
    """To start from; the best of them stands if the time runs out. A unit's price is what it takes
    of a quota, so the links without one fill first."""
    prices = Numbers.of(quotas.usage(gateway, problem).round(_PRICE_DIGITS))
    free = Numbers.of([0]).spread(problem.activation.shape)
    priced = replace(problem, unit_cost=prices, activation=free)
    lifted, worth = quotas.lifted(gateway, priced), pairs.worth(gateway)

    served = quotas.any_plan(lifted, options, clock)
    if served is None:
        order = _ranks([(service.priority, -service.duty) for service in gateway.services])
        served = greedy.by_priority(lifted, worth, order, largest_first=True)
    # The same flows again. The busiest fill every link up to its quota, and the rest go over.
    demand, by_duty = served.sum(axis=0), _ranks([service.duty for service in gateway.services])
    within = greedy.by_priority(replace(priced, demand=demand), worth, by_duty, largest_first=True)
    again = greedy.allocate(replace(lifted, demand=demand), within)
    return [served] if again is None else [served, again]


def _ranks(keys: Sequence[Any]) -> Ints:
    """From 0 for the lowest key. Equal keys have one rank."""
    rank_of = {key: rank for rank, key in enumerate(sorted(set(keys)))}
    return np.array([rank_of[key] for key in keys])
