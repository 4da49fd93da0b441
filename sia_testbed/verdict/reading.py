"""What one service did in one direction over one stretch: by its rate, or by its packets."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..boundary.recording import Recording, Spread
from ..description.gateway import Service
from ..model.numbers import Floats
from .rates import Rates, Span, Track

_BEAT_SECONDS = 0.3  # by which the controller's counts lag
_ROUND = 0.98  # of a sparse service's flows must have had their turn
_EDGE_SECONDS = 0.25  # by which the samples may miss a span's ends


@dataclass(frozen=True)
class Reading:
    """Rates are payload Mbit/s, and arrays are by link."""

    seconds: float
    sent: float
    offered: Floats
    delivered: Floats
    lost: Floats  # to random loss
    fragmented: dict[int, Floats]  # reached the loss in so many fragments a datagram
    packets: Floats  # delivered a second, of those with payload
    link_drops: dict[str, Floats]  # packets, by cause: "limit", "loss" or "dead"
    switch_drops: dict[str, int]  # packets, by cause: "meter", "link_meter" or "shed"
    spread: Spread | None  # of a program's flows
    slack: float = 0  # by which whole packets may miss a share
    judged: bool = True
    backoff: float | None = None  # the seconds that TCP took to return


@dataclass(frozen=True)
class Reader:
    rates: Rates
    recording: Recording
    index: int
    service: Service
    direction: str
    even: bool  # whether rates change within the phase
    jolted: bool = False  # whether the gateway's trains of padding hold packets up now and then

    @property
    def track(self) -> Track:
        return self.rates.track(self.index, self.direction)

    def by_rate(self, span: Span) -> Reading:
        # A program sends in bursts: what is still inside a link must not count as sent and lost.
        early = self.track.on_the_way() if self.service.command else 0
        late = self.track.on_the_way() if self.jolted and not self.service.command else 0
        first, last = self.rates.between(span)
        seconds = float(self.rates.times[last] - self.rates.times[first])
        return self._read(
            self.rates.slope(span, even=self.even), (first, last), seconds, early=early, late=late
        )

    def by_packets(self, span: Span, flows: int) -> Reading:
        """The packets that were sent in a span, whenever they arrived. `flows` should send.

        A span from 0 has no warm-up, and the last one has the run's stragglers.
        """
        service, track = self.service, self.track
        first, last = self.rates.between(span)
        first = first if span[0] else -1
        last = len(self.rates.times) - 1 if span[1] >= self.recording.duration else last
        packet = service.packet * 8e-6
        total = track.mbit("offered" if service.protocol == "tcp" else "sent").sum(axis=1) / packet
        counts = np.rint(total[: last + 1] - (total[first] if first >= 0 else 0))
        seconds, gap = span[1] - span[0], float(1 / service.flow_packets(self.direction))
        if service.command:
            slack, judged = 1.0, bool(counts[-1]) or not flows or seconds >= gap * _ROUND
        else:
            # Whole rounds, in which every flow has had as many turns, split exactly as planned.
            slack, judged = 0.0, seconds >= gap * _ROUND or not flows
            extra = counts[-1] - seconds / gap * flows
            edge = 1 + _EDGE_SECONDS / gap * flows
            resent = service.protocol == "tcp" and extra > edge
            if judged and counts[-1] and flows and (abs(extra) <= edge or resent):
                off = np.minimum(counts % flows, -counts % flows)
                off[counts < max(counts[-1] - flows + 1, flows * _ROUND)] = flows
                last = len(off) - 1 - int(off[::-1].argmin())
                seconds, slack = counts[last] * gap / flows, off[last] + extra * resent

        def rate(total: Floats) -> Floats:
            return np.maximum(total[last] - (total[first] if first >= 0 else 0), 0) / seconds

        reading = self._read(rate, (max(first, 0), last), seconds, late=track.on_the_way())
        return replace(reading, slack=float(slack) * packet / seconds, judged=judged)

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
        track, (first, last) = self.track, samples
        lost = rate(track.lost())
        left = rate(track.mbit("delivered") + track.lost() + late)
        drops = {cause: track.packets(cause) for cause in ("limit", "loss", "dead")}
        start, end = (float(self.rates.times[n]) + _BEAT_SECONDS for n in samples)
        before = [b for b in self.recording.beats if b.time <= start and first][-1:]
        after = [b for b in self.recording.beats if b.time <= end + _BEAT_SECONDS][-1:]
        way = self.index, self.direction
        return Reading(
            seconds=float(seconds),
            sent=float(rate((track.mbit("sent") - early).sum(axis=1))),
            offered=rate(track.mbit("offered") - early),
            delivered=np.maximum(left - lost, 0),
            lost=lost,
            fragmented={n: rate(total) for n, total in track.fragmented().items()},
            packets=rate(track.packets("delivered", bare=False)),
            link_drops={cause: total[last] - total[first] for cause, total in drops.items()},
            switch_drops={
                cause: sum(beat.drops.get((*way, cause), 0) for beat in after)
                - sum(beat.drops.get((*way, cause), 0) for beat in before)
                for cause in ("meter", "link_meter", "shed")
            },
            spread=after[0].flows.get(way) if after else None,
        )
