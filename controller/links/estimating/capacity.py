"""The capacity of one direction of a link, from the other end's reports. No OpenFlow here.

While probes come in time, what arrives is only the least that the link can carry, and `surges` and
`trains` ask it for more. While they come late, each report is read by the trend of that `lateness`:

    filling   what arrives is all that it can carry. That is the estimate, and the end sends less
    emptying  the end goes on sending less, until the queue is gone
    level     the end sends less, to see. If the wait stays even so, it is the link's own delay
"""

from __future__ import annotations

import math
from collections import deque

from ...rules import Declared, Link
from ..reports import BYTES_PER_KBIT, Arrivals, Window, probes_kbit
from .lateness import MARGIN, Lateness, Trend

# When a probe is late.
_LATE_SECONDS = 0.008  # besides a frame's own time: the controller's timing is no finer
_EMPTY_SECONDS = 0.003  # a queue that is being worked off is followed down to this
_STUCK_SECONDS = 0.25  # a probe that is overdue by so much was not simply lost

# When a fall is believed. A stall of the machine or the link looks like one, for a moment.
_WINDOW_SECONDS = 0.075  # two rounds of reports: enough on a link that has been changing
_CHANGING_SECONDS = 20  # for which a link that has changed is expected to change again
_STEADY_WINDOW_SECONDS = 0.15  # on any other
_STEADY_WAIT_SECONDS = 0.03  # whose queue must also be longer than a busy machine's usual stalls
_LIGHT = 0.7  # of its estimate: a link with less traffic is likelier to have stalled than slowed,
_LIGHT_WAIT_SECONDS = 0.08  # so its queue must be longer still
_SUDDEN = 0.4  # of the estimate: a short window may have met just a gap, so it falls no further
_CLOSE_SECONDS = 0.7  # of a standing queue, over which even a slight overload shows
_HICCUP_SECONDS = 0.8  # a lateness that is over so soon, because the link then carried
_CAUGHT_UP = 1.2  # so many times its new estimate, leaves the old one

_ENOUGH = 1.05  # times what the services could want of a link, past which more is of no use
_NEAR = 0.1  # of what a link declares: an estimate that rises to within this is taken to be that
_LEAST_PROBES = 2  # times the probes' own rate: no estimate is lower, or they alone would fill it

# How a queue in the link is worked off, into the end's own.
_DRAIN_SECONDS = 0.3  # a few round trips
_LEAST_DRAINING = 0.5  # of its rate, that is still sent meanwhile
_TESTING = 0.8  # of its rate, that is sent to see whether a level wait is a queue
_EASED = 0.9  # of its rate: a queue must shrink when less than this is sent


