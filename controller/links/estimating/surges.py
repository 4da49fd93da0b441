"""Finds out whether a link could carry more, without a byte of padding.

The end holds some traffic back in its own queues, and then lets it out faster than the estimate.
What arrives meanwhile shows the link's rate. No flow has to move for that, and none loses a packet.
A link with too little traffic for that is tried by `trains`.
"""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

from ...rules import Link
from ..probe import ROUND_SECONDS
from ..reports import BYTES_PER_KBIT, probes_kbit
from .capacity import Capacity

_GAIN = 1.3  # times the estimate: on a link with no more to give, it queues for under 50 ms
_BOLD_GAIN = 1.7  # after a surge that the link did not make wait
_LEAP = 1.2  # times that surge's rate, which is then believed, up to what the link declares
_FAR_LEAP = 2.5  # or times the estimate, up to half of that: slow links take long to measure
_WHOLE = 0.8  # of its rate: what a surge that was carried whole is at least seen to reach
_RELEASE_ROUNDS = 4  # of probes, so that three rounds of reports lie within it, and
_READ_PART = 0.62  # of a release: the shortest stretch of it that a rate is read from
_RELEASE_FRAMES = 10  # at least so many frames, to read a rate from
_LONGEST_RELEASE_SECONDS = 2  # a link that needs longer is too slow for a surge
_HELD_SECONDS = 0.25  # the longest that traffic is held back: the queues hold little more
_HELD_FRAMES = 7  # or for so many, on a slow link
_TRICKLE = 0.3  # of the traffic still leaves meanwhile, since HTB never forgets a rate near 0
_LEAST_PART = 0.1  # and at least this of the estimate
_PROMPT_PART = 0.5  # of the traffic: with more that must not wait, too little can be held back
_LOAD_SECONDS = 0.3  # over which the traffic's rate is read: a packet of most flows
_SETTLED_SECONDS = 0.004  # of queue that a surge may leave behind: a round is no finer
_FIRST_SECONDS = 1.0  # for the traffic to start
_CHANGING_PAUSE = 1.5  # seconds at most, so that a link's recovery is found within a few
_STEADY_PAUSE = 16  # seconds at most, on a link that has always been as declared
_LEAST_PAUSE = 0.05  # from which it doubles with each surge that finds nothing


class OwnQueues(NamedTuple):
    sent: int  # bytes so far
    waiting: int
    prompt_kbit: float  # planned for the services that are never held back


class Pace(NamedTuple):
    kbit: float
    surging: bool = False  # and so not for a lack of room


@dataclass
class _Surge:
    kbit: float
    seconds: float
    size: float  # bytes to be held back
    started: float
    released: float | None = None
    sent: int = 0  # bytes so far, by then
    queued: bool = False  # whether the link made it wait


