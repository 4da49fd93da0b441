"""SIA's own policy. Its goals come in turn: serve by priority, exceed the quotas least, let TCP
reach its rate, pay the least, and move the fewest flows."""

import contextlib
import math
from dataclasses import replace
from fractions import Fraction

import numpy as np

from ...description.gateway import Gateway
from ...errors import Infeasible, NoAnswer
from ...model import exact, tcp
from ...model.network import FLOW_KINDS
from ...model.numbers import Floats, Ints, Mask
from ...model.problem import Problem
from ...solver import greedy, staged
from ...solver.clock import Clock
from ...solver.solution import Options, Solution, solve
from .. import pairs, quotas
from ..subflows import SubflowLimits, parts_of_whole_flows
from . import least_excess

_SHORTFALL_STEPS = 10  # links on which a flow gets within a tenth as much are chosen by price
_FOR_SERVING_ALL = 0.5  # of the time, where no such plan is at hand and shedding may need the rest
_FOR_SUBFLOWS = 0.5  # of the time, kept for the search for their strictest limits
_FOR_QUOTAS = 0.7  # of the time, where they may have to yield: what follows starts from that plan
_STEADYING = 0.07  # of the time, kept for moving fewer flows


def optimise(
    gateway: Gateway,
    problem: Problem,
    options: Options,
    clock: Clock,
    *,
    shed: bool,
    before: Ints | None = None,
    avoid: Mask | None = None,
    known: Ints | None = None,
) -> Solution:
    """`avoid` is [link, service]: kept to if all is served that way. `known` is another
    policy's plan, than which the answer is no worse. Raises `Infeasible`."""
    # Behind NAT a service's two directions share connections, so they are planned as one kind.
    known = None if known is None else pairs.upward(gateway, known)
    problem = pairs.joined(gateway, problem)
    proven = True
    if quotas.may_yield(gateway):
        allowed = clock.part(clock.left() * _FOR_QUOTAS)
        found = least_excess.search(gateway, _fined(gateway, problem), options, allowed, before)
        known, proven = found.allocation, found.proven
        if quotas.excess(gateway, problem, known).any():
            demand = known.sum(axis=0) if shed else problem.demand
            problem = replace(quotas.raised(gateway, problem, known), demand=demand)
    best = _within_quotas(
        gateway, problem, options, clock, shed=shed, before=before, avoid=avoid, known=known
    )
    allocation = pairs.parted(gateway, best.allocation)
    return replace(best, allocation=allocation, serves_the_most=best.serves_the_most and proven)


def _within_quotas(
    gateway: Gateway,
    problem: Problem,
    options: Options,
    clock: Clock,
    *,
    shed: bool,
    before: Ints | None,
    avoid: Mask | None,
    known: Ints | None,
) -> Solution:
    slow, limits = too_slow(problem, _parts_reached(gateway)), SubflowLimits(gateway, problem)

    # First try to serve all without the links that are too slow, or that are to be avoided, and
    # with no subflow given more than it can carry.
    wishes = [slow | avoid[:, :, None]] if avoid is not None and avoid.any() else []
    for barred in [*wishes, *([slow] if slow.any() or limits.services else [])]:
        with contextlib.suppress(Infeasible, NoAnswer):
            narrowed = limits.imposed(replace(problem, permitted=problem.permitted & ~barred), 0)
            allowed = _time_to_serve_all(narrowed, clock, before) if shed else clock
            return _cheapest(narrowed, options, allowed, before, known)

    # Otherwise any link may be used, at a fine for each flow that it would hold back.
    fined, worth = _fined(gateway, problem), pairs.worth(gateway)
    options = options if fined is problem else replace(options, watch=None)
    serving = clock.part(clock.left() * (1 - _FOR_SUBFLOWS)) if limits.services else clock
    try:
        allowed = _time_to_serve_all(fined, serving, before) if shed else serving
        solution = _cheapest(fined, options, allowed, before, known)
    except (Infeasible, NoAnswer):  # on links that are just full, neither may be found in time
        if not shed:
            raise
        priority = np.array([service.priority for service in gateway.services])
        solution = staged.shed(fined, worth, priority, before, options, serving, known)
    solution = _within_limits(fined, limits, solution, options, clock, before)

    # A plan with no more fines than ours can save no more than the gap of the fined problem.
    cost = exact.cost(problem, solution.allocation)
    bound = max(solution.bound - (solution.cost - cost), Fraction(0))
    return replace(solution, cost=cost, bound=bound)


def _within_limits(
    problem: Problem,
    limits: SubflowLimits,
    unlimited: Solution,
    options: Options,
    clock: Clock,
    before: Ints | None,
) -> Solution:
    """The cheapest plan that serves as much, at the strictest step at which there is one."""
    served = replace(problem, demand=unlimited.allocation.sum(axis=0))
    allocation, proven = unlimited.allocation, unlimited.serves_the_most
    least, most = 0, limits.step_of(allocation)
    while least < most:
        step = (least + most) // 2
        any_plan = replace(options, gap=1, watch=None)
        try:
            found = solve(limits.imposed(served, step), any_plan, clock.part(clock.left() / 2))
            allocation, most = found.allocation, limits.step_of(found.allocation)
        except (Infeasible, NoAnswer) as error:
            least, proven = step + 1, proven and isinstance(error, Infeasible)
    best = unlimited
    if allocation is not unlimited.allocation:
        best = _cheapest(limits.imposed(served, most), options, clock, before, allocation)
    return replace(best, serves_the_most=proven)


def _parts_reached(gateway: Gateway) -> Floats:
    """[link, service, kind]: of its rate. A pair of flows is as slow as its slower one."""
    parts, both = parts_of_whole_flows(gateway), pairs.two_way(gateway)
    parts[:, both, 0] = parts[:, both, :FLOW_KINDS].min(axis=2)
    return parts


def too_slow(problem: Problem, parts: Floats) -> Mask:
    """[link, service, kind]: where a flow could go, but would not reach its rate."""
    return (parts < tcp.REACHED) & problem.permitted & (problem.demand > 0)


def _time_to_serve_all(problem: Problem, clock: Clock, before: Ints | None) -> Clock:
    """All of it if a quick plan shows that everything fits."""
    starts = [None] if before is None else [greedy.what_fits(problem, before), None]
    fits = any(greedy.allocate(problem, start) is not None for start in starts)
    return clock if fits else clock.part(clock.left() * _FOR_SERVING_ALL)


def _cheapest(
    problem: Problem, options: Options, clock: Clock, before: Ints | None, known: Ints | None
) -> Solution:
    if before is None:
        return solve(problem, options, clock, known=known)
    solution = solve(problem, options, clock.part(clock.left() * (1 - _STEADYING)), before, known)
    return staged.steady(problem, solution, before, options, clock)


def _fined(gateway: Gateway, problem: Problem) -> Problem:
    """With a fine on each flow's shortfall, whose least step outweighs any cost."""
    parts = _parts_reached(gateway)
    if not (slow := too_slow(problem, parts)).any():
        return problem
    shortfall = np.ceil((1 - parts) * _SHORTFALL_STEPS) * slow * pairs.worth(gateway)
    dearest = (problem.unit_cost.approx.max(axis=0) * problem.demand).sum()
    fine = Fraction(math.ceil(dearest + problem.activation.approx.sum()) + 1)
    steps = np.ceil(shortfall / shortfall.max() * 100).astype(np.int64)
    return replace(problem, unit_cost=problem.unit_cost.plus_whole(steps, fine))
