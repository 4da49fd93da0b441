"""Multipath TCP fills whatever room a subflow has, so only a ceiling holds it to its share."""

from __future__ import annotations

import math

_MARGIN = 0.01  # a third of the usual tolerance, to catch up after a loss
_MARGIN_KBIT = 7  # so that the smallest share still passes a full segment every two seconds
# What waits for a link holds up the whole connection. So a ceiling falls only once the subflows
# that take over have had time to start, and that backlog is gone.
HANDOVER_SECONDS = 1.0


class Ceilings:
    """Of one direction of one link."""

    def __init__(self) -> None:
        self._shares: dict[int, float] = {}  # kbit/s, by service
        self._former: list[tuple[float, int, float]] = []  # until when, a service, and its share
        self._now = 0.0

    def follow(self, shares: dict[int, float]) -> None:
        until = self._now + HANDOVER_SECONDS
        fallen = (each for each in self._shares.items() if shares.get(each[0], 0) < each[1])
        self._former += [(until, service, kbit) for service, kbit in fallen]
        self._shares = shares

    def tick(self, now: float) -> bool:
        """True if one may have fallen."""
        self._now, before = now, self._former
        self._former = [each for each in before if each[0] > now]
        return self._former != before

    def kbit(self, service: int, lends: float = math.inf) -> float:
        """`lends` is the most that the link gives any service, in times its share."""
        former = (kbit for _, number, kbit in self._former if number == service)
        return max([self._shares[service], *former]) * min(1 + _MARGIN, lends) + _MARGIN_KBIT
