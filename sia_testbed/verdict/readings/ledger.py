"""What became of every packet that a service sent, from the first second to the last."""

from dataclasses import dataclass

import numpy as np

from ...description.gateway import MTU, Gateway, Service
from ...model.numbers import Floats
from .counters import MBIT_PER_BYTE, NEXT_TO_NOTHING, Counters, Track, Way, lasting

_RELAY_SECONDS = 0.02  # by which a packet may leave a link later than its delay and queue say


@dataclass(frozen=True)
class Ledger:
    """Running totals of payload Mbit, as [sample] or [sample, link]."""

    sent: Floats
    in_gateway: Floats  # dropped before any link: shed, metered, queued, or for no good reason
    own_drops: Floats  # of those, in its own queue for each link
    own_waiting: Floats  # in that queue now
    entered: Floats
    delivered: Floats
    past_links: Floats  # delivered, and then dropped on the way to its host
    goodput: Floats  # of what was delivered, as `Track.goodput`
    received: Floats  # and what of that reached its host
    random: Floats  # lost to the link's `loss`
    limit: Floats  # to its `pps`
    dead: Floats
    vanished: Floats  # in its queue, if the queue counted as many; a queue does not say whose
    # The bounds on that, however the packets lay between two samples.
    vanished_at_least: Floats
    vanished_at_most: Floats
    largest_packet: float  # the most that one dropped frame can take with it

    @property
    def accepted(self) -> Floats:
        """[sample, link]: what has entered the link, or waits for it in its own queue."""
        return np.asarray(self.entered + self.own_waiting)

    @property
    def not_received(self) -> Floats:
        """[sample]: of the goodput."""
        return np.asarray(self.goodput.sum(axis=1) - self.received)

    @property
    def lost(self) -> Floats:
        """[sample]"""
        on_links = self.random + self.limit + self.dead + self.vanished
        return np.asarray(self.in_gateway + on_links.sum(axis=1) + self.past_links)


def read_ledger(gateway: Gateway, counters: Counters, way: Way) -> Ledger:
    service, track = gateway.services[way.j], counters.track(way)
    sent, entered = track.mbit("sent").sum(axis=1), track.mbit("offered")
    delivered = track.mbit("delivered")
    at_least, likely, at_most = _vanished(gateway, counters, way)
    # Of a datagram in fragments it is only known that it did not come through.
    died = np.diff(track.packets("dead"), axis=0, prepend=0) > 0
    unfinished = np.diff(track.lost() - track.mbit("loss"), axis=0, prepend=0)
    died_in_fragments = np.cumsum(unfinished * died, axis=0)
    own_waiting, own_drops = track.in_own_queues()
    past_links = _from_zero(lasting(delivered.sum(axis=1) - track.mbit("received")[:, 0]))
    goodput = track.goodput()
    # What Multipath TCP loses there it sends again, and that is no goodput a second time.
    received = goodput.sum(axis=1) - (0 if service.multipath else past_links)
    return Ledger(
        sent=sent,
        in_gateway=_from_zero(lasting(sent - (entered + own_waiting).sum(axis=1))),
        own_drops=own_drops,
        own_waiting=own_waiting,
        entered=entered,
        delivered=delivered,
        past_links=past_links,
        goodput=goodput,
        received=received,
        random=track.lost() - died_in_fragments,
        limit=track.mbit("limit"),
        dead=track.mbit("dead") + died_in_fragments,
        vanished=_from_zero(np.maximum(likely, at_least)),
        vanished_at_least=at_least,
        vanished_at_most=at_most,
        largest_packet=_largest_packet(service, track),
    )


def _largest_packet(service: Service, track: Track) -> float:
    """A program's may have any size. So may generated TCP's, once it has sent a backlog."""
    packet = service.packet * MBIT_PER_BYTE
    beyond_its_size = track.mbit("sent") - track.packets("sent", bare=False) * packet
    if service.command or (not service.keeps_its_size and beyond_its_size.max() > NEXT_TO_NOTHING):
        return max(packet, max(track.fragmented(), default=1) * MTU * MBIT_PER_BYTE)
    return packet


