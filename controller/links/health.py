"""Whether a link can be used, from its carrier and from probes."""

from __future__ import annotations

import math

from ..rules import Link

PROBE_SECONDS = 0.04
_SILENCE_SECONDS = 0.16  # under TCP's least timeout, so that its first retry finds the new link
_FALSE_ALARM = 1e-7  # the chance that a lossy link drops enough probes in a row to seem dead
_HOLD_SECONDS, _LONGEST_HOLD, _MEMORY_SECONDS = 0.4, 30, 60


class Health:
    """`state` is "up", "down", or "held": working again, but not yet trusted.

    The hold doubles with each recent failure, so a flapping link stays out.
    """

    def __init__(self, link: Link, ends: tuple[str, ...]) -> None:
        self.state, self.cause = "up", ""
        self.carrier = dict.fromkeys(ends, True)
        self._link = link
        self.expect(link.loss)
        # The first probes are still on their way.
        self._missed = dict.fromkeys(ends, -link.delay / PROBE_SECONDS)
        self._failures: list[float] = []
        self._trusted_at = 0.0

    def expect(self, loss: float) -> None:
        """Silence is counted in probes sent, not in time, so a stalled machine raises no alarm."""
        loss = max(loss, self._link.loss)
        losses = math.log(_FALSE_ALARM) / math.log(loss) if 0 < loss < 1 else 0
        silence = max(_SILENCE_SECONDS / PROBE_SECONDS, losses)
        self._patience = silence + 2 * self._link.jitter / PROBE_SECONDS

    def probed(self) -> None:
        for end in self._missed:
            self._missed[end] += 1

    def heard(self, end: str) -> None:
        self._missed[end] = 0

    def update(self, now: float, early: float = 0) -> bool:
        """True if the state changed. A hold may end `early` by that many seconds."""
        before = self.state
        carrier = all(self.carrier.values())
        if not carrier or max(self._missed.values()) > self._patience:
            if self.state != "down":
                self._failures = [t for t in self._failures if now - t < _MEMORY_SECONDS] + [now]
                self.state, self.cause = "down", "probes lost" if carrier else "carrier lost"
        elif self.state == "down":
            hold = _HOLD_SECONDS * 2 ** min(len(self._failures) - 1, 10)
            self.state, self.cause = "held", "working again"
            self._trusted_at = now + min(hold, _LONGEST_HOLD)
        elif self.state == "held" and now + early >= self._trusted_at:
            self.state, self.cause = "up", "stayed up"
        return self.state != before
