"""A link's loss and delay, from its probes."""

from __future__ import annotations

import itertools
import math
from collections import deque

from ..rules import Link

_WINDOWS = (30, 60, 120, 250, 500, 1000)  # of the latest probes: a large change shows in few
_CONVINCING = 10  # how much likelier another loss must make them, as a natural logarithm
_PLAUSIBLE = 2.5  # likewise: the declared loss stands again if no other is so much likelier
_ENOUGH_LOST = 20  # to know a loss within about a quarter
_LEAST_LOSS = 3e-4  # that a link of no loss is granted, for the machine's own
_MOST_LOSS = 0.99  # a link that loses all is dead, and has no estimate
_DELAY_SECONDS = 1.0  # within which some probe meets no queue, since the ends drain any that stands
_DELAY_MARGIN = 0.004  # seconds that the switches and the controller may add,
_DELAY_PART = 0.1  # or this part of a long delay: within these a new figure is no news


class Least:
    """The least of the latest values: those within a `span` of time, or of their count."""

    def __init__(self, span: float) -> None:
        self._span = span
        self._rising: deque[tuple[float, float]] = deque()

    def add(self, now: float, value: float) -> float:
        while self._rising and self._rising[-1][1] >= value:
            self._rising.pop()
        self._rising.append((now, value))
        while now - self._rising[0][0] > self._span:
            self._rising.popleft()
        return self._rising[0][1]


class Loss:
    """Of one direction."""

    def __init__(self, link: Link) -> None:
        self.part = self._declared = link.loss
        # Probes in one burst share their fate, so it takes that many more to be convinced.
        self._in_a_burst = 1 + 2 * link.burst / link.probe
        self._lost: deque[bool] = deque(maxlen=_WINDOWS[-1])
        self._since, self._basis = 0, 0  # probes since the loss changed; those behind its estimate
        self._has_just_fallen = False

    def heard(self, missing: int) -> None:
        fates = [*[True] * min(missing, _WINDOWS[-1]), False]
        self._lost.extend(fates)
        self._since += len(fates)

    def recent(self) -> float:
        """Quick to rise, for telling a lossy link from a dead one."""
        return sum(itertools.islice(reversed(self._lost), _WINDOWS[0])) / _WINDOWS[0]

    def update(self) -> None:
        latest = list(itertools.accumulate(reversed(self._lost)))
        for size in (size for size in _WINDOWS if size <= len(latest)):
            lost = latest[size - 1]
            # Good news takes more probes than bad, so that a lucky streak moves no flows.
            early = size == _WINDOWS[0] and lost / size < self.part
            if not early and self._likelier(lost, size, than=self.part) > _CONVINCING:
                plausible = self._likelier(lost, size, than=self._declared) < _PLAUSIBLE
                self._has_just_fallen = lost / size < self.part
                self.part = self._declared if plausible else min(lost / size, _MOST_LOSS)
                self._keep_latest(size)
                self._since, self._basis = 0, _WINDOWS[0]
                return
        # The probes that told of a change straddle it. Those after it say more exactly how much.
        if self.part != self._declared and 2 * self._basis <= self._since <= len(latest):
            lost = latest[self._since - 1]
            if lost >= _ENOUGH_LOST:
                self.part, self._basis = min(lost / self._since, _MOST_LOSS), self._since
            elif self._has_just_fallen and not lost:  # all its losses were from before the fall
                self.part = self._declared
                self._keep_latest(self._since)
            self._has_just_fallen = False

    def _keep_latest(self, probes: int) -> None:
        self._lost = deque(list(self._lost)[-probes:], maxlen=_WINDOWS[-1])

    def _likelier(self, lost: int, size: int, *, than: float) -> float:
        """How much likelier their own loss makes some probes than another does, as a logarithm."""

        def likelihood(loss: float) -> float:
            loss = min(max(loss, _LEAST_LOSS), _MOST_LOSS)
            return lost * math.log(loss) + (size - lost) * math.log(1 - loss)

        return (likelihood(lost / size) - likelihood(than)) / self._in_a_burst


class Delay:
    """Half the round trip: without a shared clock, no end can time one way."""

    def __init__(self, link: Link) -> None:
        self._link, self.seconds = link, link.delay
        self._window = max(_DELAY_SECONDS, 3 * link.probe)
        self._least = Least(self._window)
        self._next = math.inf  # when the estimate may change again

    def timed(self, now: float, round_trip: float, frame: float) -> None:
        """`frame` is the seconds that one takes, behind which a probe may wait on a full link."""
        # The quickest probe was held up by nothing else, and drew the least jitter.
        least = self._least.add(now, round_trip) / 2
        self._next = min(self._next, now + self._window)
        if now < self._next:
            return
        for known in (self._link.delay, self.seconds):
            if (
                abs(least - known)
                <= max(_DELAY_MARGIN, _DELAY_PART * known) + self._link.jitter + frame
            ):
                self.seconds = known
                return
        self.seconds, self._next = least, now + self._window / 2
