"""The gateway's own picture of itself during a run, and a new plan whenever that changes."""

import time
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from ..description.gateway import Change, Gateway
from .events import Event, LinkChanged
from .plan import Plan
from .planner import Planner
from .rules import rule_plan

REPLAN_SECONDS = 1.0


@dataclass(frozen=True)
class Decision:
    time: float  # monotonic
    gateway: Gateway
    plan: Plan


class LivePlanner:
    """It never reads the script of changes: it is told what the controller and modems report."""

    def __init__(self, gateway: Gateway, planner: Planner, plan: Plan, steering: str) -> None:
        limit = min(planner.options.time_limit, REPLAN_SECONDS)
        options = replace(planner.options, time_limit=limit, method="tuned")
        self.planner = replace(planner, shed=True, options=options)
        self.decisions = [Decision(0, replace(gateway, changes=()), plan)]
        self._steering = steering

    def rules(self) -> dict[str, Any]:
        last = self.decisions[-1]
        serial = len(self.decisions)
        return rule_plan(last.gateway, last.plan, self._steering, serial=serial, far_bridge=True)

    def learn(self, news: Iterable[Change | Event]) -> bool:
        """Take in announced changes and the controller's events; true if there is a new plan."""
        last = self.decisions[-1]
        gateway = last.gateway
        for item in news:
            if isinstance(item, Change):
                gateway = gateway.after([item])
            elif isinstance(item, LinkChanged):
                dead = {u.name for u in gateway.uplinks if u.state != "up"} - {item.link}
                gateway = gateway.with_dead(dead if item.state == "up" else dead | {item.link})
        if gateway == last.gateway:
            return False
        plan = self.planner.plan(gateway, last.plan)
        self.decisions.append(Decision(time.monotonic(), gateway, plan))
        return True
