"""The sampled counters as running totals. A step is the time between two samples."""

from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...boundary import pings
from ...boundary.recording import Counter, OwnQueue, Queue, Recording, balance
from ...description.gateway import DIRECTIONS, ETHERNET_HEADER, Direction, Gateway
from ...model.numbers import Floats, Mask
from ..windows.spans import Span

MBIT_PER_BYTE = 8e-6
NEXT_TO_NOTHING = MBIT_PER_BYTE  # Mbit: more than rounding leaves of a sum, and less than a packet
_LATELY_SAMPLES = 100  # ten seconds, which is about as long as TCP takes from one drop to the next
_STANDING = 0.5  # of what a step carries: a queue that is longer at both its ends did not run empty


class Way(NamedTuple):
    """One service in one direction, by their indices."""

    j: int
    d: int

    @property
    def direction(self) -> Direction:
        return DIRECTIONS[self.d]

    @property
    def opposite(self) -> "Way":
        return Way(self.j, 1 - self.d)


def ways(gateway: Gateway) -> list[Way]:
    """Those in which something is demanded."""
    return [
        Way(j, DIRECTIONS.index(direction))
        for j, service in enumerate(gateway.services)
        for direction in service.directions
    ]


def lasting(total: Floats) -> Floats:
    """Of a difference of two counters, the part that never comes down again.

    They are not read in one instant, so a packet may be in the later one alone. A dip of a single
    sample is taken for that.
    """
    filled = total.copy()
    filled[1:-1] = np.maximum(total[1:-1], np.minimum(total[:-2], total[2:]))
    return np.asarray(np.minimum.accumulate(filled[::-1])[::-1])


class OwnTrack(NamedTuple):
    """One way's own queues in the gateway, as [sample, link]. Mbit are on the wire."""

    drops: Floats  # packets so far
    waiting: Floats
    carried: Floats
    packets: Floats  # that wait

    def without_pings(self, frame: float, framing: Floats) -> Floats:
        """The packets that wait and are the service's own, given the Mbit of its mean frame and of
        each link's framing. Their number and their bytes together tell two sizes apart."""
        ping = pings.FRAME_BYTES * MBIT_PER_BYTE
        if frame - ping < MBIT_PER_BYTE:
            return self.packets
        own = (self.waiting - self.packets * (ping + framing)) / (frame - ping)
        return np.asarray(np.clip(np.round(own), 0, self.packets))

    def standing(self, *, greedy: bool = False) -> Mask:
        """[step, link]: whether it cannot have run empty.

        That is certain only if more waited than left: flows that send in bursts may be sampled
        just after each. But a `greedy` TCP that has overflowed it never lets it fall far.
        """
        carried = np.diff(self.carried, axis=0)
        least = np.minimum(self.waiting[:-1], self.waiting[1:])
        several = np.minimum(self.packets[:-1], self.packets[1:]) > 1
        found = self.waiting[:-1] > carried
        if greedy:
            before = self.drops[np.maximum(np.arange(len(carried)) - _LATELY_SAMPLES, 0)]
            found |= (self.drops[1:] > before) & (least > carried * _STANDING)
        return np.asarray(several & found)


