"""How long after a change the traffic was back, by the packets delivered."""

import numpy as np

from ..description.gateway import DIRECTIONS, Gateway
from ..model.numbers import Floats
from .rates import Rates, Span

_STEP_SECONDS, _SPAN_SECONDS, _SPAN_PACKETS = 0.005, 0.1, 4
_REGAINED = 0.9


def recovery(
    gateway: Gateway, rates: Rates, before: Floats, after: Floats, span: Span
) -> float | None:
    """The time until every service has regained 90% of what it had to move or gain.

    `before` and `after` are the predicted shares. None if that never came, if nothing is to be
    delivered, or if only sparse services moved, whose packets are too far apart to time it.
    """
    gained = np.maximum(after - before, 0).sum(axis=0)
    ways = list(zip(*np.nonzero(gained > after.sum(axis=0) * 1e-6), strict=True))
    timed = [(j, d) for j, d in ways if not gateway.services[j].sparse(DIRECTIONS[d])]
    outage = not after.any() and any(service.running for service in gateway.services)
    if outage or (ways and not timed):
        return None
    slowest = 0.0
    for j, d in timed:
        level = after[:, j, d].sum() - (1 - _REGAINED) * gained[j, d]
        if (back := reaches(gateway, rates, (j, d), level, span)) is None:
            return None
        slowest = max(slowest, back - span[0])
    return round(slowest, 3)


def reaches(
    gateway: Gateway, rates: Rates, way: tuple[int, int], mbit: float, span: Span
) -> float | None:
    """The first time from which a service delivers so much, for 100 ms or four packets a flow."""
    direction = DIRECTIONS[way[1]]
    packets = float(gateway.services[way[0]].flow_packets(direction))
    ahead = min(max(_SPAN_SECONDS, _SPAN_PACKETS / packets), (span[1] - span[0]) / 2)
    times = np.arange(span[0], span[1] - ahead, _STEP_SECONDS)
    total = rates.track(way[0], direction).mbit("delivered").sum(axis=1)
    gain = np.interp(times + ahead, rates.times, total) - np.interp(times, rates.times, total)
    back = np.flatnonzero(gain >= mbit * ahead)
    return float(times[back[0]]) if len(back) else None
