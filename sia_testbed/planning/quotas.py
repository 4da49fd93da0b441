"""A quota yields last, and only to make up for what the links have lost.

The traffic that is *due* is what the gateway would serve within its quotas if its links were
intact: so many Mbit/s of each priority. Flows that no live link can carry are not due, so no other
service spends a quota in their place. Once a link is dead or worse than declared, a plan

1. serves as much of the due traffic as it can, by priority,
2. exceeds the quotas by the fewest bytes, summed over the links,
3. and then has SIA's usual goals, in `policies.optimum`.

So a plan for intact links keeps its quotas. `policies.least_excess` searches by this rule,
`live.merit` weighs two plans by it, and `fallback_ranks` is for where there is no plan yet.
"""

import contextlib
from dataclasses import dataclass, replace

import numpy as np

from ..description.gateway import Gateway, Uplink
from ..errors import Infeasible, NoAnswer
from ..model import exact
from ..model.network import problem_of, quota_resource
from ..model.numbers import Floats, Ints
from ..model.problem import Problem
from ..solver import greedy, staged
from ..solver.clock import Clock
from ..solver.solution import Options, solve
from . import pairs

_ROUNDING = 1e-9  # of a capacity: a link that is exactly full must not seem to lack a hair


@dataclass(frozen=True)
class Due:
    units: Ints  # [service, kind], with pairs joined. Only the Mbit/s of each priority are unique
    proven: bool  # else more may be due than was found in time


def may_yield(gateway: Gateway) -> bool:
    """Whether a live link has a quota, and some link has lost something."""
    metered = any(uplink.quota and uplink.state == "up" for uplink in gateway.uplinks)
    return metered and any(uplink != uplink.intact() for uplink in gateway.uplinks)


def due(gateway: Gateway, options: Options, clock: Clock) -> Due:
    intact = replace(gateway, uplinks=tuple(map(Uplink.intact, gateway.uplinks)))
    problem = pairs.joined(intact, problem_of(intact))
    if any_plan(problem, options, clock.part(clock.left() / 2)) is not None:
        return Due(problem.demand, proven=True)
    priority = np.array([service.priority for service in gateway.services])
    worth = pairs.worth(gateway)

    def served(demand: Ints, clock: Clock) -> Due:
        best = staged.shed(replace(problem, demand=demand), worth, priority, None, options, clock)
        return Due(best.allocation.sum(axis=0), best.serves_the_most)

    # The most that each service could get now, had it the links to itself and no quota.
    alone = lifted(gateway, pairs.joined(gateway, problem_of(gateway))).most
    most = np.where(problem.single[:, None], alone.max(axis=0), alone.sum(axis=0))
    reachable = np.where(worth > 0, np.minimum(problem.demand, most), problem.demand)
    if (reachable == problem.demand).all():
        return served(problem.demand, clock)
    # Each priority is due the less of the two: the room of lost flows is not a lower priority's.
    of_all = served(problem.demand, clock.part(clock.left() / 2))
    of_reachable = served(reachable, clock)
    lost_mbit = ((of_all.units - of_reachable.units) * worth).sum(axis=1)
    has_lost = (priority[:, None] == priority) @ lost_mbit > 0  # [service]: of its whole priority
    units = np.where(has_lost[:, None], of_reachable.units, of_all.units)
    return Due(units, of_all.proven and of_reachable.proven)


def any_plan(
    problem: Problem, options: Options, clock: Clock, before: Ints | None = None
) -> Ints | None:
    """An allocation of the whole demand, if one is found in time."""
    allocation = greedy.allocate(problem)
    if allocation is not None and exact.feasible(problem, allocation):
        return allocation
    with contextlib.suppress(Infeasible, NoAnswer):
        return solve(problem, replace(options, gap=1), clock, before).allocation
    return None


def _resource(gateway: Gateway, problem: Problem) -> int | None:
    name = quota_resource(gateway)
    return problem.resources.index(name) if name else None


def usage(gateway: Gateway, problem: Problem) -> Floats:
    """[link, service, kind]: the mean Mbit/s that one unit takes of the link's quota."""
    found = np.zeros(problem.shape)
    for term, (kind, resource) in enumerate(problem.terms):
        if resource == _resource(gateway, problem):
            found[:, :, kind] = problem.usage.approx[:, :, term]
    return found


def limits(gateway: Gateway, problem: Problem) -> Floats:
    """[link]: the mean Mbit/s that its quota leaves to the services, or 0 without a quota."""
    resource = _resource(gateway, problem)
    if resource is None:
        return np.zeros(len(gateway.uplinks))
    return problem.capacity.approx[:, resource]


def excess(gateway: Gateway, problem: Problem, allocation: Ints) -> Floats:
    """[link]: the mean Mbit/s over its quota."""
    found, quota = np.zeros(len(gateway.uplinks)), _resource(gateway, problem)
    for (i, resource), amount in exact.overloads(problem, allocation).items():
        if resource == quota:
            found[i] = amount
    return found


def lifted(gateway: Gateway, problem: Problem) -> Problem:
    """With each quota as large as its link can carry."""
    resource = _resource(gateway, problem)
    for i, uplink in enumerate(gateway.uplinks):
        if uplink.quota and resource is not None:
            problem = problem.with_capacity(i, resource, uplink.up + uplink.down)
    return problem


def raised(gateway: Gateway, problem: Problem, allocation: Ints) -> Problem:
    """With each quota that the allocation exceeds raised to exactly what it takes."""
    quota = _resource(gateway, problem)
    for (i, resource), amount in exact.overloads(problem, allocation).items():
        if resource == quota:
            problem = problem.with_capacity(i, resource, problem.capacity.at(i, resource) + amount)
    return problem


def fallback_ranks(gateway: Gateway, problem: Problem, allocation: Ints, moving: Ints) -> Floats:
    """[link, service]: sort a service's fallback links by this, the lowest first.

    `moving` is [link, service, kind]: the units that would join `allocation` on that link. The rank
    is the excess that they would add to its quota, or infinite if the link would drop packets.
    A service that can exceed no quota has only zeros, and so keeps its usual order.
    """
    if (quota := _resource(gateway, problem)) is None:
        return np.zeros(problem.shape[:2])
    takes = np.zeros((*problem.shape[:2], len(problem.resources)))
    for term, (kind, resource) in enumerate(problem.terms):
        takes[:, :, resource] += problem.usage.approx[:, :, term] * moving[:, :, kind]
    room = problem.capacity.approx * (1 + _ROUNDING) - problem.approximate_load(allocation)
    short = np.maximum(takes - np.maximum(room, 0)[:, None], 0)  # [link, service, resource]
    added_excess = short[:, :, quota] * problem.allowed
    drops = np.delete(short, quota, axis=2).any(axis=2)
    can_exceed = added_excess.any(axis=0)
    return np.where(drops & can_exceed, np.inf, added_excess)
