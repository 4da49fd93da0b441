"""A link's loss and delay, from the probes that skip its queue."""

from __future__ import annotations

import itertools
import math
from collections import deque

from ..packets import Probe
from ..rules import Link

_WINDOWS = (30, 60, 120, 250, 500, 1000)  # of the latest probes
_CONVINCING = 10  # how much likelier another loss must make them, as a natural logarithm
_ENOUGH_LOST = 20  # to know a loss within about a quarter
_LEAST_LOSS = 3e-4  # that a link of no loss is granted, for the machine's own
_DELAY_SECONDS, _DELAY_MARGIN, _DELAY_PART = 0.6, 0.004, 0.1


class Quality:
    def __init__(self, link: Link) -> None:
        self._link = link
        self.loss, self.delay = link.loss, link.delay
        self._lost: deque[bool] = deque(maxlen=_WINDOWS[-1])
        self._since, self._basis = 0, 0  # probes since the loss changed; those behind its estimate
        self._last: dict[str, int] = {}
        self._trips: deque[tuple[float, float]] = deque()

    def forget(self) -> None:
        """The probes that are missing now say nothing of its loss: it is dead, or we are busy."""
        self._last.clear()

    def heard(self, end: str, probe: Probe, now: float) -> None:
        missing = probe.number - self._last.get(end, probe.number - 1) - 1
        fates = [*[True] * min(max(missing, 0), _WINDOWS[-1]), False]
        self._lost.extend(fates)
        self._since += len(fates)
        self._last[end] = probe.number
        self._trips.append((now, now - probe.sent))
        while len(self._trips) > 1 and now - self._trips[1][0] > _DELAY_SECONDS:
            self._trips.popleft()

    def recent_loss(self) -> float:
        """Quick to rise, for telling a lossy link from a dead one."""
        return sum(itertools.islice(reversed(self._lost), _WINDOWS[1])) / _WINDOWS[1]

    def update(self) -> None:
        self._update_loss()
        if self._trips and self._trips[-1][0] - self._trips[0][0] >= _DELAY_SECONDS:
            # The quickest probe was held up by nothing else, and drew the least jitter.
            least = min(trip for _, trip in self._trips)
            for known in (self._link.delay, self.delay):
                margin = max(_DELAY_MARGIN, _DELAY_PART * known)
                if abs(least - known) <= margin + self._link.jitter:
                    self.delay = known
                    return
            self.delay = least

    def _update_loss(self) -> None:
        latest = list(itertools.accumulate(reversed(self._lost)))
        for size in (size for size in _WINDOWS if size <= len(latest)):
            lost, declared = latest[size - 1], self._link.loss

            def likelihood(loss: float, lost: int = lost, size: int = size) -> float:
                loss = min(max(loss, _LEAST_LOSS), 0.99)
                return lost * math.log(loss) + (size - lost) * math.log(1 - loss)

            # Good news takes more probes than bad, so that a lucky streak moves no flows.
            early = size == _WINDOWS[0] and lost / size < self.loss
            if not early and likelihood(lost / size) - likelihood(self.loss) > _CONVINCING:
                plausible = likelihood(lost / size) - likelihood(declared) < _CONVINCING / 4
                self.loss = declared if plausible else min(lost / size, 0.99)
                self._lost = deque(list(self._lost)[-size:], maxlen=_WINDOWS[-1])
                self._since, self._basis = 0, _WINDOWS[0]
                return
        # The probes that told of a change straddle it. Those after it say more exactly how much.
        if self.loss != self._link.loss and 2 * self._basis <= self._since <= len(latest):
            lost = latest[self._since - 1]
            if lost >= _ENOUGH_LOST:
                self.loss, self._basis = min(lost / self._since, 0.99), self._since
