"""Whether anything comes in over a link, as one end sees it.

Any packet will do, so a queue that delays or drops the probes is no failure. Silence is counted in
this end's own rounds, and not in time, so a stalled machine raises no alarm.
"""

from __future__ import annotations

import math

from ..rules import Link
from .probe import ROUND_SECONDS

LONGEST_JUMP_SECONDS = 1.2  # of a delay, that patience grows to; a longer silence is an outage

_MISSED_PROBES = 4  # 160 ms: under TCP's least timeout, so that its first retry finds the new link
_FALSE_ALARM = 1e-7  # the chance that a lossy link drops enough probes in a row to seem dead
_UNLIKELY = 1e-3  # the chance that it drops enough to turn a delay into a failure
_GROWTH = 1.25  # times a jump in delay, since the next may be a little longer
_MEMORY_SECONDS = 60  # without another jump, after which it is as impatient as at first
_STIRRING_SECONDS = (
    0.3  # for which a silence that traffic has ended waits for a probe to explain it
)
_HEARD_AT_THE_NEW_GAP = 3  # probes, by when the other end has had the news of a shorter gap too


class Silence:
    def __init__(self, link: Link) -> None:
        self.silent = False
        self.lost = False  # whether the last silence swallowed probes. If not, they were only late
        self.ended = -math.inf  # when that one did
        self._link, self._loss = link, link.loss
        self._gap, self._heard_since_change = link.probe, 0
        self._quiet = -link.delay  # seconds of rounds. The first probes are still on their way
        self._longest = 0.0  # the most that `_quiet` has been since the last probe
        self._stirring = 0.0
        self._jump, self._jump_before, self._jumped = 0.0, 0.0, -math.inf
        self._unproven = 0.0  # seconds of probes that were sent in the last jump, and are to come

    def follow(self, link: Link) -> None:
        if link.probe != self._link.probe:
            self._gap, self._heard_since_change = max(self._gap, link.probe), 0
        self._link = link

    def expect(self, loss: float) -> None:
        self._loss = max(loss, self._link.loss)

    def round(self, now: float, *, arrived: bool) -> None:
        """`arrived` if any packet has since the last round."""
        if now - self._jumped > _MEMORY_SECONDS:
            self._jump = 0
        if arrived:
            self._quiet = 0
        self._quiet += ROUND_SECONDS
        self._longest = max(self._longest, self._quiet)
        if self._quiet > max(self._patience(), self._jump) + ROUND_SECONDS / 100:
            self.silent, self._stirring = True, 0
        elif self.silent:
            self._stirring += ROUND_SECONDS
            if self._stirring > min(self._gap + 2 * ROUND_SECONDS, _STIRRING_SECONDS):
                self._explain(now, lost=self._longest > LONGEST_JUMP_SECONDS)

    def heard(self, now: float, missing: int) -> None:
        """A probe has come, and so many before it have not."""
        lost = missing >= 2 + self._losses(_UNLIKELY)
        if self._unproven > 0 and lost:  # a queue kept the first ones through an outage
            self._jump = self._jump_before
        self._unproven -= (1 + missing) * self._gap
        self._explain(now, lost=lost)
        self._quiet = 0
        self._heard_since_change += 1
        if self._heard_since_change == _HEARD_AT_THE_NEW_GAP:
            self._gap = self._link.probe

    def _explain(self, now: float, *, lost: bool) -> None:
        if self.silent:
            self.silent, self.lost, self.ended = False, lost, now
        if not lost and self._patience() < self._longest <= LONGEST_JUMP_SECONDS:
            self._jump_before, self._unproven, self._jumped = self._jump, self._longest, now
            self._jump = min(max(self._jump, self._longest * _GROWTH), LONGEST_JUMP_SECONDS)
        self._longest = 0

    def _patience(self) -> float:
        """In seconds, without what jumps in delay have taught it."""
        link = self._link
        seconds = max(_MISSED_PROBES, self._losses(_FALSE_ALARM)) * self._gap
        if link.burst and self._loss:
            seconds += link.burst * math.log(self._loss / _FALSE_ALARM)
        return seconds + 2 * link.jitter

    def _losses(self, odds: float) -> float:
        """How many probes in a row its loss takes with those odds."""
        return math.log(odds) / math.log(self._loss) if 0 < self._loss < 1 else 0
