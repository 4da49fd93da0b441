"""What a policy would choose for a gateway, and whether another plan is as good.

Plans of equal cost can differ, so a plan of SIA's is weighed, and not compared flow by flow.
"""

from dataclasses import replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from ...description.gateway import Gateway
from ...errors import SiaError
from ...model import exact
from ...model.numbers import Ints
from ...planning import quotas
from ...planning.live.merit import Scales
from ...planning.plan import Plan, gateway_plan
from ...planning.planner import Planner
from ...planning.policies.user_policy import UserPolicy
from ...solver.solution import Solution
from ..readings.account import Claim
from .rule_of_thumb import fill_by_price

_SOLVER_SECONDS = 0.1  # a tenth of what the gateway gets, so it is never the judge that had luck


class Referee:
    def __init__(self, planner: Planner) -> None:
        seconds = min(planner.options.time_limit / 4, _SOLVER_SECONDS)
        # In this process HiGHS is quicker than CBC, and there may be many gateways to solve.
        options = replace(
            planner.options, time_limit=seconds, solver="highs", method="tuned", watch=None
        )
        self.planner = replace(planner, options=options, shed=True)
        self._cases: dict[object, _Case] = {}

    def prepare(self, gateway: Gateway) -> None:
        """Solve ahead of time. Only SIA takes any, and a user's function need not be called."""
        if self.planner.policy == "sia":
            self.plan(gateway)

    def plan(self, gateway: Gateway) -> Plan | None:
        """None if the policy has no answer."""
        return self._case(gateway).plan

    def objection(self, gateway: Gateway, claim: Claim) -> str | None:
        """What is wrong with a plan for that gateway, if anything. Its flows on dead links are
        taken as shed."""
        # A user's function may answer otherwise each time, and its answer is the policy.
        if isinstance(self.planner.policy, UserPolicy) and _key(claim.believed) == _key(gateway):
            return None
        case = self._case(gateway)
        if claim not in case.objections:
            case.objections[claim] = case.object_to(claim.plan.allocation)
        return case.objections[claim]

    def needless_excess(self, claim: Claim) -> str | None:
        """If a plan of SIA's exceeds a quota further than even its own estimates call for."""
        if self.planner.policy != "sia" or not any(u.quota for u in claim.believed.uplinks):
            return None
        return self._case(claim.believed).needless_excess(claim.plan.allocation)

    def _case(self, gateway: Gateway) -> "_Case":
        if (key := _key(gateway)) not in self._cases:
            self._cases[key] = _Case(replace(gateway, changes=()), self.planner)
        return self._cases[key]


def _key(gateway: Gateway) -> object:
    """All that can differ among a run's gateways, and that a plan depends on."""
    links = tuple((u.up, u.down, u.loss, u.delay, u.state == "up") for u in gateway.uplinks)
    return links, tuple((service.running, service.links) for service in gateway.services)


class _Case:
    def __init__(self, gateway: Gateway, planner: Planner) -> None:
        self._gateway, self._planner = gateway, planner
        self.objections: dict[Claim, str | None] = {}
        self._scales = Scales(gateway)
        self._problem = self._scales.problem
        self._lifted = quotas.lifted(gateway, self._problem)  # the scales weigh any excess

    @cached_property
    def plan(self) -> Plan | None:
        try:
            solved = self._planner.plan(self._gateway)
        except SiaError:
            solved = None
        if self._planner.policy != "sia":
            return solved
        simple = fill_by_price(self._gateway, self._problem, self._scales.held_back)
        if simple is None or not self._fits(simple):
            return solved
        if solved and not self._scales.shortcoming(solved.allocation, simple):
            return solved
        cost = exact.cost(self._problem, simple)
        return gateway_plan(self._gateway, Solution(simple, cost, Fraction(0), "greedy", 0), "sia")

    def needless_excess(self, allocation: Ints) -> str | None:
        allocation = self._carried(allocation)
        if not quotas.excess(self._gateway, self._problem, allocation).any() or not self.plan:
            return None
        return self._scales.needless_excess(allocation, self.plan.allocation)

    def object_to(self, allocation: Ints) -> str | None:
        allocation = self._carried(allocation)
        if self._planner.policy != "sia":
            same = not self.plan or (self.plan.allocation == allocation).all()
            return None if same else "is not the one that its policy makes"
        if not self._fits(allocation):
            return "asks more of a link than it has or allows"
        return self._scales.shortcoming(allocation, self.plan.allocation) if self.plan else None

    def _carried(self, allocation: Ints) -> Ints:
        alive = np.array([uplink.state == "up" for uplink in self._gateway.uplinks])
        return np.asarray(allocation * alive[:, None, None] * (self._problem.demand > 0))

    def _fits(self, allocation: Ints) -> bool:
        served = allocation.sum(axis=0)
        within = bool((served <= self._problem.demand).all())
        return within and exact.feasible(replace(self._lifted, demand=served), allocation)
