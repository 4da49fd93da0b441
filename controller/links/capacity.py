"""The capacity of one direction of a link, from the other end's reports. No OpenFlow here.

While probes come late, the link's queue stands, and what arrives past it is all that it can carry.
While they do not, what arrives is only the least that it can carry: `surges` then ask it for more.
"""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

from ..rules import Declared, Link
from .probe import PROBE_BYTES

BYTES_PER_KBIT = 125

_LATE_SECONDS = 0.008  # besides a frame's own time: the controller's timing is no finer
_EMPTY_SECONDS = 0.003  # a queue that is being worked off is followed down to this
_STUCK_SECONDS = 0.25  # a probe that is overdue by so much was not simply lost
_PAUSE_SECONDS = 0.11  # in which nothing arrives: a jump in delay, or the first frame of a crawl
_WINDOW_SECONDS = 0.075  # two rounds of reports: the least that a rate is read from
_STEADY_WINDOW_SECONDS = 0.15  # on a link that has not been changing, where a stall is likelier
_LONGEST_WINDOW_SECONDS = 0.25  # past which older reports only blur a rate that is still falling
_WINDOW_FRAMES = 12  # but it grows until it has so many,
_SLOW_WINDOW_SECONDS = 2  # up to this
_CLOSE_SECONDS = 0.7  # of a standing queue, over which the reports' timing no longer matters
_LIGHT = 0.7  # of its estimate: a link with less traffic is likelier to have stalled than slowed
_LIGHT_WAIT_SECONDS = 0.08  # so its queue must be longer than a busy machine's stalls
_STEADY_WAIT_SECONDS = 0.03  # and that of a link which has not been changing, than its usual ones
_HICCUP_SECONDS = 0.6  # after a fall, within which it is taken back if the link then carries
_CAUGHT_UP = 1.2  # so many times as much
_BURST_SECONDS = 0.01  # of its rate, that a shaper lets through at once after a rest
_MARGIN = 0.03  # within which a new figure is no news
_DEVIATIONS = 3  # by which random loss may stray
_MOST_DOUBT = 0.5  # so that a link which carries next to nothing still shows that
_NEAR = 0.1  # of what a link declares: an estimate that rises to within this is taken to be that
_LEAST_PROBES = 2  # times the probes' own rate: no estimate is lower, or they alone would fill it
_SUDDEN = 0.4  # of the estimate: a short window may have met just a gap, so it falls no further
_CHANGING_SECONDS = 20  # for which a link that has changed is expected to change again
_DRAIN_SECONDS = 0.3  # over which a queue in the link is worked off: a few round trips
_LEAST_DRAINING = 0.5  # of its rate, that is still sent meanwhile


class Arrivals(NamedTuple):
    """One report. Sizes are bytes so far."""

    time: float  # by the other end's clock
    sent_time: float  # by ours: what was sent until then was due by the report
    size: int
    packets: int
    due: float
    wait: float  # of the last probe that came
    overdue: float  # and of the next so far, unless that is lost


class _Window(NamedTuple):
    """Between two reports."""

    first: Arrivals
    last: Arrivals
    loss: float
    frame: int  # the largest, in bytes

    @property
    def seconds(self) -> float:
        return self.last.time - self.first.time

    @property
    def kbit(self) -> float:
        """That the link carried, with what it then lost."""
        size = self.last.size - self.first.size
        return size / self.seconds / BYTES_PER_KBIT / (1 - self.loss)

    @property
    def waited(self) -> float:
        return max(self.last.wait, self.last.overdue)

    @property
    def due_kbit(self) -> float:
        return (self.last.due - self.first.due) / self.seconds / BYTES_PER_KBIT

    @property
    def doubt(self) -> float:
        """As a part of `kbit`: a frame more or less, and those that chance has taken."""
        frames = max((self.last.size - self.first.size) / self.frame, 1)
        return min(1 / frames + _DEVIATIONS * math.sqrt(self.loss / frames), _MOST_DOUBT)