class Track:
    """One way's totals, as [sample, link]. What was sent or received is on link 0."""

    def __init__(
        self, counts: dict[Counter, Floats], own: OwnTrack, framing: Floats, *, multipath: bool
    ) -> None:
        self._counts, self._shape, self.own = counts, own.drops.shape, own
        self._framing, self._multipath = framing, multipath

    def goodput(self) -> Floats:
        """The Mbit past the links that are of use to a receiver. Every rate is read from this.

        Multipath TCP may send the same bytes over two links, and has no use for them before all
        earlier ones have come.
        """
        return self.mbit("in_order" if self._multipath else "delivered")

    def in_own_queues(self) -> tuple[Floats, Floats]:
        """The payload Mbit that wait there, and that were dropped there, by its mean packet."""
        if not self.own.drops.any() and not self.own.packets.any():
            return self.own.packets, self.own.drops
        packets = max(float(self.packets("sent")[-1].sum()), 1)
        payload, frame = (
            float(t[-1].sum()) / packets for t in (self.mbit("sent"), self.frames_mbit("sent"))
        )
        return self.own.without_pings(frame, self._framing) * payload, self.own.drops * payload

    def mbit(self, *stages: str) -> Floats:
        """Of payload."""
        return self._payload(lambda counter: counter.stage in stages)

    def frames_mbit(self, stage: str) -> Floats:
        """Of whole Ethernet frames, as a meter sees them."""
        per_count = np.array([ETHERNET_HEADER, 1]) * MBIT_PER_BYTE
        return self._sum(lambda c: c.stage == stage and c.kind != "whole", per_count)

    def packets(self, stage: str, *, bare: bool = True) -> Floats:
        skipped = ("whole",) if bare else ("whole", "bare")
        return self._sum(lambda c: c.stage == stage and c.kind not in skipped, np.array([1, 0]))

    def lost(self) -> Floats:
        """The Mbit that random loss took, whole datagrams for their fragments."""
        signs = {"arrived": 1, "delivered": -1}
        return self._payload(lambda c: signs[c.stage] if c.kind == "whole" else c.stage == "loss")

    def fragmented(self) -> dict[int, Floats]:
        """The Mbit that reached the links' loss in fragments, by the fragments of a datagram."""

        def arrived(n: int) -> Floats:
            return self._payload(lambda c: c.stage == "arrived" and c.fragments == n)

        return {c.fragments: arrived(c.fragments) for c in self._counts if c.stage == "arrived"}

    def missing(self) -> Floats:
        """The Mbit that entered each link, and were neither delivered nor counted as dropped."""
        return self._payload(balance)

    def on_the_way(self) -> Floats:
        """The Mbit inside each link: missing now, but not for good."""
        missing = self.missing()
        return missing - lasting(missing)

    def _payload(self, weight: Callable[[Counter], float]) -> Floats:
        total = np.zeros(self._shape)
        for counter, count in self._counts.items():
            if counter.header is not None and (factor := weight(counter)):
                size = count[:, 1] - count[:, 0] * counter.header
                total[:, counter.link or 0] += size * factor
        return total * MBIT_PER_BYTE

    def _sum(self, chosen: Callable[[Counter], bool], per_count: Floats) -> Floats:
        total = np.zeros(self._shape)
        for counter, count in self._counts.items():
            if chosen(counter):
                total[:, counter.link or 0] += count @ per_count
        return total


