"""How long after a change the traffic was back, by the packets delivered."""

import numpy as np

from ...description.gateway import Gateway
from ...model.numbers import Floats
from ..windows.spans import Span, length
from .counters import Counters, Way

_STEP_SECONDS = 0.005  # a quarter of the time between samples after a change
_STEADY_SECONDS = 0.1  # for which it must be back, so that one burst does not count
_STEADY_PACKETS = 4  # of each flow, likewise
_REGAINED = 0.9


def recovery(
    gateway: Gateway, counters: Counters, before: Floats, after: Floats, span: Span
) -> float | None:
    """The time until every service has regained 90% of what it had to move or gain.

    `before` and `after` are the predicted shares. None if that never came, if nothing is to be
    delivered, or if only sparse services moved, whose packets are too far apart to time it.
    """
    gained = np.maximum(after - before, 0).sum(axis=0)
    moved = [Way(*place) for place in np.argwhere(gained > after.sum(axis=0) * 1e-6).tolist()]
    timed = [way for way in moved if not gateway.services[way.j].sparse(way.direction)]
    outage = not after.any() and any(service.running for service in gateway.services)
    if outage or (moved and not timed):
        return None
    slowest = 0.0
    for way in timed:
        level = after[:, way.j, way.d].sum() - (1 - _REGAINED) * gained[way]
        if (back := reaches(gateway, counters, way, level, span)) is None:
            return None
        slowest = max(slowest, back - span[0])
    return round(slowest, 3)


def reaches(
    gateway: Gateway,
    counters: Counters,
    way: Way,
    mbit: float,
    span: Span,
    *,
    for_good: bool = False,
) -> float | None:
    """The first time from which a service delivers so much, for 100 ms or four packets a flow.
    `for_good` also asks for that mean up to every later time, which no mere burst has."""
    packets = float(gateway.services[way.j].flow_packets(way.direction))
    ahead = min(max(_STEADY_SECONDS, _STEADY_PACKETS / packets), length(span) / 2)
    times = np.arange(span[0], span[1] - ahead, _STEP_SECONDS)
    total = counters.track(way).goodput().sum(axis=1)
    gain = np.interp(times + ahead, counters.times, total) - np.interp(times, counters.times, total)
    enough = gain >= mbit * ahead
    if for_good:
        lead, later = (
            np.interp(t, counters.times, total) - mbit * t for t in (times, times + ahead)
        )
        least_later = np.minimum.accumulate(later[::-1])[::-1]
        enough &= least_later >= lead
    back = np.flatnonzero(enough)
    return float(times[back[0]]) if len(back) else None
