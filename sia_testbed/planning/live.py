"""The gateway's own picture of itself during a run, and a new plan whenever that changes."""

import contextlib
import time
from collections.abc import Iterable
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from ..description.gateway import Change, Gateway, Uplink
from ..errors import NoAnswer
from ..model.numbers import Mask
from ..solver.program import Clock
from .events import Estimated, Event, LinkChanged
from .orders import Orders, RulePlan
from .plan import Plan
from .planner import Planner
from .rules import rule_plan

REPLAN_SECONDS, _ADAPTING_SECONDS = 1.0, 0.2
# The part of an estimate that is planned with. A link that keeps changing gets a wider margin.
_USED = {"settled": Fraction(98, 100), "trial": Fraction(98, 100), "unsteady": Fraction(90, 100)}


@dataclass(frozen=True)
class Decision:
    time: float  # monotonic
    gateway: Gateway  # as it believed itself to be
    plan: Plan


def replanner(planner: Planner) -> Planner:
    """For after a change: it is quick, and it sheds what does not fit."""
    limit = min(planner.options.time_limit, REPLAN_SECONDS)
    options = replace(planner.options, time_limit=limit, method="tuned", watch=None)
    return replace(planner, shed=True, options=options)


class LivePlanner:
    """It never reads the script of changes: it is told what the controller and modems report."""

    def __init__(
        self, gateway: Gateway, planner: Planner, plan: Plan, steering: str, *, adapt: bool = False
    ) -> None:
        self.planner = replanner(planner)
        self.adapt, self._steering = adapt, steering
        self._told = replace(gateway, changes=())
        self._estimates: dict[str, Estimated] = {}
        self._avoided = self._avoid(self._told, plan)
        self.decisions = [Decision(0, self._told, plan)]

    def orders(self) -> Orders:
        """For the last decision."""
        last = self.decisions[-1]
        document = rule_plan(
            last.gateway,
            last.plan,
            self._steering,
            serial=len(self.decisions),
            far_bridge=True,
            declared=self._told if self.adapt else None,
        )
        return RulePlan(document)

    def learn(self, news: Iterable[Change | Event]) -> bool:
        """Take in announced changes and the controller's events; true if there is a new plan."""
        last = self.decisions[-1]
        for item in news:
            if isinstance(item, Change):
                self._told = self._told.after([item])
            elif isinstance(item, LinkChanged):
                dead = {u.name for u in self._told.uplinks if u.state != "up"} - {item.link}
                self._told = self._told.with_dead(
                    dead if item.state == "up" else dead | {item.link}
                )
            elif isinstance(item, Estimated):
                self._estimates[item.link] = item
        gateway = replace(self._told, uplinks=tuple(map(self._believed, self._told.uplinks)))
        avoid = self._avoid(gateway, last.plan)
        if gateway == last.gateway and (avoid == self._avoided).all():
            return False
        self._avoided = avoid
        plan = self._plan(gateway, last.plan, avoid)
        self.decisions.append(Decision(time.monotonic(), gateway, plan))
        return True

    def _plan(self, gateway: Gateway, previous: Plan, avoid: Mask) -> Plan:
        if self.adapt:
            with contextlib.suppress(NoAnswer):  # a slow machine gets the usual time instead
                return self.planner.plan(gateway, previous, Clock(_ADAPTING_SECONDS), avoid)
        return self.planner.plan(gateway, previous, avoid=avoid)

    def _believed(self, uplink: Uplink) -> Uplink:
        if not (found := self._estimates.get(uplink.name)):
            return uplink
        part = _USED[found.trust] / 1000
        measured = {
            "up": found.up_kbit,
            "down": found.down_kbit,
            "loss": found.loss,
            "delay": found.delay,
        }
        values: dict[str, Any] = {
            name: Fraction(f"{value:.4g}") * (part if name in ("up", "down") else 1)
            for name, value in measured.items()
            if value is not None
        }
        return replace(uplink, **values)

    def _avoid(self, gateway: Gateway, plan: Plan) -> Mask:
        """[link, service]. Only the lowest priority tries a link that has just recovered, and the
        highest keeps off one that is unsteady."""
        priority = np.array([service.priority for service in gateway.services])
        running = priority[[service.running for service in gateway.services]]
        above = priority > running.min(initial=priority.max())
        top = above & (priority >= running.max(initial=priority.min()))
        avoid = np.zeros(plan.allocation.shape[:2], dtype=bool)
        for i, uplink in enumerate(gateway.uplinks):
            found = self._estimates.get(uplink.name)
            if found and found.trust != "settled":
                avoid[i] = (
                    top if found.trust == "unsteady" else above & ~plan.allocation[i].any(axis=1)
                )
        return avoid
