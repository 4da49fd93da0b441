"""What one service did in one direction over one window: by its rate, or by its packets."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...description.gateway import Service
from ...model.numbers import Floats
from ..windows.spans import Span, length
from .counters import MBIT_PER_BYTE, Counters, Way

_ROUND = 0.98  # of a sparse service's flows must have had their turn
_EDGE_SECONDS = 0.25  # by which the samples may miss a span's ends


@dataclass(frozen=True)
class Reading:
    """Rates are payload Mbit/s, and arrays are by link."""

    span: Span  # from its first sample to its last
    seconds: float  # that its packets stand for
    sent: float
    offered: Floats
    delivered: Floats  # its goodput
    lost: Floats  # to random loss
    fragmented: dict[int, Floats]  # reached the loss in so many fragments a datagram
    packets: Floats  # delivered a second, of those with payload
    link_drops: dict[str, Floats]  # packets, by cause: "limit", "loss" or "dead"
    odd_packets: float = 0  # beyond whole rounds, in which every flow has had as many turns
    whole_round: bool = True  # whether each flow of a sparse service had a turn at all


@dataclass(frozen=True)
class Reader:
    counters: Counters
    service: Service
    way: Way

    def by_rate(self, span: Span, *, varying: bool, jolted: bool = False) -> Reading:
        """`varying` if rates change in the span; `jolted` if surges hold packets up."""
        track = self.counters.track(self.way)
        inside, (own, _) = track.on_the_way(), track.in_own_queues()
        # A program sends in bursts: what is still inside a link must not count as sent and lost.
        early = inside if self.service.command else 0
        # Multipath TCP keeps its queues standing, and only what leaves them is steady.
        evened = jolted and not self.service.command and not self.service.multipath
        late = inside + own if evened else 0
        first, last = self.counters.between(span)
        seconds = float(self.counters.times[last] - self.counters.times[first])
        rate = self.counters.slope(span, varying=varying)
        return self._read(rate, (first, last), seconds, early=early, late=late)

    def by_packets(self, span: Span, flows: int, *, to_the_end: bool) -> Reading:
        """The packets that were sent in a span, whenever they arrived. `flows` should send.

        A span from 0 has all from the very first, and one `to_the_end` has the run's stragglers.
        """
        track = self.counters.track(self.way)
        first, last = self.counters.between(span)
        last = len(self.counters.times) - 1 if to_the_end else last

        def since_the_start(total: Floats) -> Floats:
            return total - total[first] if span[0] else total

        # TCP sends again what the gateway drops.
        stage = "offered" if self.service.protocol == "tcp" else "sent"
        mbit = since_the_start(track.mbit(stage).sum(axis=1))
        counts = np.rint(mbit[: last + 1] / (self.service.packet * MBIT_PER_BYTE))
        gap = float(1 / self.service.flow_packets(self.way.direction))
        seconds, odd = length(span), 0.0
        whole_round = seconds >= gap * _ROUND or not flows
        if self.service.command:
            odd, whole_round = 1, whole_round or bool(counts[-1])
        elif whole_round and flows and (rounds := self._whole_rounds(counts, flows, seconds / gap)):
            last, odd = rounds
            seconds = counts[last] * gap / flows

        def rate(total: Floats) -> Floats:
            return np.maximum(since_the_start(total)[last], 0) / seconds

        samples = first if span[0] else 0, last
        reading = self._read(
            rate, samples, seconds, late=track.on_the_way() + track.in_own_queues()[0]
        )
        return replace(reading, odd_packets=odd, whole_round=whole_round)

    def _whole_rounds(self, counts: Floats, flows: int, turns: float) -> tuple[int, float] | None:
        """The last sample at which every flow has had as many turns, as those split exactly; and
        the packets by which it misses that. None if the source did not send its `turns`."""
        surplus = counts[-1] - turns * flows
        gap = float(1 / self.service.flow_packets(self.way.direction))
        at_the_ends = 1 + _EDGE_SECONDS / gap * flows
        resent = self.service.protocol == "tcp" and surplus > at_the_ends
        if not counts[-1] or (abs(surplus) > at_the_ends and not resent):
            return None
        odd = np.minimum(counts % flows, -counts % flows)
        too_early = counts < max(counts[-1] - flows + 1, flows * _ROUND)
        odd[too_early] = flows
        last = len(odd) - 1 - int(odd[::-1].argmin())
        return last, float(odd[last] + (surplus if resent else 0))

    def _read(
        self,
        rate: Callable[[Floats], Floats],
        samples: tuple[int, int],
        seconds: float,
        *,
        early: Floats | float = 0,
        late: Floats | float = 0,
    ) -> Reading:
        """`early` is taken off what was sent, or `late` is added to what left the links."""
        track, (first, last) = self.counters.track(self.way), samples
        unsent = track.in_own_queues()[0] if self.service.command else 0
        lost = rate(track.lost())
        left = rate(track.goodput() + track.lost() + late)
        drops = {cause: track.packets(cause) for cause in ("limit", "loss", "dead")}
        return Reading(
            span=(float(self.counters.times[first]), float(self.counters.times[last])),
            seconds=float(seconds),
            sent=float(rate((track.mbit("sent") - early - unsent).sum(axis=1))),
            offered=rate(track.mbit("offered") - early),
            delivered=np.maximum(left - lost, 0),
            lost=lost,
            fragmented={n: rate(total) for n, total in track.fragmented().items()},
            packets=rate(track.packets("delivered", bare=False)),
            link_drops={cause: total[last] - total[first] for cause, total in drops.items()},
        )