class Capacity:
    def __init__(self, declared: Declared, link: Link) -> None:
        self.declared, self.kbit = declared, declared.kbit
        self.changed = -math.inf
        self.late = False  # whether probes are
        self.reported_until = -math.inf  # the `sent_time` of the last report
        self._jitter = link.jitter
        self._floor = _LEAST_PROBES * (PROBE_BYTES + link.framing) / link.probe / BYTES_PER_KBIT
        self._reports: deque[Arrivals] = deque(maxlen=100)
        self._busy: deque[Arrivals] = deque()  # the reports since probes have been late
        self._busy_since: Arrivals | None = None  # the first of those since the last change
        # Of the last fall that may have been a hiccup: its time, and the estimate before it.
        self._fell, self._changed_before = (-math.inf, declared.kbit), -math.inf
        self._lowest = declared.kbit
        self._paused = False
        self._queued = 0.0  # seconds that are known to wait in the link
        self._loss = link.loss

    def declare(self, declared: Declared) -> None:
        if declared.kbit != self.declared.kbit:
            self.kbit = declared.kbit
        self.declared = declared

    @property
    def frame_seconds(self) -> float:
        return self.declared.mtu / (self.kbit * BYTES_PER_KBIT)

    def is_changing(self, now: float) -> bool:
        return now - self.changed < _CHANGING_SECONDS

    def draining_kbit(self) -> float | None:
        """What to send while a queue stands in the link, so that it moves into the end's own."""
        if not self._queued:
            return None
        return self.kbit * max(1 - self._queued / _DRAIN_SECONDS, _LEAST_DRAINING)

    def arrived(self, report: Arrivals, loss: float, now: float) -> None:
        previous = self._reports[-1] if self._reports else report
        self._reports.append(report)
        self._loss, self.reported_until = loss, report.sent_time
        patience = _LATE_SECONDS + 2 * self._jitter + self.frame_seconds
        self.late = max(report.wait, report.overdue) > patience
        if not self.late:
            if self._busy:  # the queue has run empty, perhaps in one burst
                self._at_least(self._window(self._busy[0], report), now)
                self._at_least(
                    self._window(self._reports[max(len(self._reports) - 3, 0)], report), now
                )
                self._take_back_a_hiccup(report, now)
            self._busy.clear()
            self._paused, self._busy_since = False, None
            rest = self._queued and report.wait > _EMPTY_SECONDS + 2 * self._jitter
            self._queued = report.wait if rest else 0
        elif report.packets > previous.packets:  # silence is for the link's health to judge
            self._note_busy(report)
            if len(self._busy) > 1 and (report.wait > patience or report.overdue > _STUCK_SECONDS):
                self._measure(self._window(self._busy[0], report), now)
                self._measure_closely(report, now)

    def carried(self, span: tuple[float, float], seconds: float) -> float:
        """The kbit/s that it has at least, by its best stretch of so many seconds within a span
        of sending."""
        within = [each for each in self._reports if span[0] <= each.sent_time <= span[1]]
        best = 0.0
        for n, first in enumerate(within):
            if last := next((e for e in within[n:] if e.time - first.time >= seconds), None):
                best = max(best, self._least_kbit(self._window(first, last)))
        return best

    def is_news(self, kbit: float) -> bool:
        """Whether a link that carries so much has more than its estimate."""
        margin = _NEAR if self.kbit == self.declared.kbit else _MARGIN
        return kbit > self.kbit * (1 + margin)

    def rise(self, kbit: float, now: float) -> None:
        near = abs(kbit / self.declared.kbit - 1) < _NEAR and self.kbit < self.declared.kbit
        self._change(self.declared.kbit if near else kbit, now)

    def _window(self, first: Arrivals, last: Arrivals) -> _Window:
        return _Window(first, last, self._loss, self.declared.mtu)

    def _least_kbit(self, window: _Window) -> float:
        """That a link must have, to deliver so much though it may bunch packets."""
        bunched = window.seconds / (window.seconds + _BURST_SECONDS + 2 * self._jitter)
        return window.kbit * bunched * (1 - window.doubt)

    def _note_busy(self, report: Arrivals) -> None:
        busy = self._busy
        if busy and report.time - busy[-1].time > _PAUSE_SECONDS and not self._paused:
            busy.clear()
            self._paused, self._busy_since = True, None
        self._busy_since = self._busy_since or report
        busy.append(report)
        while len(busy) > 2 and (seconds := report.time - busy[1].time) >= _LONGEST_WINDOW_SECONDS:
            few = report.size - busy[1].size < _WINDOW_FRAMES * self.declared.mtu
            if few and seconds < _SLOW_WINDOW_SECONDS:
                break
            busy.popleft()

    def _measure(self, window: _Window, now: float) -> None:
        light = window.due_kbit < self.kbit * _LIGHT
        quick = self.is_changing(now) and not light
        if window.seconds < (_WINDOW_SECONDS if quick else _STEADY_WINDOW_SECONDS):
            return
        if not quick and window.waited < (_LIGHT_WAIT_SECONDS if light else _STEADY_WAIT_SECONDS):
            return
        kbit, margin = window.kbit, _MARGIN + window.doubt
        # A delay that is the link's own, and no queue, leaves as much arriving as was sent.
        filling = kbit < window.due_kbit * (1 - margin)
        emptying = kbit > window.due_kbit * (1 + margin)
        self._queued = window.waited if filling or emptying else 0
        if filling and kbit < self.kbit * (1 - margin):
            if not quick and now - self._fell[0] > _HICCUP_SECONDS:
                self._fell, self._changed_before = (now, self.kbit), self.changed
            short = window.seconds < _STEADY_WINDOW_SECONDS
            self._change(max(kbit, self.kbit * _SUDDEN) if short else kbit, now)
            self._lowest = self.kbit
        else:
            self._at_least(window, now)

    def _take_back_a_hiccup(self, report: Arrivals, now: float) -> None:
        """A link that stalls for a moment, and then catches up at once, is as it was before."""
        fell, before = self._fell
        if now - fell > _HICCUP_SECONDS or before <= self.kbit:
            return
        latest = self._window(self._busy[max(len(self._busy) - 2, 0)], report)
        if latest.kbit * (1 - latest.doubt) > self._lowest * _CAUGHT_UP:
            self._change(before, now)
            self.changed = self._changed_before

    def _measure_closely(self, report: Arrivals, now: float) -> None:
        """A slight overload shows only over a long time, and would keep the link's queue full."""
        window = self._window(self._busy_since or report, report)
        if window.seconds >= _CLOSE_SECONDS and window.due_kbit >= self.kbit * _LIGHT:
            margin = _MARGIN / 2 + window.doubt
            if window.kbit < min(window.due_kbit, self.kbit) * (1 - margin):
                self._queued = report.wait
                self._change(window.kbit, now)

    def _at_least(self, window: _Window, now: float) -> None:
        """A delay that falls lets packets out at any rate, so this never passes the declared."""
        if window.seconds < _WINDOW_SECONDS or self.kbit >= self.declared.kbit:
            return
        if self._least_kbit(window) > self.kbit * (1 + _MARGIN):
            self.rise(min(self._least_kbit(window), self.declared.kbit), now)

    def _change(self, kbit: float, now: float) -> None:
        kbit = max(kbit, self._floor)
        if abs(kbit / self.declared.kbit - 1) <= _MARGIN:
            kbit = self.declared.kbit
        if kbit != self.kbit:
            self.kbit, self.changed, self._busy_since = kbit, now, None
