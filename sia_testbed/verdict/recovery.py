"""How long after a change the traffic was back, by the packets delivered."""

import numpy as np

from ..description.gateway import DIRECTIONS, Gateway
from ..model.numbers import Floats
from .rates import Rates

_STEP_SECONDS, _SPAN_SECONDS, _SPAN_PACKETS = 0.005, 0.1, 4
_REGAINED = 0.9


def recovery(
    gateway: Gateway, rates: Rates, before: Floats, after: Floats, start: float, end: float
) -> float | None:
    """The time until every service has regained 90% of what it had to move or gain; None if never.

    `before` and `after` are the predicted shares.
    """
    slowest = 0.0
    gained = np.maximum(after - before, 0).sum(axis=0)
    for j, d in zip(*np.nonzero(gained > 1e-9), strict=True):
        packets = float(gateway.services[j].flow_packets(DIRECTIONS[d]))
        span = min(max(_SPAN_SECONDS, _SPAN_PACKETS / packets), (end - start) / 2)
        times = np.arange(start, end - span, _STEP_SECONDS)
        total = rates.totals["delivered"][:, :, j, d].sum(axis=1)
        ahead = (
            np.interp(times + span, rates.times, total) - np.interp(times, rates.times, total)
        ) / span
        back = np.flatnonzero(ahead >= after[:, j, d].sum() - (1 - _REGAINED) * gained[j, d])
        if not len(back):
            return None
        slowest = max(slowest, float(times[back[0]]) - start)
    return round(slowest, 3)
