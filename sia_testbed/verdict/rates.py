"""The sampled counters as running totals, and the rates that they give."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..boundary.recording import Counter, Recording, balance
from ..description.gateway import DIRECTIONS, ETHERNET_HEADER, Gateway
from ..model.numbers import Floats

Span = tuple[float, float]


@dataclass(frozen=True)
class Window:
    """The links and the machine over a stretch of time. Arrays are [link, direction]."""

    seconds: float
    offered_wire: Floats  # Mbit/s
    delivered_wire: Floats
    queue_drops: Floats  # packets
    overflow: int
    cpu_busy: float
    stall: float


class Track:
    """One service in one direction. Totals are [sample, link]; what is only sent is on link 0."""

    def __init__(self, counts: dict[Counter, Floats], shape: tuple[int, int]) -> None:
        self._counts, self._shape = counts, shape

    def mbit(self, *stages: str) -> Floats:
        return self._payload(lambda counter: counter.stage in stages)

    def packets(self, stage: str, *, bare: bool = True) -> Floats:
        skipped = ("whole",) if bare else ("whole", "bare")
        return self._sum(
            lambda c, count: count[:, 0] * (c.stage == stage and c.kind not in skipped)
        )

    def lost(self) -> Floats:
        """The Mbit that random loss took, whole datagrams for their fragments."""
        signs = {"arrived": 1, "delivered": -1}
        return self._payload(lambda c: signs[c.stage] if c.kind == "whole" else c.stage == "loss")

    def fragmented(self) -> dict[int, Floats]:
        """The Mbit that reached the links' loss in fragments, by the fragments of a datagram."""

        def arrived(n: int) -> Floats:
            return self._payload(lambda c: c.stage == "arrived" and c.fragments == n)

        return {c.fragments: arrived(c.fragments) for c in self._counts if c.stage == "arrived"}

    def on_the_way(self) -> Floats:
        """The Mbit inside each link: offered, and not yet counted at its far end, but later so."""
        missing = self._payload(balance)
        return missing - np.minimum.accumulate(missing[::-1])[::-1]

    def _payload(self, weight: Callable[[Counter], float]) -> Floats:
        def mbit(counter: Counter, count: Floats) -> Floats | float:
            if counter.header is None or not (factor := weight(counter)):
                return 0
            return (count[:, 1] - count[:, 0] * counter.header) * (8e-6 * factor)

        return self._sum(mbit)

    def _sum(self, amount: Callable[[Counter, Floats], Floats | float]) -> Floats:
        total = np.zeros(self._shape)
        for counter, count in self._counts.items():
            total[:, counter.link or 0] += amount(counter, count)
        return total


class Rates:
    def __init__(self, gateway: Gateway, recording: Recording) -> None:
        self._samples = samples = recording.samples
        self.times = np.array([sample.time for sample in samples])
        self._shape = len(samples), len(gateway.uplinks)
        self._counts: defaultdict[tuple[int, str], dict[Counter, Floats]] = defaultdict(dict)
        self._wire = {
            s: np.zeros((*self._shape, len(DIRECTIONS))) for s in ("offered", "delivered")
        }
        for counter in samples[-1].counts:
            count = np.array([s.counts.get(counter, (0, 0)) for s in samples], dtype=float)
            self._counts[counter.service, counter.direction][counter] = count
            if counter.link is not None and counter.stage in self._wire and counter.kind != "whole":
                extra = ETHERNET_HEADER + gateway.uplinks[counter.link].framing
                total = self._wire[counter.stage][:, counter.link]
                total[:, DIRECTIONS.index(counter.direction)] += count @ (extra * 8e-6, 8e-6)

    def track(self, service: int, direction: str) -> Track:
        return Track(self._counts[service, direction], self._shape)

    def between(self, span: Span) -> tuple[int, int]:
        """The first and the last sample of a span; they differ."""
        last = max(int(np.searchsorted(self.times, span[1], side="right")) - 1, 1)
        return min(int(np.searchsorted(self.times, span[0])), last - 1), last

    def slope(self, span: Span, *, even: bool = False) -> Callable[[Floats], Floats]:
        """What gives a running total's rate: its least-squares slope.

        The two ends alone would be off by up to a packet of every flow. But a slope favours the
        middle, so where rates change within the span, `even` takes the ends after all.
        """
        first, last = self.between(span)
        if even:
            seconds = self.times[last] - self.times[first]
            return lambda total: np.maximum(total[last] - total[first], 0) / seconds
        times = self.times[first : last + 1]
        spacing = np.gradient(times)  # samples crowd after a change, and must not count for more
        centred = times - np.average(times, weights=spacing)
        weights = spacing * centred / (spacing * centred**2).sum()
        return lambda total: np.maximum(
            np.tensordot(weights, total[first : last + 1] - total[first], 1), 0
        )

    def wire(self) -> Floats:
        """[sample, link, direction]: the Mbit that have crossed each wire."""
        return self._wire["delivered"]

    def window(self, span: Span, *, even: bool) -> Window:
        (first, last), slope = self.between(span), self.slope(span, even=even)
        own = self._samples[first : last + 1]
        a, b = own[0], own[-1]
        drops = np.zeros(self._wire["offered"].shape[1:])
        for (link, direction), queue in b.queues.items():
            drops[link, DIRECTIONS.index(direction)] = queue.drops - a.queues[link, direction].drops
        idle, ticks = b.cores.idle - a.cores.idle, b.cores.total - a.cores.total
        return Window(
            seconds=b.time - a.time,
            offered_wire=slope(self._wire["offered"]),
            delivered_wire=slope(self._wire["delivered"]),
            queue_drops=drops,
            overflow=int(np.ptp([sample.overflow for sample in own])),
            cpu_busy=1 - idle / ticks if ticks > 0 else 0,
            stall=max(sample.late for sample in own),
        )
