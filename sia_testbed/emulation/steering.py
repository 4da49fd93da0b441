"""The seam between a plan and its packets. `openflow/` and `linux/` each have a steering."""

from typing import Protocol, TypeVar

from ..planning.live.events import Event
from ..planning.live.orders import RouterFiles, RulePlan

Kind = TypeVar("Kind", RulePlan, RouterFiles, contravariant=True)


class Steering(Protocol[Kind]):
    kind: str
    history: list[Event]

    def start(self, orders: Kind) -> None:
        """Return once packets follow the first plan."""

    def install(self, orders: Kind) -> None:
        """Take a new plan."""

    def events(self) -> list[Event]:
        """What it has noticed and done since the last call."""

    def check(self, since: float) -> None:
        """Raise if it has hung."""
