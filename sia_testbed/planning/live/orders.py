"""What a planner hands to the steering. Each of the two gateways takes its own kind."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class RulePlan:
    """For the OpenFlow controller, which gets a new one with every plan."""

    document: dict[str, Any]  # as `rules.rule_plan` writes it


@dataclass(frozen=True)
class RouterFiles:
    """For the Linux router. They hold all its plans, so it gets them once."""

    texts: Mapping[str, str]  # by file name


Orders = RulePlan | RouterFiles
