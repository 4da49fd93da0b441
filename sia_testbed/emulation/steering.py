"""The seam between a plan and its packets. `openflow/` and `linux/` each have a steering."""

from typing import Any, Protocol

from ..boundary.recording import Beat
from ..planning.events import Event


class Steering(Protocol):
    kind: str
    beat: Beat
    history: list[Event]

    def start(self, rules: dict[str, Any]) -> None:
        """Return once packets follow the first plan."""

    def install(self, rules: dict[str, Any]) -> None:
        """Take a new plan."""

    def events(self) -> list[Event]:
        """What it has noticed and done since the last call."""

    def check(self, since: float) -> None:
        """Raise if it has hung."""
