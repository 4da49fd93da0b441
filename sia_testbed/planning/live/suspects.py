"""A link that has fallen silent may only be late, so it keeps what a plan without it would shed."""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from ...description.gateway import Gateway
from ...model import exact
from ...model.network import FLOW_KINDS, problem_of
from ...solver.solution import Solution
from ..plan import Plan, gateway_plan


def staying_whole(gateway: Gateway, plan: Plan, previous: Plan, suspects: list[int]) -> Gateway:
    """Without the services that may not be split, are on a suspect link, and of which `plan` has
    room for only a part: they stay where they are."""
    served, before = (each.allocation[:, :, :FLOW_KINDS] for each in (plan, previous))
    services = (
        replace(service, running=False)
        if not service.split
        and before[suspects, j].any()
        and 0 < served[:, j].sum() < before[:, j].sum()
        else service
        for j, service in enumerate(gateway.services)
    )
    return replace(gateway, services=tuple(services))


def with_the_rest(gateway: Gateway, plan: Plan, previous: Plan, suspects: list[int]) -> Plan:
    """`plan` does without the suspect links. The flows that it sheds, and `previous` carried,
    are put on those: first where they were."""
    allocation, before = plan.allocation.copy(), previous.allocation
    lost = (before.sum(axis=0) - allocation.sum(axis=0))[:, :FLOW_KINDS]
    for j, kind in np.argwhere(lost > 0).tolist():
        service = gateway.services[j]
        links = [i for i in suspects if service.allows(gateway.uplinks[i]) or before[i, j].any()]
        links.sort(key=lambda i: -before[i, j].sum())
        splits = not service.split and allocation[:, j].sum() > allocation[links[:1], j].sum()
        if not links or not service.running or splits:
            continue
        left = int(lost[j, kind])
        for i in links:
            allocation[i, j, kind] = min(left, before[i, j, kind])
            left -= int(allocation[i, j, kind])
        allocation[links[0], j, kind] += left
    if (allocation == plan.allocation).all():
        return plan
    cost = exact.cost(problem_of(gateway), allocation)
    solution = Solution(allocation, cost, Fraction(0), plan.solver, plan.seconds)
    return gateway_plan(gateway, solution, str(plan.policy))
