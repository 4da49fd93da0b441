"""One link, as an end sees packets arrive on it."""

from __future__ import annotations

import math

from ..rules import Link
from .probe import NUMBERS, Probe, Report
from .quality import Least, Loss
from .silence import Silence

_BASE_SECONDS = 5  # of probes, of which one meets no queue. A delay that lasts is the link's own
_BASE_PROBES = 8  # at least. They are counted, so that an outage does not make an end forget
_RUN = 8  # probes that are missing in a row are an outage or a full queue, and no random loss
_QUEUED_SECONDS = 0.015  # probes that are missing beside one that waited so long met a full queue


class Inbound:
    def __init__(self, link: Link) -> None:
        self.link, self.silence, self.loss = link, Silence(link), Loss(link)
        self._quickest = Least(max(_BASE_SECONDS / link.probe, _BASE_PROBES))
        self._count = 0  # of the probes that have come
        self._number: int | None = None
        self._heard, self._wait = -math.inf, 0.0
        self._size = self._packets = 0
        self._excused = False  # whether probes that go missing now say nothing of its loss

    def follow(self, link: Link) -> None:
        self.link = link
        self.silence.patience.follow(link)

    def counted(self, size: int, packets: int, now: float, *, busy: bool) -> None:
        """The port's totals, once a round. A `busy` controller may miss probes."""
        arrived = packets != self._packets
        self._size, self._packets = size + packets * self.link.framing, packets
        self._excused |= busy or self.silence.silent
        if arrived or not busy:
            self.silence.patience.expect(self.loss.recent())
            self.silence.round(now, arrived=arrived)
        if self.link.measure:
            self.loss.update()

    def heard(self, probe: Probe, now: float) -> None:
        missing = 0 if self._number is None else (probe.number - self._number - 1) % NUMBERS
        if missing > NUMBERS // 2:  # it counts from the start again
            missing = 0
        # The two clocks differ by some unknown amount, which cancels between two probes.
        trip = now - probe.time
        self._count += 1
        wait = trip - self._quickest.add(self._count, trip)
        queued = max(wait, self._wait) > _QUEUED_SECONDS + 2 * self.link.jitter
        outage = self.silence.silent or (missing >= _RUN and not self.link.burst)
        self.loss.heard(0 if queued or outage or self._excused else missing)
        self.silence.heard(now, missing)
        self._number, self._heard, self._wait, self._excused = probe.number, now, wait, False

    def report(self, now: float, kbit: float | None) -> Report:
        """`kbit` is this end's estimate of the other direction."""
        loss = None if self.loss.part == self.link.loss else self.loss.part
        last = self._number or 0, self._wait, now - self._heard
        return Report(*last, self._size, self._packets, kbit, loss)
