"""Whether anything comes in over a link, as one end sees it.

Any packet will do, so a queue that delays or drops the probes is no failure. Silence is counted in
this end's own rounds, and not in time, so a stalled machine raises no alarm. When a silence ends,
the next probe's number says whether probes were lost in it, or only late.
"""

from __future__ import annotations

import math

from ..rules import Link
from .patience import LONGEST_JUMP_SECONDS, Patience
from .probe import ROUND_SECONDS

_AWAITING_SECONDS = 0.3  # at most, for which a silence that other traffic has ended waits for that
_ROUNDING_SECONDS = 1e-4  # a sum of four rounds must not seem longer than four


class Silence:
    def __init__(self, link: Link) -> None:
        self.silent = False
        self.lost = False  # whether the last silence swallowed probes
        self.ended = -math.inf  # when that one did
        self.patience = Patience(link)
        self._quiet = -link.delay  # seconds since any packet. The first are still on their way
        self._longest_quiet = 0.0  # since the last probe
        self._awaiting = 0.0  # seconds for which traffic has been back, without a probe

    def round(self, now: float, *, arrived: bool) -> None:
        """`arrived` if any packet has since the last round."""
        self._quiet = ROUND_SECONDS if arrived else self._quiet + ROUND_SECONDS
        self._longest_quiet = max(self._longest_quiet, self._quiet)
        if self._quiet > self.patience.seconds(now) + _ROUNDING_SECONDS:
            self.silent, self._awaiting = True, 0
        elif self.silent:
            self._awaiting += ROUND_SECONDS
            if self._awaiting > min(self.patience.gap + 2 * ROUND_SECONDS, _AWAITING_SECONDS):
                self._end_the_quiet(now, lost=self._longest_quiet > LONGEST_JUMP_SECONDS)

    def heard(self, now: float, missing: int) -> None:
        """A probe has come, and so many before it have not."""
        self._end_the_quiet(now, lost=self.patience.heard(missing))
        self._quiet = 0

    def _end_the_quiet(self, now: float, *, lost: bool) -> None:
        if self.silent:
            self.silent, self.lost, self.ended = False, lost, now
        if not lost:
            self.patience.learn(self._longest_quiet, now)
        self._longest_quiet = 0
