"""The capacity of one direction of a link. No OpenFlow here.

While probes keep waiting in the link's queue it is busy, and what arrives past it is all that it
can carry. While it is not, a short train of padding shows whether it could carry more: the gap
between a probe before the train and one behind it is the time that the train took.
"""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

from ..packets import PROBE_BYTES, Probe
from ..rules import Declared

_PROBE_PART = 0.002  # of a link, that its queued probes may take
_WAIT_SECONDS, _LATE_PROBES = 0.008, 4
_BUSY_SECONDS, _WINDOW_SECONDS, _WINDOW_PACKETS = 0.25, 0.6, 40
_MARGIN, _UNSTEADY_MARGIN = 0.04, 0.1  # within which a new figure is no news
_TRAIN_MARGIN, _GROWTH = 1.2, 2.0
_TRAIN_SECONDS, _GLANCE_SECONDS, _MOST_FRAMES = 0.06, 0.025, 400
_SOON, _LATER, _RARELY, _LONGEST_PAUSE = 0.15, 1.5, 4, 8  # seconds between trains
_LEAST_PART = 0.002  # of what it declares: no estimate is lower


class Train(NamedTuple):
    size: int  # of a frame
    before: int  # frames that only make the link busy
    timed: int


class _Count(NamedTuple):
    time: float
    bits: float
    packets: int