class Capacity:
    def __init__(self, declared: Declared, link: Link) -> None:
        self.declared, self.kbit = declared, declared.kbit
        self.changed = -math.inf
        self.reported_until = -math.inf  # when the last of what has been reported on was sent
        self._jitter, self.loss = link.jitter, link.loss
        self._probes_kbit = probes_kbit(link)
        self._reports: deque[Arrivals] = deque(maxlen=100)
        self._lateness: Lateness | None = None
        self._own_delay = 0.0  # the seconds of a reported wait that are no queue
        self._sending = 1.0  # the part of the estimate that is to be sent

    def declare(self, declared: Declared) -> None:
        if declared.kbit != self.declared.kbit:
            self.kbit = declared.kbit
        self.declared = declared

    @property
    def late(self) -> bool:
        return self._lateness is not None

    @property
    def waited(self) -> bool:
        """As `late`, but on a lossy link a probe that is overdue may just be lost."""
        if not self.loss or not self._lateness:
            return self.late
        return self.queueing_delay(self._reports[-1]) > self._patience

    @property
    def needs_probing(self) -> bool:
        """Whether more capacity would be of use, and no queue shows that the link has none."""
        enough = (self.declared.wanted_kbit + self._probes_kbit) * _ENOUGH
        return not self.late and self.kbit < enough

    @property
    def frame_seconds(self) -> float:
        return self.declared.mtu / (self.kbit * BYTES_PER_KBIT)

    def queueing_delay(self, report: Arrivals) -> float:
        return report.wait - self._own_delay

    def is_changing(self, now: float) -> bool:
        return now - self.changed < _CHANGING_SECONDS

    def draining_kbit(self) -> float | None:
        """What to send, while that is less than usual."""
        return self.kbit * self._sending if self._sending < 1 else None

    def arrived(self, report: Arrivals, loss: float, now: float) -> None:
        counted = not self._reports or report.packets > self._reports[-1].packets
        self._reports.append(report)
        self.loss, self.reported_until = loss, report.due.time
        self._own_delay = min(self._own_delay, report.wait)  # the other end learns it in time
        queued = report.waited - self._own_delay
        if queued <= self._patience:
            self._in_time(report, now)
            return
        self._lateness = self._lateness or Lateness((self.kbit, self.changed), now)
        if counted:  # silence is for the link's health to judge
            self._lateness.add(report, self.declared.mtu)
            if self.queueing_delay(report) > self._patience or queued > _STUCK_SECONDS:
                self._late(self._lateness, report, now)

    def carried(self, span: tuple[float, float], seconds: float) -> float:
        """The kbit/s that it has at least, by its best stretch of so many seconds within a span
        of sending."""
        within = [each for each in self._reports if span[0] <= each.due.time <= span[1]]
        best = 0.0
        for n, first in enumerate(within):
            if last := next((e for e in within[n:] if e.time - first.time >= seconds), None):
                best = max(best, self._window(first, last).least_kbit(self._jitter))
        return best

    def is_news(self, kbit: float) -> bool:
        """Whether a link that carries so much has more than its estimate."""
        margin = _NEAR if self.kbit == self.declared.kbit else MARGIN
        return kbit > self.kbit * (1 + margin)

    def rise(self, kbit: float, now: float) -> None:
        near = abs(kbit / self.declared.kbit - 1) < _NEAR and self.kbit < self.declared.kbit
        self._change(self.declared.kbit if near else kbit, now)

    @property
    def _patience(self) -> float:
        return _LATE_SECONDS + 2 * self._jitter + self.frame_seconds

    def _window(self, first: Arrivals | None, last: Arrivals) -> Window:
        return Window(first or last, last, self.loss, self.declared.mtu)

    def _in_time(self, report: Arrivals, now: float) -> None:
        rest = self.queueing_delay(report)
        draining = self._sending < 1 and rest > _EMPTY_SECONDS + 2 * self._jitter
        self._drain(rest if draining else 0)
        lateness, self._lateness = self._lateness, None
        if not lateness or len(self._reports) < 3:
            return
        # The queue has run empty, perhaps in one burst.
        latest = self._window(self._reports[-3], report)
        caught_up = latest.kbit * (1 - latest.doubt) > self.kbit * _CAUGHT_UP
        if caught_up and now - lateness.began < _HICCUP_SECONDS:
            self._take_back(lateness, now, only_if_steady=True)
        self._rise_to(latest, now)
        self._rise_to(self._window(lateness.recent_start(), report), now)

    def _late(self, lateness: Lateness, report: Arrivals, now: float) -> None:
        window = self._window(lateness.recent_start(), report)
        if window.seconds < _WINDOW_SECONDS:
            return
        trend, queued = lateness.trend(window, self._jitter), report.waited - self._own_delay
        if trend is Trend.LEVEL and window.sent_kbit < self.kbit * _EASED:
            self._own_delay, self._lateness, self._sending = report.wait, None, 1
            if not lateness.emptied:
                self._take_back(lateness, now, only_if_steady=False)
            return
        if trend is Trend.LEVEL:
            self._sending = _TESTING
        elif trend is not Trend.UNCLEAR:
            self._drain(queued)
        if trend is Trend.FILLING:
            self._fall_to(window, queued, now, lasting=now - lateness.began >= _CLOSE_SECONDS)
        else:
            self._rise_to(window, now)
        self._fall_slightly(self._window(lateness.long_start(), report), now)

    def _drain(self, queued: float) -> None:
        self._sending = max(1 - queued / _DRAIN_SECONDS, _LEAST_DRAINING)

    def _fall_to(self, window: Window, queued: float, now: float, *, lasting: bool) -> None:
        """A `lasting` queue is no stall, however short the link's buffer keeps it."""
        light, short = (
            window.sent_kbit < self.kbit * _LIGHT,
            window.seconds < _STEADY_WINDOW_SECONDS,
        )
        if light or not self.is_changing(now):
            least_wait = _LIGHT_WAIT_SECONDS if light else _STEADY_WAIT_SECONDS
            if short or (queued < least_wait and not lasting):
                return
        if window.kbit < self.kbit * (1 - MARGIN - window.doubt):
            self._change(max(window.kbit, self.kbit * _SUDDEN) if short else window.kbit, now)

    def _fall_slightly(self, window: Window, now: float) -> None:
        if window.seconds < _CLOSE_SECONDS or window.sent_kbit < self.kbit * _LIGHT:
            return
        if window.kbit < min(window.sent_kbit, self.kbit) * (1 - MARGIN / 2 - window.doubt):
            self._change(window.kbit, now)

    def _rise_to(self, window: Window, now: float) -> None:
        """A delay that falls lets packets out at any rate, so this never passes the declared."""
        if window.seconds < _WINDOW_SECONDS or self.kbit >= self.declared.kbit:
            return
        if (kbit := window.least_kbit(self._jitter)) > self.kbit * (1 + MARGIN):
            self.rise(min(kbit, self.declared.kbit), now)

    def _take_back(self, lateness: Lateness, now: float, *, only_if_steady: bool) -> None:
        """Undo the falls of a lateness that was no lack of capacity."""
        kbit, changed = lateness.before
        steady = lateness.began - changed >= _CHANGING_SECONDS
        if kbit > self.kbit and (steady or not only_if_steady):
            self._change(kbit, now)
            self.changed = changed

    def _change(self, kbit: float, now: float) -> None:
        kbit = max(kbit, _LEAST_PROBES * self._probes_kbit)
        if abs(kbit / self.declared.kbit - 1) <= MARGIN:
            kbit = self.declared.kbit
        if kbit != self.kbit:
            self.kbit, self.changed = kbit, now
            if self._lateness:
                self._lateness.estimate_changed()
