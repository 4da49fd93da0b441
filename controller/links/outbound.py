"""One link, as an end sends on it: when probes are due, and what the reports on them say."""

from __future__ import annotations

import bisect
import math
from collections import OrderedDict, deque

from ..rules import Link
from .estimating.capacity import Capacity
from .estimating.trains import Trains
from .probe import NUMBERS, ROUND_SECONDS, SAVING, SIZES, Padding, Report
from .reports import Arrivals, Sent

_REMEMBERED = 1_000  # probes and rounds: 40 s of them, which is longer than any wait in a queue
_CROWDED_PROBES = 8  # on a crowded link one in so many is sent, and its traffic stands for the rest
_RESERVE = 256  # urgent probes that may be saved up: a day's, on a SIM of 500 MB a month


class Outbound:
    def __init__(self, link: Link, direction: str) -> None:
        self.link, self._direction = link, direction
        measured = link.measure.get(direction)
        self.capacity = Capacity(measured, link) if measured else None
        self.trains = Trains(self.capacity, link) if self.capacity else None
        self.in_use = False  # whether the plan has flows there
        self.crowded = False  # whether the plan leaves no room for the probes
        self._number, self._skipped = 0, 0
        self._due: float | None = None
        self._reserve = float(_RESERVE)
        self._left: OrderedDict[int, float] = OrderedDict()  # when each probe did, by number
        self._sent: deque[tuple[float, int]] = deque(maxlen=_REMEMBERED)  # bytes into the link
        self._sending = False  # whether traffic has left since the last round
        self._packets = 0
        self._last: tuple[Report, Arrivals] | None = None

    def follow(self, link: Link) -> None:
        if self._due is not None and link.probe < self.link.probe:
            self._due -= self.link.probe - link.probe
        self.link = link
        if self.capacity and self.trains:
            self.capacity.declare(link.measure[self._direction])
            self.trains.link = link

    def counted(self, size: int, packets: int, now: float) -> None:
        """The totals of what this end has sent, once a round. `size` is without padding."""
        self._sending, self._packets = packets > self._packets + 1, packets
        self._sent.append((now, size))

    def is_due(self, now: float) -> bool:
        """The first is due only after a whole gap, so that no run is ever over its budget."""
        if self._due is None:
            self._due = now + self.link.probe - ROUND_SECONDS
        if now < self._due:
            return False
        self._due = max(self._due, now - ROUND_SECONDS) + self.link.probe
        self._reserve = min(self._reserve + SAVING, _RESERVE)
        self._skipped = (self._skipped + 1) % _CROWDED_PROBES if self._makes_way() else 0
        return not self._skipped

    def can_hurry(self) -> bool:
        """Take an urgent probe from the reserve, if it has one."""
        if enough := self._reserve >= 1:
            self._reserve -= 1
        return enough

    def padding(self, now: float) -> Padding | None:
        """To be sent just before a probe."""
        return self.trains.padding(now, saved=self._reserve == _RESERVE) if self.trains else None

    def next_number(self, now: float) -> int:
        self._number = (self._number + 1) % NUMBERS
        self._left[self._number] = now
        if len(self._left) > _REMEMBERED:
            self._left.popitem(last=False)
        return self._number

    def left(self, report: Report) -> float | None:
        """When the probe did that a report tells of."""
        return None if math.isinf(report.age) else self._left.get(report.heard)

    def reported(self, report: Report, their_time: float, now: float) -> None:
        left = self.left(report)
        if not self.capacity or left is None or (self._last and their_time <= self._last[1].time):
            return
        # What left until then would have arrived by the report, if the link had no queue.
        then = left + report.wait + report.age
        following = self._left.get((report.heard + 1) % NUMBERS, then)
        size, packets = 0, 0
        if self._last:
            before, totals = self._last
            size = totals.size + (report.size - before.size) % SIZES
            packets = totals.packets + (report.packets - before.packets) % NUMBERS
        waits = report.wait, max(then - following, 0)
        due = self._by(then), self._by(then - report.wait)
        arrivals = Arrivals(their_time, size, packets, *waits, *due)
        self._last = report, arrivals
        self.capacity.arrived(arrivals, self.link.loss if report.loss is None else report.loss, now)
        if self.trains:
            self.trains.arrived(arrivals, left, now)

    def _makes_way(self) -> bool:
        return self.crowded and self._sending and not self.capacity

    def _by(self, time: float) -> Sent:
        """What had been sent into the link."""
        after = min(bisect.bisect(self._sent, (time, 0)), len(self._sent) - 1)
        (start, first), (end, last) = self._sent[max(after - 1, 0)], self._sent[after]
        part = min(max((time - start) / (end - start), 0), 1) if end > start else 1
        return Sent(time, first + part * (last - first))