def _vanished(gateway: Gateway, counters: Counters, way: Way) -> tuple[Floats, Floats, Floats]:
    """What is missing and no longer inside its link: at least, likely, and at most."""
    service, track = gateway.services[way.j], counters.track(way)
    entered, delivered, missing = track.mbit("offered"), track.mbit("delivered"), track.missing()
    packet = service.packet * MBIT_PER_BYTE
    at_least, likely = np.zeros((2, *entered.shape))
    for i in np.flatnonzero(entered[-1]).tolist():
        inside = _Inside(counters, entered[:, i], i, way.d, _longest_way(gateway, i))
        # A program's bursts do not come evenly between two samples, so they cannot be timed.
        shortest = 0 if service.command else _shortest_way(gateway, i)
        # Packets that came out after all were only held up, and say nothing of later ones.
        for_good = lasting(missing[:, i] - _about_to_arrive(counters, delivered[:, i], shortest))
        overdue = np.minimum(missing[:, i] - inside.at_most(), np.maximum(for_good, 0))
        at_least[:, i] = np.maximum.accumulate(overdue)
        packets = np.floor(lasting(missing[:, i] - inside.likely()) / packet + 1e-6)
        likely[:, i] = np.minimum(packets, counters.queue_drops[:, i, way.d]) * packet
    return at_least, likely, np.maximum(lasting(missing), 0)


def dropped_in_gateway(track: Track, *, bare: bool = True) -> Floats:
    """[sample]: packets since the first sample, but for those that its own queues counted."""
    return _from_zero(ever_dropped_in_gateway(track, bare=bare))


def ever_dropped_in_gateway(track: Track, *, bare: bool = True) -> Floats:
    """With those from before the first sample, when the services start."""
    sent, entered = (track.packets(stage, bare=bare).sum(axis=1) for stage in ("sent", "offered"))
    in_own_queues = (track.own.packets + track.own.drops).sum(axis=1)
    return np.maximum(lasting(sent - entered - in_own_queues), 0)


def _longest_way(gateway: Gateway, link: int) -> float:
    """The seconds from its queue to its far end, at any time of the run."""
    uplink = gateway.uplinks[link]
    jitters = [c.values.get("jitter", 0) for c in gateway.changes if c.target == uplink.name]
    return float(gateway.longest_delay(uplink) + max([uplink.jitter, *jitters])) + _RELAY_SECONDS


def _shortest_way(gateway: Gateway, link: int) -> float:
    """The seconds for which every packet is inside it, at any time of the run."""
    uplink = gateway.uplinks[link]
    changes = [change.values for change in gateway.changes if change.target == uplink.name]
    delay = min([uplink.delay, *(values.get("delay", uplink.delay) for values in changes)])
    jitter = max([uplink.jitter, *(values.get("jitter", 0) for values in changes)])
    return float(max(delay - jitter, 0))


def _about_to_arrive(counters: Counters, delivered: Floats, seconds: float) -> Floats:
    """[sample]: the Mbit that a link delivers within so many seconds."""
    return np.asarray(np.interp(counters.times + seconds, counters.times, delivered) - delivered)


@dataclass(frozen=True)
class _Inside:
    """[sample]: the Mbit of one service that are inside one link.

    A link keeps its packets in order, so they are those that entered during its delay and the wait
    in its queue. But a queue that stands still holds no more for that than its backlog.
    """

    counters: Counters
    entered: Floats
    link: int
    d: int
    delay: float

    def likely(self) -> Floats:
        """If packets come evenly between two samples."""
        times = self.counters.times

        def since(moments: Floats) -> Floats:
            return np.asarray(self.entered - np.interp(moments, times, self.entered, left=0))

        left_queue = times - self.delay
        waited, backlog = (np.interp(left_queue, times, each) for each in self._queue())
        return np.asarray(np.minimum(since(left_queue - waited), since(left_queue) + backlog))

    def at_most(self) -> Floats:
        """If they all come at the worst moment between two."""
        times = self.counters.times

        def since(moments: Floats) -> Floats:
            before = np.searchsorted(times, moments, side="right") - 1
            return np.asarray(self.entered - np.where(before < 0, 0, self.entered[before]))

        left_queue = times - self.delay
        sample = np.maximum(np.searchsorted(times, left_queue, side="right") - 1, 0)
        waited, backlog = (each[sample] for each in self._queue())
        waited = np.where(waited > 0, waited + self.counters.seconds.max(), 0)
        by_the_wait = since(np.minimum(times[sample] - waited, left_queue))
        return np.asarray(np.minimum(by_the_wait, since(left_queue) + backlog))

    def _queue(self) -> tuple[Floats, Floats]:
        """Its wait, and its backlog."""
        counters = self.counters
        return counters.queue_seconds(self.link, self.d), counters.waiting[:, self.link, self.d]


def _from_zero(total: Floats) -> Floats:
    """Counters are not all read in one instant, so a difference of two can dip below zero."""
    total = np.maximum(total, 0)
    return np.asarray(np.round(total - total[0], 9))
