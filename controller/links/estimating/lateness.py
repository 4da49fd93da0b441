"""A spell in which a link's probes come late. It tells a queue from a longer way.

A queue grows while more is sent than the link carries, and shrinks when less is. A way that has
become longer does neither.
"""

from __future__ import annotations

from collections import deque
from enum import Enum

from ..reports import Arrivals, Window

MARGIN = 0.03  # within which two rates count as one

_PAUSE_SECONDS = 0.11  # in which nothing arrives: a jump in delay, or the first frame of a crawl
_WINDOW_SECONDS = 0.25  # past which older reports only blur a rate that is still falling
_WINDOW_FRAMES = 12  # but the window grows until it has so many,
_SLOW_WINDOW_SECONDS = 2  # up to this
_LEVEL_SECONDS = 0.2  # for which the wait must stay as it is, to count as level
_LEVEL_SLOPE = 0.05  # seconds a second, by which it may still change: half of what easing gives


class Trend(Enum):
    FILLING = "more is sent than arrives"
    EMPTYING = "more arrives than is sent"
    LEVEL = "as much arrives as is sent"
    UNCLEAR = "it is too soon to say"


class Lateness:
    def __init__(self, before: tuple[float, float], now: float) -> None:
        self.before = before  # the link's estimate as it began, and when that had last changed
        self.began = now
        self.emptied = False  # whether it has ever shrunk, as only a queue does
        self._reports: deque[Arrivals] = deque()
        self._first: Arrivals | None = None  # since the estimate last changed
        self._paused = False

    def add(self, report: Arrivals, frame: int) -> None:
        """A late report, which has counted something since the one before."""
        reports = self._reports
        if reports and report.time - reports[-1].time > _PAUSE_SECONDS and not self._paused:
            # One pause says nothing of the rate. Only on a link that crawls do more follow.
            reports.clear()
            self._paused, self._first = True, None
        self._first = self._first or report
        reports.append(report)
        while len(reports) > 2 and (seconds := report.time - reports[1].time) >= _WINDOW_SECONDS:
            few = report.size - reports[1].size < _WINDOW_FRAMES * frame
            if few and seconds < _SLOW_WINDOW_SECONDS:
                break
            reports.popleft()

    def estimate_changed(self) -> None:
        self._first = None

    def recent_start(self) -> Arrivals | None:
        """The report from which the present rate is read."""
        return self._reports[0] if self._reports else None

    def long_start(self) -> Arrivals | None:
        return self._first

    def trend(self, window: Window, jitter: float) -> Trend:
        margin = MARGIN + window.doubt
        if window.kbit < window.sent_kbit * (1 - margin):
            return Trend.FILLING
        if window.kbit > window.sent_kbit * (1 + margin):
            self.emptied = True
            return Trend.EMPTYING
        # A link that crawls delivers too few frames for their rate to tell, but its wait does.
        change = abs(window.last.waited - window.first.waited) - 2 * jitter
        level = window.seconds >= _LEVEL_SECONDS and change <= window.seconds * _LEVEL_SLOPE
        return Trend.LEVEL if level else Trend.UNCLEAR