class Capacity:
    def __init__(self, declared: Declared, jitter: float) -> None:
        self.declared, self.kbit = declared, declared.kbit
        self.changes: deque[tuple[float, bool]] = deque(maxlen=50)  # when, and whether it rose
        self._jitter, self._trip = jitter, 0.0
        self._unanswered: deque[float] = deque()  # when those sent since the last prompt one were
        self._overtaken = 0.0  # when the latest probe that skipped the queue was sent
        self._skipping, self._probed = 0, -math.inf
        self._counts: deque[_Count] = deque()
        self._train: tuple[float, Train] | None = None
        self._marked = self._trained = -math.inf
        self._rates: list[float] = []  # of the last trains, while they disagree with the estimate
        self._pause, self._before = 0.0, declared.kbit

    def declare(self, declared: Declared) -> None:
        if declared.kbit != self.declared.kbit:
            self.kbit = declared.kbit
        self.declared = declared

    def forget(self) -> None:
        self._unanswered.clear()
        self._train = None

    def wants_probe(self, now: float) -> bool:
        declared = self.declared
        gap = (PROBE_BYTES + declared.framing) / (declared.kbit * 125 * _PROBE_PART)
        if now - self._probed < max(
            gap, 1 / (declared.pps * _PROBE_PART * 5) if declared.pps else 0
        ):
            return False
        self._probed = now
        self._unanswered.append(now)
        return True

    def skipped(self, probe: Probe, now: float) -> None:
        """A probe that skips the queue has arrived."""
        self._trip, self._overtaken = now - probe.sent, probe.sent
        self._skipping += 1

    def queued(self, probe: Probe, now: float) -> None:
        if probe.mark and self._train and probe.sent == self._train[0]:
            self._timed(probe, now)
        elif not probe.mark and now - probe.sent - self._trip < self._patience:
            while self._unanswered and self._unanswered[0] <= probe.sent:
                self._unanswered.popleft()

    def counted(self, size: int, packets: int, loss: float, now: float, *, unsteady: bool) -> None:
        """The totals of the port past the link."""
        packets -= self._skipping
        bits = (size - self._skipping * PROBE_BYTES + packets * self.declared.framing) * 8
        self._counts.append(last := _Count(now, bits, packets))
        while len(self._counts) > 2 and now - self._counts[1].time >= _WINDOW_SECONDS:
            if packets - self._counts[1].packets < _WINDOW_PACKETS and len(self._counts) < 40:
                break
            self._counts.popleft()
        since = self._busy_since(loss)
        first = next((count for count in self._counts if count.time >= since), last)
        if last.time - first.time < _BUSY_SECONDS:
            return
        kbit = (last.bits - first.bits) / (last.time - first.time) / 1000 / (1 - loss)
        # A packet more or less at either end, and those that chance has taken.
        arrived = max(last.packets - first.packets, 1)
        doubt = min(1.5 / arrived + 3 * math.sqrt(loss / arrived), 0.5)
        margin = (_UNSTEADY_MARGIN if unsteady else _MARGIN) + doubt
        if abs(kbit - self.kbit) > margin * self.kbit:
            near = abs(kbit - self.declared.kbit) <= _MARGIN * self.declared.kbit
            self._change(self.declared.kbit if near else kbit, now)

    def wants_train(self, now: float) -> Train | None:
        declared, changed = self.declared, self.changes[-1][0] if self.changes else -math.inf
        doubted = self.kbit != declared.kbit or bool(self._rates) or now - changed < 3
        gap = _SOON if self._rates or now - changed < 3 else _LATER if doubted else _RARELY
        waiting = self._train and now - self._train[0] < self._trip + 0.3
        if waiting or now - self._trained < max(gap, self._pause) or self._late() > 1:
            return None
        if self.kbit >= declared.wanted_kbit * 1.15 or (declared.pps and not doubted):
            return None
        size = self.kbit * 125 * (_TRAIN_SECONDS if doubted else _GLANCE_SECONDS)
        frame = int(min(max(size / 9, PROBE_BYTES), declared.mtu))
        frames = min(max(round(size / (frame + declared.framing)), 3), _MOST_FRAMES)
        before = round(frames * (0.34 if doubted else 0.4))
        self._train, self._trained = (now, Train(frame, before, frames - before)), now
        self._marked = -math.inf
        return self._train[1]

    @property
    def _patience(self) -> float:
        """A probe that waited longer met a queue, and not just a packet or two."""
        return _WAIT_SECONDS + 2 * self._jitter + 2 * self.declared.mtu / (self.kbit * 125)

    def _late(self) -> int:
        return sum(sent + self._patience <= self._overtaken for sent in self._unanswered)

    def _busy_since(self, loss: float) -> float:
        chance = math.log(1e-4) / math.log(loss) if loss else 0
        if self._late() < max(_LATE_PROBES, chance):
            return math.inf
        while len(self._unanswered) > 500:
            self._unanswered.popleft()
        return self._unanswered[0] + self._trip

    def _timed(self, probe: Probe, now: float) -> None:
        assert self._train
        if probe.mark == 1:
            self._marked = now
            return
        (_, train), self._train = self._train, None
        if self._marked == -math.inf:
            return
        bits = (train.timed * (train.size + self.declared.framing) + PROBE_BYTES) * 8
        kbit = min(bits / max(now - self._marked, 1e-4) / 1000, self.kbit * _GROWTH)
        # One train may have met a stall. Two in a row are believed.
        higher = kbit > self.kbit * _TRAIN_MARGIN
        self._rates = [*self._rates[-1:], kbit] if higher else []
        if len(self._rates) == 2:
            found, declared = min(self._rates), self.declared.kbit
            passing = self.kbit < declared < found * 1.1 or abs(found - declared) < declared / 10
            self._change(declared if passing else found, now)

    def _change(self, kbit: float, now: float) -> None:
        kbit = max(kbit, self.declared.kbit * _LEAST_PART)
        if kbit == self.kbit:
            return
        # A rise that is taken back at once, again and again, was never real.
        undone = kbit < self.kbit and self.changes and self.changes[-1][1]
        if undone and now - self.changes[-1][0] < 2 and abs(kbit / self._before - 1) < _MARGIN:
            self._pause = min(max(2 * self._pause, 2), _LONGEST_PAUSE)
        elif kbit < self.kbit:
            self._pause = 0
        self.changes.append((now, kbit > self.kbit))
        self._before, self.kbit, self._rates = self.kbit, kbit, []