class Surges:
    def __init__(self, capacity: Capacity, link: Link) -> None:
        self._capacity, self._link = capacity, link
        self.possible = False  # whether the link has the traffic for one
        self._came: deque[tuple[float, int]] = deque()  # the bytes that have entered the queues
        self._surge: _Surge | None = None
        self._finished: float | None = None  # when the last one did
        self._paced_until = -math.inf  # by a surge
        self._pause = _FIRST_SECONDS
        self._bold = False  # whether the last surge met no queue
        self._unconfirmed = 0.0  # the kbit/s that one surge found on a steady link
        self._seen = capacity.kbit  # the estimate of the last round

    def pace(self, queues: OwnQueues, now: float) -> Pace | None:
        """Once a round; None while the link is to be sent to as usual."""
        if pace := self._look_for_more(queues, now):
            self._paced_until = now + ROUND_SECONDS
            return pace
        # A surge works its own queue off. To do so again on its late reports would idle the link.
        if self._capacity.reported_until < self._paced_until:
            return None
        kbit = self._capacity.draining_kbit()
        return Pace(kbit) if kbit else None

    def _look_for_more(self, queues: OwnQueues, now: float) -> Pace | None:
        """Goes on with a surge, or starts one that is due."""
        capacity = self._capacity
        load = self._load(queues, now)
        if self._finished is None:
            self._finished = now
        if capacity.kbit < self._seen:
            self._fell()
        self._seen = capacity.kbit
        if self._surge:
            return self._go_on(self._surge, queues, load, now)
        surge = self._possible(queues, load, now)
        self.possible = surge is not None
        if surge and capacity.needs_probing and now - self._finished >= self._pause:
            self._surge = surge
            return self._go_on(surge, queues, load, now)
        return None

    @property
    def _longest_hold(self) -> float:
        return max(_HELD_SECONDS, _HELD_FRAMES * self._capacity.frame_seconds)

    def _load(self, queues: OwnQueues, now: float) -> float:
        """In kbit/s, without the probes."""
        self._came.append((now, queues.sent + queues.waiting))
        seconds = max(_LOAD_SECONDS, self._longest_hold)
        while len(self._came) > 2 and now - self._came[1][0] >= seconds:
            self._came.popleft()
        (start, first), (end, last) = self._came[0], self._came[-1]
        size = (last - first) / (end - start) if end > start else 0
        return max(size / BYTES_PER_KBIT - probes_kbit(self._link), 0)

    def _fell(self) -> None:
        self._surge, self._unconfirmed = None, 0
        self._pause, self._bold, self._paced_until = _LEAST_PAUSE, False, -math.inf

    def _possible(self, queues: OwnQueues, load: float, now: float) -> _Surge | None:
        capacity = self._capacity
        if capacity.declared.pps or queues.prompt_kbit > load * _PROMPT_PART:
            return None
        seconds = max(_RELEASE_ROUNDS * self._link.probe, _RELEASE_FRAMES * capacity.frame_seconds)
        queued = (_GAIN - 1) * capacity.kbit * BYTES_PER_KBIT * seconds
        if seconds > _LONGEST_RELEASE_SECONDS or queued > capacity.declared.queue:
            return None
        for gain in (_BOLD_GAIN, _GAIN) if self._bold else (_GAIN,):
            kbit = capacity.kbit * gain
            if (kbit - load) * seconds <= load * self._longest_hold:
                return _Surge(kbit, seconds, (kbit - load) * seconds * BYTES_PER_KBIT, now)
        return None

    def _go_on(self, surge: _Surge, queues: OwnQueues, load: float, now: float) -> Pace | None:
        """It holds back, lets out, and then makes up for that, to leave no queue in the link."""
        capacity = self._capacity
        least = max(load * _TRICKLE, queues.prompt_kbit, capacity.kbit * _LEAST_PART)
        if surge.released is None:
            lacking = (surge.size - queues.waiting) / BYTES_PER_KBIT / ROUND_SECONDS
            if lacking > load * _TRICKLE / 2 and now - surge.started < 2 * self._longest_hold:
                return Pace(max(load - lacking, least), surging=True)
            surge.released, surge.sent = now, queues.sent
        end = surge.released + surge.seconds
        surge.queued |= capacity.waited
        if now < end - ROUND_SECONDS / 2:
            return Pace(surge.kbit, surging=True)
        ahead = (queues.sent - surge.sent) / BYTES_PER_KBIT - capacity.kbit * (now - surge.released)
        if ahead > capacity.kbit * _SETTLED_SECONDS and now < end + 2 * self._longest_hold:
            return Pace(max(capacity.kbit - ahead / ROUND_SECONDS, least), surging=True)
        if capacity.reported_until >= end + self._link.probe:
            span = surge.released - self._link.probe, capacity.reported_until
            found = capacity.carried(span, surge.seconds * _READ_PART)
            self._conclude(surge, min(found, surge.kbit), now)
        return None

    def _conclude(self, surge: _Surge, kbit: float, now: float) -> None:
        capacity = self._capacity
        changing = capacity.is_changing(now) or capacity.kbit != capacity.declared.kbit
        self._surge, self._finished = None, now
        self._bold = not surge.queued and (changing or capacity.is_news(kbit))
        # Under loss a rate is read with much doubt, but a queue would have shown all the same.
        if self._bold and kbit >= surge.kbit * _WHOLE * (1 - capacity.loss):  # it has more yet
            declared = capacity.declared.kbit
            far_below = min(capacity.kbit * _FAR_LEAP, declared / 2)
            kbit = max(kbit, min(surge.kbit * _LEAP, declared), far_below)
        if not capacity.is_news(kbit):
            longest = _CHANGING_PAUSE if changing else _STEADY_PAUSE
            self._pause, self._unconfirmed = min(2 * self._pause, longest), 0
        elif changing or self._unconfirmed:
            capacity.rise(min(kbit, self._unconfirmed or kbit), now)
            self._pause, self._unconfirmed = _LEAST_PAUSE, 0
        else:  # a stall of the machine bunches packets too, but not twice in a row
            self._pause, self._unconfirmed = _LEAST_PAUSE, kbit
