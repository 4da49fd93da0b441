"""How long a run takes, and what of it is left out."""

import math

import numpy as np

from ..description import limits
from ..description.gateway import DIRECTIONS, Gateway, Service
from ..errors import BadInput, quoted
from ..model import tcp
from ..planning.plan import Plan

SHORTEST_WINDOW = 0.5
_MEASURED_SECONDS, _LAST_PHASE_SECONDS = 5, 3
_LONGEST_DEFAULT_SECONDS, _TRACE_SECONDS = 60, 30
# TCP forgets its slow start after so many losses a flow; so many more in all show its rate.
_SETTLING_LOSSES, _TELLING_LOSSES = 6, 100


def warm_up(gateway: Gateway, *, adapt: bool = False) -> float:
    """The seconds that are left out at the start of every phase."""
    delay = float(gateway.longest_delay())
    # TCP needs several round trips to reach its rate.
    trips = 10 if any(s.protocol == "tcp" for s in gateway.services) else 1
    return max(3.0 if gateway.has_programs or adapt else 1.0, 2 * delay * trips)


def duration(gateway: Gateway, given: float | None, *, adapt: bool = False) -> float:
    last = float(gateway.changes[-1].time) if gateway.changes else 0
    if given is None:
        return _default(gateway, last, warm_up(gateway, adapt=adapt))
    if not math.isfinite(given) or given > limits.SECONDS:
        raise BadInput(f"a duration of {given} s is out of range; give up to {limits.SECONDS}")
    if given < (least := warm_up(gateway, adapt=adapt) + SHORTEST_WINDOW):
        raise BadInput(f"a duration of {given:g} s is all warm-up here; give at least {least:g}")
    if given <= last:
        raise BadInput(f"a duration of {given:g} s ends before the change at {last:g} s; give more")
    return given


def tcp_seconds(gateway: Gateway, plan: Plan, j: int) -> tuple[float, float]:
    """Where loss holds a service back: the time that it takes to settle, and then to measure."""
    service, settling, telling = gateway.services[j], 0.0, 0.0
    for i, d in np.argwhere(plan.allocation[:, j, : len(DIRECTIONS)]).tolist():
        uplink, direction = gateway.uplinks[i], DIRECTIONS[d]
        if (
            part := tcp.part_reached(service, direction, uplink)
        ) < tcp.REACHED and not service.command:
            gap = 1 / float(service.flow_packets(direction) * uplink.loss) / part
            settling = max(settling, min(_SETTLING_LOSSES * gap, _LONGEST_DEFAULT_SECONDS / 2))
            telling = max(telling, _TELLING_LOSSES * gap / int(plan.allocation[i, j, d]))
    return settling, min(telling, _LONGEST_DEFAULT_SECONDS - settling)


def notices(gateway: Gateway, given: float | None) -> tuple[str, ...]:
    """Said before the start: the services that are too sparse for this duration."""
    seconds = duration(gateway, given)
    return tuple(
        too_sparse(gateway, service)
        for service in gateway.services
        if needed(gateway, service) > math.ceil(seconds)
    )


def needed(gateway: Gateway, service: Service) -> int:
    """The duration in which each of a service's flows sends a packet after the last change."""
    # A sparse service needs no warm-up at the start, but after a change it waits for the new plan.
    start = float(gateway.changes[-1].time) + warm_up(gateway) + 2 if gateway.changes else 0
    sparse = any(map(service.sparse, service.directions))
    return math.ceil(start + float(service.longest_gap) * (1 - 1e-6)) if sparse else 0


def too_sparse(gateway: Gateway, service: Service) -> str:
    seconds = needed(gateway, service)
    remedy = f"give --duration {seconds}"
    if seconds > limits.SECONDS:
        remedy = f"that needs {seconds:,} s, and a run takes at most {limits.SECONDS:,}"
    return (
        f"each flow of {quoted(service.name)} sends a packet every "
        f"{float(service.longest_gap):.4g} s; {remedy}, or give it fewer flows or smaller packets"
    )


def _default(gateway: Gateway, last: float, left_out: float) -> float:
    seconds = last + left_out + (_LAST_PHASE_SECONDS if last else _MEASURED_SECONDS)
    seconds += _LAST_PHASE_SECONDS if last and gateway.paired else 0  # for its watcher
    seconds = max([seconds, *(min(round(t.seconds), _TRACE_SECONDS) for t in gateway.traces)])
    for service in gateway.services:
        if service.longest_gap * (1 - 1e-6) <= _LONGEST_DEFAULT_SECONDS:
            seconds = max(seconds, needed(gateway, service))
        elif not service.command:  # a program's rate is a ceiling, and says less of its packets
            raise BadInput(too_sparse(gateway, service))
    return seconds
