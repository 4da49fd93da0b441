"""How the exported watcher pings a link: a line of pings.conf, which explains its columns."""

import math
from typing import NamedTuple

from ..description.gateway import Gateway, Uplink
from ..model import probes
from ..model.queues import queue_seconds

_DEEP_QUEUE_SECONDS = 3  # that a modem's queue may hold, where the topology says no more
_SPARE_SECONDS = 0.3  # by which the tries may start late, within the deadline for failover
_LEAST_PATIENCE_LEFT = 0.7  # for the tries, or a few lost pings would be a failure
_COST_PART = 0.95  # of the probes' gap: within their limits, and the rest is saved up for bursts


class Pings(NamedTuple):
    """Times are milliseconds."""

    steady: str
    pause: int
    interval: int
    tries: int
    linger: int
    patience: int
    retry: int
    deep: int
    cost: int


def of_link(gateway: Gateway, uplink: Uplink) -> Pings:
    pause, interval, patience = probes.watcher(uplink)
    gap, one_way = float(probes.gap(uplink)), float(uplink.delay + uplink.jitter)
    # A steady ping tells of a missed answer only as it sends the next: up to a pause too late.
    too_late = max(pause - _SPARE_SECONDS, 0) + min(one_way, _SPARE_SECONDS)
    steady = patience - too_late >= patience * _LEAST_PATIENCE_LEFT
    seconds = patience - too_late if steady else patience
    linger = 2 * one_way + probes.WATCHER_SLACK
    deep = patience + math.ceil(max(queue_seconds(gateway, uplink), _DEEP_QUEUE_SECONDS))
    return Pings(
        steady="yes" if steady else "no",
        pause=_milliseconds(pause),
        interval=_milliseconds(interval),
        tries=1 + _milliseconds(seconds - linger) // _milliseconds(interval),
        linger=_milliseconds(linger),
        patience=_milliseconds(patience),
        retry=_milliseconds(max(interval, gap)),
        deep=_milliseconds(deep),
        cost=_milliseconds(gap * _COST_PART),
    )


def _milliseconds(seconds: float) -> int:
    return max(round(seconds * 1000), 1)
