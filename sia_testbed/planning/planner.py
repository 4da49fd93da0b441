"""Plans for an instance or a gateway, under any policy."""

from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from ..choices import POLICIES
from ..description.gateway import DIRECTIONS, Gateway
from ..errors import BadInput, Infeasible, require_one_of
from ..model import exact
from ..model.network import FLOW_KINDS, problem_of
from ..model.problem import Problem
from ..solver import staged
from ..solver.program import Clock
from ..solver.solution import Options, Solution, solve
from . import infeasible, rivals
from .plan import Plan, gateway_plan, plan_of


@dataclass(frozen=True)
class Planner:
    options: Options
    policy: str = "sia"
    shed: bool = False

    def __post_init__(self) -> None:
        require_one_of("policy", self.policy, POLICIES)

    def plan(
        self, gateway: Gateway, previous: Plan | None = None, clock: Clock | None = None
    ) -> Plan:
        """`clock` may have been running since the gateway began to be read."""
        clock = clock or Clock(self.options.time_limit)
        problem = problem_of(gateway)
        if self.policy == "sia":
            solution = self._optimise(gateway, problem, previous, clock)
            solution = replace(solution, seconds=clock.elapsed())
            return gateway_plan(gateway, solution, self.policy, self.options.notices)
        allocation = rivals.allocate(self.policy, gateway, problem)
        cost = exact.cost(problem, allocation)
        solution = Solution(allocation, cost, Fraction(0), self.policy, clock.elapsed())
        status = "feasible" if exact.feasible(problem, allocation) else "infeasible"
        return replace(gateway_plan(gateway, solution, self.policy), status=status)

    def _optimise(
        self, gateway: Gateway, problem: Problem, previous: Plan | None, clock: Clock
    ) -> Solution:
        before = previous.allocation if previous else None
        # Leave part of the time for the goals that may follow.
        first = Clock(clock.left() * (0.8 if previous else 1))
        try:
            solution = solve(problem, self.options, first, before)
        except Infeasible:
            if not self.shed:
                raise infeasible.why(problem, self.options, gateway) from None
            worth = np.zeros(problem.demand.shape)
            worth[:, :FLOW_KINDS] = [[s.flow_rate(d) for d in DIRECTIONS] for s in gateway.services]
            priority = np.array([service.priority for service in gateway.services])
            return staged.shed(problem, worth, priority, before, self.options, clock)
        if before is None:
            return solution
        return staged.steady(problem, solution, before, self.options, clock)


def plan_instance(problem: Problem, planner: Planner, clock: Clock | None = None) -> Plan:
    if planner.shed or planner.policy != "sia":
        raise BadInput(
            "--shed and --policy work on flows, which an instance lacks; give a topology"
        )
    try:
        return plan_of(solve(problem, planner.options, clock), planner.options.notices)
    except Infeasible:
        raise infeasible.why(problem, planner.options) from None
