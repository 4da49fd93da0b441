"""Deals out flows that are too short to measure: each goes to the link that is owed most bytes."""

from __future__ import annotations

from collections import deque

from ..rules import Demand
from .flows import Flow

_SETTLE_SECONDS = 0.6  # by when the switch's counters have shown a short flow's bytes
# No link is owed more than the larger of these two, or an old debt would draw every new flow.
_MEMORY_SECONDS = 0.5  # of the service's rate
_MEMORY_FLOWS = 8  # typical ones
_LEARNING = 0.1  # the weight of one flow in the typical size, so that an odd one changes little


class Ledger:
    def __init__(self, demand: Demand) -> None:
        self._memory = demand.kbit * 125 * _MEMORY_SECONDS
        self._typical = demand.kbit * 125 * _SETTLE_SECONDS / max(demand.flows, 1)  # bytes a flow
        self._parts: dict[int, float] = {}
        self._owed: dict[int, float] = {}
        self._unsettled: deque[Flow] = deque()

    def follow(self, shares: dict[int, int]) -> None:
        parts = {port: flows / sum(shares.values()) for port, flows in shares.items()}
        if parts != self._parts:
            self._parts, self._owed = parts, dict.fromkeys(parts, 0.0)

    def deal(self, flow: Flow) -> None:
        """Give a flow its port, and charge a typical flow's bytes until its own are known."""
        flow.port = max(
            self._parts, key=lambda p: self._owed[p] + self._typical * self._parts[p], default=None
        )
        flow.prepaid = self._typical
        self._charge(flow.port, flow.prepaid)
        self._unsettled.append(flow)

    def note(self, flow: Flow, size: int) -> None:
        covered = min(flow.prepaid, size)
        flow.sent, flow.prepaid = flow.sent + size, flow.prepaid - covered
        self._charge(flow.port, size - covered)

    def settle(self, now: float) -> None:
        while self._unsettled and now - self._unsettled[0].born > _SETTLE_SECONDS:
            flow = self._unsettled.popleft()
            if flow.sent:  # or else its bytes pass a bridge that is not ours, and the guess stands
                self._typical += (flow.sent - self._typical) * _LEARNING
                self._charge(flow.port, -flow.prepaid)
                flow.prepaid = 0
        most = max(self._memory, _MEMORY_FLOWS * self._typical)
        if (largest := max(map(abs, self._owed.values()), default=0)) > most:
            self._owed = {port: owed * most / largest for port, owed in self._owed.items()}

    def _charge(self, port: int | None, size: float) -> None:
        if port in self._owed:
            for each, part in self._parts.items():
                self._owed[each] += size * (part - (each == port))