class Counters:
    """Its own arrays are [sample, link, direction]."""

    def __init__(self, gateway: Gateway, recording: Recording) -> None:
        samples, self._services = recording.samples, gateway.services
        self.times = np.array([sample.time for sample in samples])
        self.seconds = np.diff(self.times)  # of each step
        # Samples after this one only show what became of the packets that were still on their way.
        self.last = min(int(self.times.searchsorted(recording.duration)), len(samples) - 1)
        self._shape = len(samples), len(gateway.uplinks)
        self._framing = np.array([uplink.framing for uplink in gateway.uplinks]) * MBIT_PER_BYTE
        self._counts: defaultdict[Way, dict[Counter, Floats]] = defaultdict(dict)
        # The services' Mbit on the wire, with their headers and the link's framing.
        self.entered, self.crossed = np.zeros((2, *self._shape, len(DIRECTIONS)))
        for counter in samples[-1].counts:
            count = np.array([s.counts.get(counter, (0, 0)) for s in samples], dtype=float)
            way = Way(counter.service, DIRECTIONS.index(counter.direction))
            self._counts[way][counter] = count
            wire = {"offered": self.entered, "delivered": self.crossed}.get(counter.stage)
            if wire is not None and counter.link is not None and counter.kind != "whole":
                extra = ETHERNET_HEADER + gateway.uplinks[counter.link].framing
                wire[:, counter.link, way.d] += count @ (extra, 1) * MBIT_PER_BYTE
        queues = np.zeros((len(Queue._fields), *self._shape, len(DIRECTIONS)))
        for link, direction in samples[-1].queues:
            figures = np.array([sample.queues[link, direction] for sample in samples])
            queues[:, :, link, DIRECTIONS.index(direction)] = figures.T
        self.queue_drops = queues[0]  # packets
        self.waiting, self.carried = queues[1:] * MBIT_PER_BYTE
        self._no_queue = OwnTrack(*np.zeros((len(OwnTrack._fields), *self._shape)))
        self._own: dict[Way, OwnTrack] = {}
        for place in samples[-1].own_queues:
            link, way = place[0], Way(place[2], DIRECTIONS.index(place[1]))
            own = self._own.setdefault(way, OwnTrack(*np.array(self._no_queue)))
            figures = np.array(
                [s.own_queues.get(place, (0, 0, 0, 0)) for s in samples], dtype=float
            )
            for totals, column in zip(
                own, (figures * (1, MBIT_PER_BYTE, MBIT_PER_BYTE, 1)).T, strict=True
            ):
                totals[:, link] = column
        self._other_queues = [sample.other_queues for sample in samples]

    def track(self, way: Way) -> Track:
        multipath = self._services[way.j].multipath
        return Track(self._counts[way], self.own_queue(way), self._framing, multipath=multipath)

    def own_queue(self, way: Way) -> OwnTrack:
        return self._own.get(way, self._no_queue)

    def between(self, span: Span) -> tuple[int, int]:
        """The first and the last sample within a span; they differ."""
        last = max(int(np.searchsorted(self.times, span[1], side="right")) - 1, 1)
        return min(int(np.searchsorted(self.times, span[0])), last - 1), last

    def steps(self, span: Span) -> slice:
        """Those that start within a span, so that adjoining spans leave none out."""
        first, after = np.searchsorted(self.times[:-1], span).tolist()
        return slice(first if span[0] > 0 else 0, after)

    def touched(self, span: Span) -> slice:
        """The steps that have any time in common with a span."""
        first = max(int(np.searchsorted(self.times, span[0], side="right")) - 1, 0)
        return slice(first, int(np.searchsorted(self.times, span[1])))

    def during(self, spans: list[Span]) -> Mask:
        """[step]: whether any of the spans touches it."""
        chosen = np.zeros(len(self.seconds), dtype=bool)
        for span in spans:
            chosen[self.touched(span)] = True
        return chosen

    def rise(self, total: Floats, span: Span) -> Floats:
        """By how much a running total rose, over the steps that start within a span."""
        steps = self.steps(span)
        return np.asarray(total[steps.stop] - total[steps.start])

    def lost_to_chance(self, way: Way, span: Span) -> Mask:
        """By link: whether its `loss` took any of a service's packets in a span, there or back."""
        losses = (self.track(each).packets("loss") for each in (way, way.opposite))
        return np.asarray(self.rise(np.add(*losses), span) > 0)

    def slope(self, span: Span, *, varying: bool = False) -> Callable[[Floats], Floats]:
        """What gives a running total's rate: its least-squares slope.

        The two ends alone would be off by up to a packet of every flow. But a slope favours the
        middle, so where rates change within the span, `varying` takes the ends after all.
        """
        first, last = self.between(span)
        if varying:
            seconds = self.times[last] - self.times[first]
            return lambda total: np.maximum(total[last] - total[first], 0) / seconds
        times = self.times[first : last + 1]
        spacing = np.gradient(times)  # samples crowd after a change, and must not count for more
        centred = times - np.average(times, weights=spacing)
        weights = spacing * centred / (spacing * centred**2).sum()
        return lambda total: np.maximum(
            np.tensordot(weights, total[first : last + 1] - total[first], 1), 0
        )

    def standing(self, link: int, d: int) -> Mask:
        """[step]: whether a queue was too long at both its ends to have run empty in between."""
        waiting, carried = self.waiting[:, link, d], np.diff(self.carried[:, link, d])
        return np.asarray(np.minimum(waiting[:-1], waiting[1:]) > carried * _STANDING)

    def queue_seconds(self, link: int, d: int) -> Floats:
        """[sample]: how long the packet at the head of a queue has waited."""
        return self._wait(self.waiting[:, link, d], self.carried[:, link, d])

    def wait_from(self, link: int, d: int, time: float) -> float:
        """How long a packet that comes to a queue then has to wait, up to the last sample."""
        carried = self.carried[:, link, d]
        ahead = float(np.interp(time, self.times, self.waiting[:, link, d]))
        if ahead < NEXT_TO_NOTHING:
            return 0
        its_turn = np.interp(time, self.times, carried) + ahead - NEXT_TO_NOTHING
        return max(float(np.interp(its_turn, carried, self.times)) - time, 0)

    def own_queue_seconds(self, link: int, way: Way) -> Floats:
        own = self.own_queue(way)
        return self._wait(own.waiting[:, link], own.carried[:, link])

    def ping_seconds(self, link: int) -> Floats:
        """[sample]: a ping's waits, there and back. Where the gateway has queues of its own, it
        also waits in the one for traffic of no service."""
        seconds, nothing = np.zeros(len(self.times)), OwnQueue(0, 0, 0, 0)
        for d, direction in enumerate(DIRECTIONS):
            queues = [each.get((link, direction), nothing) for each in self._other_queues]
            mbit = np.array([(queue.waiting, queue.carried) for queue in queues]) * MBIT_PER_BYTE
            seconds += self.queue_seconds(link, d) + self._wait(*mbit.T)
        return seconds

    def _wait(self, waiting: Floats, carried: Floats) -> Floats:
        accepted = np.maximum.accumulate(carried + waiting)
        came = np.interp(carried + MBIT_PER_BYTE, accepted, self.times)
        return np.where(waiting > 0, np.maximum(self.times - came, 0), 0)
