"""For how long a link may be silent: by its probes' gap and loss, and by its jumps in delay."""

from __future__ import annotations

import math

from ..rules import Link

LONGEST_JUMP_SECONDS = 1.2  # of a delay, that patience grows to; a longer silence is an outage

_MISSED_PROBES = 4  # 160 ms: under TCP's least timeout, so that its first retry finds the new link
_FALSE_ALARM = 1e-7  # the chance that a lossy link drops enough probes in a row to seem dead
_UNLIKELY = 1e-3  # the chance that it drops enough to turn a delay into a failure
_GROWTH = 1.25  # times a jump in delay, since the next may be a little longer
_MEMORY_SECONDS = 60  # without another jump, after which it is as impatient as at first
_HEARD_AT_THE_NEW_GAP = 3  # probes, by when the other end has had the news of a shorter gap too


class Patience:
    def __init__(self, link: Link) -> None:
        self.gap = link.probe  # that the other end is known to keep to
        self._link, self._loss = link, link.loss
        self._heard_since_change = 0
        self._learnt, self._learnt_at = 0.0, -math.inf  # seconds, from jumps
        # A queue keeps the first probes of an outage, and they then look merely late. So a jump
        # stays on trial until all the probes that were sent during it have come.
        self._on_trial, self._learnt_before = 0.0, 0.0

    def follow(self, link: Link) -> None:
        if link.probe != self._link.probe:
            self.gap, self._heard_since_change = max(self.gap, link.probe), 0
        self._link = link

    def expect(self, loss: float) -> None:
        self._loss = max(loss, self._link.loss)

    def seconds(self, now: float) -> float:
        return max(self._usual(), self._remembered(now))

    def heard(self, missing: int) -> bool:
        """A probe has come, and so many before it have not. True if those are more than chance."""
        lost = missing >= 2 + self._losses(_UNLIKELY)
        if lost and self._on_trial > 0:
            self._learnt = self._learnt_before
        self._on_trial -= (1 + missing) * self.gap
        self._heard_since_change += 1
        if self._heard_since_change == _HEARD_AT_THE_NEW_GAP:
            self.gap = self._link.probe
        return lost

    def learn(self, quiet: float, now: float) -> None:
        """Nothing came for so many seconds, and yet nothing seems lost."""
        if self._usual() < quiet <= LONGEST_JUMP_SECONDS:
            self._on_trial, self._learnt_before = quiet, self._remembered(now)
            self._learnt = min(max(self._learnt_before, quiet * _GROWTH), LONGEST_JUMP_SECONDS)
            self._learnt_at = now

    def _remembered(self, now: float) -> float:
        return self._learnt if now - self._learnt_at <= _MEMORY_SECONDS else 0

    def _usual(self) -> float:
        link = self._link
        seconds = max(_MISSED_PROBES, self._losses(_FALSE_ALARM)) * self.gap
        if link.burst and self._loss:
            seconds += link.burst * math.log(self._loss / _FALSE_ALARM)
        return seconds + 2 * link.jitter

    def _losses(self, odds: float) -> float:
        """How many probes in a row its loss takes with those odds."""
        return math.log(odds) / math.log(self._loss) if 0 < self._loss < 1 else 0
