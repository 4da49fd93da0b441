"""Packet trains: tries a slowed link for more, where it has too little traffic for a surge.

A short burst of padding is sent just before an ordinary probe, which waits behind it in the link's
queue. The padding that arrived, divided by that wait, is the least that the link carries. So no
user's flow is moved to find out.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from ...rules import Link
from ..probe import PROBE_BYTES, ROUND_SECONDS, SAVING, Padding
from ..reports import BURST_SECONDS, BYTES_PER_KBIT, Arrivals, probes_kbit
from .capacity import Capacity

# The size of a train. It must outlast a shaper's burst and a round: a report tells only of the
# latest probe, so a wait of under a round may be read as a whole one.
_TRAIN_SECONDS = 0.065  # of the link's rate
_TRAIN_JITTERS = 4  # longer by so many, since jitter adds to the wait
_QUEUE_PART = 0.7  # of the link's queue at most, besides a shaper's burst, so that none is dropped
_PPS_SECONDS = 0.05  # of its packet rate at most: half of what a policer passes at once
_MOST_FRAMES = 500  # the kernel's backlog for a device holds twice as many

# What it shows.
_LONGER = 2  # a result that calls for a train so many times as long needs that train to confirm it
_NO_WAIT_SECONDS = 0.005  # a probe that waits less met no queue, so its train found no upper limit
_LEAP = 2  # the factor by which the estimate may then rise

# The pause after a train. It doubles with each that finds nothing, up to these.
_CHANGING_PAUSE = 1.5  # seconds, on a link that has just changed
_LONGEST_PAUSE = 4.0  # seconds, on any other: half the time in which a recovery must be found
_LONGEST_PAUSE_PROBES = 8  # where probes are rare
_AFTER_TRAFFIC_SECONDS = 0.3  # since a surge was last possible: a mere dip in traffic needs none
_SAVED_SECONDS = 86_400  # of the probes' savings, that a metered link may spend on padding

# A policer with a deep token bucket passes every train, and then drops the flows that follow.
_RELAPSE_SECONDS = 1.5  # after a rise, within which a fall
_RELAPSE_LEVEL = 1.25  # to under so many times the estimate before shows that the train misled
_FIRST_HOLD_DOWN = 0.5  # seconds without a train after that, which double with each relapse
_LONGEST_HOLD_DOWN = 60  # so that even such a link is taken back within a minute


class _Train(NamedTuple):
    time: float  # when it was sent
    size: int  # bytes, with the link's framing
    before: Arrivals  # the last report until then


class _Rise(NamedTuple):
    """By one train, or by several in a row."""

    time: float  # of the last
    from_kbit: float


class Trains:
    """Of one direction of one link."""

    def __init__(self, capacity: Capacity, link: Link) -> None:
        self._capacity, self.link = capacity, link
        self.sent = 0  # bytes so far
        self._train: _Train | None = None  # that no report has told of yet
        self._report: Arrivals | None = None  # the last
        self._estimate = capacity.kbit  # as last seen
        self._kbit = capacity.kbit  # that the next train is sized for
        self._following_up = False  # whether the last train found a sign of more
        self._rise: _Rise | None = None
        self._due = self._surge_possible = -math.inf
        self._pause, self._hold_down = link.probe, 0.0
        self._savings = self._most_savings  # bytes

    def leave_it_to_a_surge(self, now: float) -> None:
        """The link has enough traffic for one, which costs nothing."""
        self._surge_possible = now

    def padding(self, now: float, *, saved: bool) -> Padding | None:
        """What to send before the probe that is due. `saved` if the reserve of urgent probes is
        full, so that what this probe saves is spare."""
        spare = SAVING * (PROBE_BYTES + self.link.framing) * saved
        self._savings = min(self._savings + spare, self._most_savings)
        if not self._report or not self._is_due(now):
            return None
        frame, frames = self._frames(self._kbit)
        self._train = _Train(now, frame * frames, self._report)
        self.sent += self._train.size
        if math.isfinite(self.link.lends):  # it has a quota or a packet rate, so padding has a cost
            self._savings -= self._train.size
        return Padding(frame - self.link.framing, frames)

    def arrived(self, report: Arrivals, left: float, now: float) -> None:
        """After the capacity has read that report. Its probe `left` at that time."""
        self._report = report
        if self._capacity.kbit < self._estimate:
            self._fell(now)
        if (train := self._train) and left >= train.time:
            # By then the link had passed the whole train on, also if the first probe was lost.
            wait = left - train.time + self._capacity.queueing_delay(report)
            self._conclude(train, self._padding_arrived(train, report), wait, now)
        self._estimate = self._capacity.kbit

    @property
    def _most_savings(self) -> float:
        return SAVING * probes_kbit(self.link) * BYTES_PER_KBIT * _SAVED_SECONDS

    def _is_due(self, now: float) -> bool:
        capacity = self._capacity
        if self._train or not capacity.needs_probing or capacity.kbit >= capacity.declared.kbit:
            return False
        # A recovery is followed up on credit, which later trains wait to pay back.
        affordable = self._savings > 0 or self._following_up
        return affordable and now >= max(self._due, self._surge_possible + _AFTER_TRAFFIC_SECONDS)

    def _frames(self, kbit: float) -> tuple[int, int]:
        """The size of each, and their number, in a train for a link of that rate."""
        declared = self._capacity.declared
        rate = min(kbit, declared.kbit, declared.wanted_kbit) * BYTES_PER_KBIT
        size = max(rate * (_TRAIN_SECONDS + _TRAIN_JITTERS * self.link.jitter), declared.mtu)
        # One arrives in each round, or a link that crawls would seem silent.
        frame = max(min(int(rate * ROUND_SECONDS), declared.mtu), PROBE_BYTES + self.link.framing)
        most = min(
            (declared.queue * _QUEUE_PART + rate * BURST_SECONDS) / declared.mtu, _MOST_FRAMES
        )
        if declared.pps:
            most = min(most, declared.pps * _PPS_SECONDS)
        return frame, max(min(math.ceil(size / frame), int(most)), 1)

    def _padding_arrived(self, train: _Train, report: Arrivals) -> float:
        """Bytes, with those that the link's random loss took."""
        arrived = (report.size - train.before.size) / (1 - self._capacity.loss)
        traffic = report.due_after_its_wait.size - train.before.due_after_its_wait.size
        return min(max(arrived - traffic, 0), train.size)

    def _measured_kbit(self, train: _Train, arrived: float, wait: float) -> tuple[float, float]:
        """The link's rate by the bytes that arrived, and its rate had all of them arrived."""
        if_all_arrived = train.size / (wait + BURST_SECONDS) / BYTES_PER_KBIT
        kbit = if_all_arrived * arrived / train.size
        if wait < _NO_WAIT_SECONDS and arrived > train.size / 2:
            kbit = if_all_arrived = max(kbit, self._capacity.kbit * _LEAP)
        return kbit, if_all_arrived

    def _conclude(self, train: _Train, arrived: float, wait: float, now: float) -> None:
        capacity, self._train = self._capacity, None
        kbit, most_kbit = self._measured_kbit(train, arrived, wait)
        # The next train is sized for this result. It is shorter only on a link that is far slower.
        far_slower = most_kbit < capacity.kbit / _LONGER
        self._kbit = most_kbit if far_slower else max(kbit, capacity.kbit)
        next_size = min(math.prod(self._frames(self._kbit)), capacity.declared.queue)
        undecided = next_size >= train.size * _LONGER
        risen = not undecided and capacity.kbit < capacity.declared.kbit and capacity.is_news(kbit)
        if risen:
            start = self._rise.from_kbit if self._rise and self._is_rising(now) else capacity.kbit
            self._rise, self._pause = _Rise(now, start), self.link.probe
            capacity.rise(min(kbit, capacity.declared.kbit), now)
        elif not undecided:
            self._back_off(now)
        self._following_up = undecided or risen
        # The next probe meets no train in any case, and so shows the link's own delay.
        self._due = now + (self.link.probe if undecided else self._pause)

    def _is_rising(self, now: float) -> bool:
        """Whether the last rise is too recent to have proved right."""
        return self._rise is not None and now - self._rise.time < _RELAPSE_SECONDS

    def _back_off(self, now: float) -> None:
        longest = _CHANGING_PAUSE if self._capacity.is_changing(now) else _LONGEST_PAUSE
        self._pause = min(2 * self._pause, max(longest, _LONGEST_PAUSE_PROBES * self.link.probe))

    def _fell(self, now: float) -> None:
        kbit, rise = self._capacity.kbit, self._rise
        if rise and not self._is_rising(now):
            self._rise, self._hold_down = None, 0
        elif rise and kbit < rise.from_kbit * _RELAPSE_LEVEL:
            self._rise = None
            self._hold_down = min(2 * self._hold_down or _FIRST_HOLD_DOWN, _LONGEST_HOLD_DOWN)
        # A train that is under way was sent before the fall, and says nothing of the link now.
        self._train, self._kbit, self._following_up = None, kbit, False
        self._pause, self._due = self.link.probe, now + self._hold_down
