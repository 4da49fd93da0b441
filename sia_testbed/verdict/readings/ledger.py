"""What became of every packet that a service sent, from the first second to the last."""

from dataclasses import dataclass

import numpy as np

from ...description.gateway import Gateway, Uplink
from ...model.numbers import Floats
from .counters import MBIT_PER_BYTE, Counters, Track, Way, lasting

_RELAY_SECONDS = 0.02  # by which a packet may leave a link later than its delay and queue say


@dataclass(frozen=True)
class Ledger:
    """Running totals of payload Mbit, as [sample] or [sample, link]."""

    sent: Floats
    in_gateway: Floats  # dropped before any link: shed, metered, or for no good reason
    entered: Floats
    delivered: Floats
    random: Floats  # lost to the link's `loss`
    limit: Floats  # to its `pps`
    dead: Floats
    vanished: Floats  # in its queue, if the queue counted as many; a queue does not say whose
    # The bounds on that, however the packets lay between two samples.
    vanished_at_least: Floats
    vanished_at_most: Floats

    @property
    def lost(self) -> Floats:
        """[sample]"""
        on_links = self.random + self.limit + self.dead + self.vanished
        return np.asarray(self.in_gateway + on_links.sum(axis=1))


def read_ledger(gateway: Gateway, counters: Counters, way: Way) -> Ledger:
    track = counters.track(way)
    sent, entered = track.mbit("sent").sum(axis=1), track.mbit("offered")
    packet = gateway.services[way.j].packet * MBIT_PER_BYTE
    vanished, surely = np.zeros((2, *entered.shape))
    missing = track.missing()
    for i in np.flatnonzero(entered[-1]).tolist():
        delay = _longest_way(gateway, gateway.uplinks[i])
        likely, at_most = _inside(counters, entered[:, i], i, way.d, delay)
        ceiling = lasting(missing[:, i])
        surely[:, i] = np.minimum(np.maximum.accumulate(missing[:, i] - at_most), ceiling)
        gone = np.floor(lasting(missing[:, i] - likely) / packet + 1e-6) * packet
        dropped = counters.queue_drops[:, i, way.d] * packet
        vanished[:, i] = np.maximum(np.minimum(gone, dropped), surely[:, i])
    # Of a datagram in fragments it is only known that it did not come through.
    died = np.diff(track.packets("dead"), axis=0, prepend=0) > 0
    unfinished = np.diff(track.lost() - track.mbit("loss"), axis=0, prepend=0)
    died_in_fragments = np.cumsum(unfinished * died, axis=0)
    return Ledger(
        sent=sent,
        in_gateway=_from_zero(lasting(sent - entered.sum(axis=1))),
        entered=entered,
        delivered=track.mbit("delivered"),
        random=track.lost() - died_in_fragments,
        limit=track.mbit("limit"),
        dead=track.mbit("dead") + died_in_fragments,
        vanished=_from_zero(vanished),
        vanished_at_least=surely,
        vanished_at_most=np.maximum(lasting(missing), 0),
    )


def dropped_in_gateway(track: Track, *, bare: bool = True) -> Floats:
    """[sample]: packets."""
    sent, entered = (track.packets(stage, bare=bare).sum(axis=1) for stage in ("sent", "offered"))
    return _from_zero(lasting(sent - entered))


def _longest_way(gateway: Gateway, uplink: Uplink) -> float:
    jitters = [c.values.get("jitter", 0) for c in gateway.changes if c.target == uplink.name]
    return float(gateway.longest_delay(uplink) + max([uplink.jitter, *jitters])) + _RELAY_SECONDS


def _inside(
    counters: Counters, entered: Floats, link: int, d: int, delay: float
) -> tuple[Floats, Floats]:
    """[sample]: the Mbit of a service that are likely to be inside a link, and the most.

    A link keeps its packets in order, so they are those that entered during its delay and the wait
    in its queue. But a queue that stands still holds no more for it.
    """
    times = counters.times
    left_queue = times - delay
    waited = np.interp(left_queue, times, counters.queue_seconds(link, d))
    waiting = np.interp(left_queue, times, counters.waiting[:, link, d])

    def evenly(since: Floats) -> Floats:
        return np.asarray(entered - np.interp(since, times, entered, left=0))

    def at_worst(since: Floats) -> Floats:
        before = np.searchsorted(times, since, side="right") - 1
        return np.asarray(entered - np.where(before < 0, 0, entered[before]))

    likely = np.minimum(evenly(left_queue - waited), evenly(left_queue) + waiting)
    before = np.maximum(np.searchsorted(times, left_queue, side="right") - 1, 0)
    waited_then = counters.queue_seconds(link, d)[before]
    at_most = np.minimum(
        at_worst(times[before] - waited_then - counters.seconds.max() * (waited_then > 0)),
        at_worst(left_queue) + counters.waiting[before, link, d],
    )
    return likely, np.maximum(at_most, at_worst(left_queue))


def _from_zero(total: Floats) -> Floats:
    """Counters are not all read in one instant, so a difference of two can dip below zero."""
    total = np.maximum(total, 0)
    return np.asarray(np.round(total - total[0], 9))
