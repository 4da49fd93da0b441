"""Whether a link can be used, from its carrier and from what the two ends hear."""

from __future__ import annotations

import math

_SUSPECT_SECONDS = 1.0  # a delay that jumps by more is as bad as an outage
_HOLD_SECONDS = 0.4  # ten probes each way, after a first failure
_LONGEST_HOLD_SECONDS = 30  # so that a link which has stopped flapping is soon used again
_MEMORY_SECONDS = 60  # after which a failure no longer lengthens the hold
_ECHO_SECONDS = 1.0  # after a carrier is back, in which the probes that it lost are still missed
_MOST_DOUBLINGS = 10  # far past the longest hold


class Health:
    """`state` is one of:

    "up"
    "suspect"  silent one way or both, but perhaps its delay has only jumped
    "down"     without a carrier, or silent for too long
    "held"     working again, but not yet trusted. The hold doubles with each recent failure, so a
               flapping link stays out
    """

    def __init__(self) -> None:
        self.state, self.cause = "up", ""
        self.carrier = True
        self._failed = False  # whether this outage has lost probes or the carrier
        self._failures: list[float] = []
        self._suspected = self._unplugged = self._trusted_at = -math.inf

    def lost_probes(self) -> None:
        self._failed |= self.state in ("suspect", "down")

    def update(self, now: float, *, silent: bool) -> bool:
        """True if the state changed."""
        before = self.state
        if not self.carrier:
            self.state, self.cause, self._failed = "down", "carrier lost", True
            self._unplugged = now
        elif silent and self.state == "up":
            self.state, self.cause, self._suspected = "suspect", "probes lost", now
        elif silent:
            if self.state == "held" or now - self._suspected >= _SUSPECT_SECONDS:
                self.state, self.cause = "down", "probes lost"
        elif self.state in ("suspect", "down"):
            self._return(now)
        elif self.state == "held":
            self.release("stayed up", now)
        return self.state != before

    def release(self, cause: str, until: float = math.inf) -> bool:
        """End a hold that would end by that time; true if there was one."""
        if ends := self.state == "held" and self._trusted_at <= until:
            self.state, self.cause, self._trusted_at = "up", cause, -math.inf
        return ends

    def _count_failure(self, now: float) -> None:
        """The silence that follows a short loss of the carrier is no second failure."""
        earlier = [time for time in self._failures if now - time < _MEMORY_SECONDS]
        echo = earlier and earlier[-1] > self._unplugged > now - _ECHO_SECONDS
        self._failures = earlier if echo else [*earlier, now]

    def _return(self, now: float) -> None:
        if self._failed:
            self._count_failure(now)
            hold = _HOLD_SECONDS * 2 ** min(len(self._failures) - 1, _MOST_DOUBLINGS)
            self._trusted_at, self._failed = now + min(hold, _LONGEST_HOLD_SECONDS), False
        if now < self._trusted_at:
            self.state, self.cause = "held", "working again"
        else:
            self.state, self.cause = "up", "probes were only late"
