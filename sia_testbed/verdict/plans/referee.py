"""What a policy would choose for a gateway, and whether another plan is as good.

Plans of equal cost can differ, so a plan of SIA's is weighed, and not compared flow by flow.
A plan is an allocation here, which is [link, service, kind].
"""

import hashlib
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...description.gateway import Gateway
from ...errors import SiaError
from ...model import exact
from ...model.numbers import Floats, Ints
from ...planning import quotas
from ...planning.live.merit import Scales
from ...planning.planner import Planner, Policy
from ...solver.solution import Options
from .greedy import fill_by_price

_SOLVER_SECONDS = 0.1  # a tenth of what the gateway gets, so it is never the judge that had luck


class Referee:
    """It asks the policy only what is not among the `answers`, and adds that to them. A policy of
    None is a user's own, of which a stored run has nothing but those."""

    def __init__(
        self, policy: str | Policy | None, answers: dict[str, Floats], time_limit: float = np.inf
    ) -> None:
        self._policy, self._answers = policy, answers
        # In this process HiGHS is quicker than CBC, and there may be many gateways to solve.
        self._options = Options("highs", time_limit=min(time_limit / 4, _SOLVER_SECONDS))
        self._known_scales: dict[str, Scales] = {}
        self._objections: dict[tuple[str, bytes], str | None] = {}

    def of_sia(self) -> "Referee":
        return self if self._policy == "sia" else Referee("sia", self._answers)

    def prepare(self, gateway: Gateway) -> None:
        """Solve ahead of time. Only SIA takes any, and a user's function need not be called."""
        if self._policy == "sia":
            self.plan(gateway)

    def plan(self, gateway: Gateway) -> Ints | None:
        """None if the policy has no answer."""
        question = "sia" if self._policy == "sia" else "policy"
        found = self._answer(f"{question} {state_of(gateway)}", lambda: self._solve(gateway))
        return found.astype(np.int64) if found.size else None

    def objection(self, gateway: Gateway, plan: Ints) -> str | None:
        """What is wrong with a plan, if anything. Its flows on dead links are taken as shed."""
        if (key := (state_of(gateway), plan.tobytes())) not in self._objections:
            self._objections[key] = self._weigh(gateway, self._carried(gateway, plan))
        return self._objections[key]

    def objection_to_its_aims(self, believed: Gateway, plan: Ints) -> str | None:
        """The same under --adapt, where a plan may pay more to keep off an unsteady link. By its
        own estimates it must still shed no more, and exceed the quotas no further, than need be."""
        if self._policy != "sia":
            return None
        scales, plan = self._scales(believed), self._carried(believed, plan)
        sheds = (plan.sum(axis=0) < scales.problem.demand).any()
        if not sheds and not quotas.excess(believed, scales.problem, plan).any():
            return None
        if (best := self.plan(believed)) is None:
            return None
        return scales.needless_excess(plan, best) or scales.needless_shedding(plan, best)

    def _answer(self, question: str, find: Callable[[], Floats | Ints | None]) -> Floats:
        if question not in self._answers:
            found = find()
            self._answers[question] = np.array([] if found is None else found, dtype=float)
        return self._answers[question]

    def _solve(self, gateway: Gateway) -> Ints | None:
        gateway, solved = replace(gateway, changes=()), None
        try:
            if self._policy:
                solved = Planner(self._options, self._policy, shed=True).plan(gateway).allocation
        except SiaError:
            pass
        if self._policy != "sia":
            return solved
        scales = self._scales(gateway)
        simple = fill_by_price(gateway, scales.problem, scales.held_back)
        if simple is None or not self._fits(gateway, simple):
            return solved
        return simple if solved is None or scales.shortcoming(solved, simple) else solved

    def _weigh(self, gateway: Gateway, plan: Ints) -> str | None:
        best = self.plan(gateway)
        if self._policy != "sia":
            same = best is None or (best == plan).all()
            return None if same else "is not the one that its policy makes"
        if not self._fits(gateway, plan):
            return "asks more of a link than it has or allows"
        return None if best is None else self._scales(gateway).shortcoming(plan, best)

    def _scales(self, gateway: Gateway) -> Scales:
        if (state := state_of(gateway)) not in self._known_scales:
            scales = self._known_scales[state] = Scales(replace(gateway, changes=()))
            if quotas.may_yield(gateway):  # that takes a solve too
                scales.due = self._answer(f"due {state}", lambda: scales.due)
        return self._known_scales[state]

    def _carried(self, gateway: Gateway, plan: Ints) -> Ints:
        alive = np.array([uplink.state == "up" for uplink in gateway.uplinks])
        return np.asarray(plan * alive[:, None, None] * (self._scales(gateway).problem.demand > 0))

    def _fits(self, gateway: Gateway, plan: Ints) -> bool:
        problem, served = self._scales(gateway).problem, plan.sum(axis=0)
        lifted = quotas.lifted(gateway, problem)  # the scales weigh any excess
        within = bool((served <= problem.demand).all())
        return within and exact.feasible(replace(lifted, demand=served), plan)


def state_of(gateway: Gateway) -> str:
    """A digest of all that can differ among a run's gateways, and that a plan depends on."""
    links = [(*map(str, (u.up, u.down, u.loss, u.delay)), u.state == "up") for u in gateway.uplinks]
    services = [(service.running, service.links) for service in gateway.services]
    return hashlib.sha256(repr((links, services)).encode()).hexdigest()[:16]
