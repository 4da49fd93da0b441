"""Round trips, from the pings through each link's queue."""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...boundary.recording import Recording
from ...description.gateway import Gateway
from ...model.numbers import Mask
from ..windows.spans import Span
from .counters import Counters
from .ledger import Ledger

_FIRST_PING_SECONDS = 1  # by which it may leave before the clock starts
_CARRYING = 0.01  # of a service's traffic: a stray packet does not make a link one of its own
_PERCENTILE = 0.95

Pings = tuple[tuple[float, float], ...]  # when each left, and its milliseconds


@dataclass(frozen=True)
class Trip:
    ms: float
    link: int
    time: float


def link_medians(
    gateway: Gateway, by_link: Sequence[Pings], window: Span, start: float
) -> list[float | None]:
    """In ms. A slow link's few pings are taken from the phase's `start` on."""
    earliest = start or -_FIRST_PING_SECONDS
    found = []
    for uplink, pings in zip(gateway.uplinks, by_link, strict=True):
        trips = [ms for at, ms in pings if window[0] <= at <= window[1]]
        trips = trips or [ms for at, ms in pings if earliest <= at <= window[1]]
        # A ping that left a dead link's phase may have been answered in the next.
        found.append(statistics.median(trips) if trips and uplink.state == "up" else None)
    return found


def pings_of(recording: Recording, service: int) -> list[Pings]:
    """By link: through the service's own queues, where the gateway has such."""
    links = enumerate(recording.round_trips)
    return [recording.service_trips.get((i, service), shared) for i, shared in links]


def high_trip(by_link: list[Pings], counters: Counters, ledger: Ledger) -> Trip | None:
    """A service's 95th percentile over time. At each moment, its round trip is that of the
    slowest link that carries it, by the ping that left nearest to then."""
    steps = slice(0, max(counters.last, 1))
    carrying = _carrying(counters, ledger)[steps]
    middles = (counters.times[:-1] + counters.seconds / 2)[steps]
    trips = np.zeros(carrying.shape)
    for i, pings in enumerate(by_link):
        if pings and carrying[:, i].any():
            left, ms = np.array(sorted(pings)).T
            nearest = np.searchsorted((left[:-1] + left[1:]) / 2, middles)
            trips[:, i] = np.where(carrying[:, i], ms[nearest], 0)
    slowest = trips.max(axis=1)
    timed = np.flatnonzero(slowest)
    if not len(timed):
        return None
    order = timed[np.argsort(slowest[timed], kind="stable")]
    passed = np.cumsum(counters.seconds[order])
    step = order[np.searchsorted(passed, passed[-1] * _PERCENTILE)]
    return Trip(float(slowest[step]), int(trips[step].argmax()), float(middles[step]))


def _carrying(counters: Counters, ledger: Ledger) -> Mask:
    """[step, link]. TCP sends nothing while it waits for a queue, but is still on that link.

    A packet counts when it joins its own queue, as the ping beside it does, and not when it leaves.
    """
    entered = np.maximum(np.diff(ledger.accepted, axis=0), 0)
    carrying = entered > _CARRYING * entered.sum(axis=1, keepdims=True)
    steps = np.arange(len(entered))
    last_sent = np.maximum.accumulate(np.where(carrying.any(axis=1), steps, 0))
    queued = counters.waiting[1:].any(axis=2) | (ledger.own_waiting[1:] > 0)
    return np.asarray(carrying | (carrying[last_sent] & queued))
