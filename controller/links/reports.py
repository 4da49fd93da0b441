"""What the other end's reports say of the packets that this end sent on a link."""

from __future__ import annotations

import math
from typing import NamedTuple

from ..rules import Link
from .probe import PROBE_BYTES

BYTES_PER_KBIT = 125
BURST_SECONDS = 0.01  # of its rate, that a shaper lets through at once after a rest

_DEVIATIONS = 3  # by which random loss may stray
_MOST_DOUBT = 0.5  # so that a link which carries next to nothing still shows that
_LEAST_SENDING_SECONDS = 0.03  # nearly a round: this end counts what it sends no more finely


def probes_kbit(link: Link) -> float:
    """What the probes take of a link, each way."""
    return (PROBE_BYTES + link.framing) / link.probe / BYTES_PER_KBIT


class Sent(NamedTuple):
    time: float  # by this end's clock
    size: float  # bytes so far


class Arrivals(NamedTuple):
    """One report."""

    time: float  # by the other end's clock
    size: int  # bytes so far
    packets: int
    wait: float  # in the link's queue, of the last probe that came
    overdue: float  # and of the next so far, unless that is lost
    due: Sent  # what would have arrived, if no packet waited or was dropped
    due_after_its_wait: Sent  # and if all waited as long as that probe

    @property
    def waited(self) -> float:
        return max(self.wait, self.overdue)


class Window(NamedTuple):
    """Between two reports."""

    first: Arrivals
    last: Arrivals
    loss: float  # the link's own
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
    def sent_kbit(self) -> float:
        """At which those packets were sent. It differs from `kbit` only while a queue grows,
        shrinks or drops, however long they all take."""
        start, end = self.first.due_after_its_wait, self.last.due_after_its_wait
        if end.time - start.time < _LEAST_SENDING_SECONDS:  # next to none of it has come through
            start, end = self.first.due, self.last.due
        seconds = max(end.time - start.time, _LEAST_SENDING_SECONDS)
        return (end.size - start.size) / seconds / BYTES_PER_KBIT

    @property
    def doubt(self) -> float:
        """As a part of `kbit`: a frame more or less, and those that chance has taken."""
        frames = max((self.last.size - self.first.size) / self.frame, 1)
        return min(1 / frames + _DEVIATIONS * math.sqrt(self.loss / frames), _MOST_DOUBT)

    def least_kbit(self, jitter: float) -> float:
        """That a link must have to deliver so much, though it may bunch packets."""
        bunched = self.seconds / (self.seconds + BURST_SECONDS + 2 * jitter)
        return self.kbit * bunched * (1 - self.doubt)
