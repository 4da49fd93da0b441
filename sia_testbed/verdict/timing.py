"""How long a run takes, and what of it is left out."""

import math

from ..description import limits
from ..description.gateway import Gateway, Service
from ..errors import BadInput, quoted

SHORTEST_WINDOW = 0.5
_MEASURED_SECONDS, _LAST_PHASE_SECONDS = 5, 3
_LONGEST_DEFAULT_SECONDS = 60


def warm_up(gateway: Gateway) -> float:
    """The seconds that are left out at the start of every phase."""
    delay = max(float(uplink.delay) for uplink in gateway.uplinks)
    # TCP needs several round trips to reach its rate.
    trips = 10 if any(s.protocol == "tcp" for s in gateway.services) else 1
    return max(3.0 if gateway.has_programs else 1.0, 2 * delay * trips)


def duration(gateway: Gateway, given: float | None) -> float:
    last = float(gateway.changes[-1].time) if gateway.changes else 0
    if given is None:
        return _default(gateway, last)
    if not math.isfinite(given) or given > limits.SECONDS:
        raise BadInput(f"a duration of {given} s is out of range; give up to {limits.SECONDS}")
    if given < (least := warm_up(gateway) + SHORTEST_WINDOW):
        raise BadInput(f"a duration of {given:g} s is all warm-up here; give at least {least:g}")
    if given <= last:
        raise BadInput(f"a duration of {given:g} s ends before the change at {last:g} s; give more")
    return given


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


def _default(gateway: Gateway, last: float) -> float:
    seconds = last + warm_up(gateway) + (_LAST_PHASE_SECONDS if last else _MEASURED_SECONDS)
    for service in gateway.services:
        if service.longest_gap * (1 - 1e-6) <= _LONGEST_DEFAULT_SECONDS:
            seconds = max(seconds, needed(gateway, service))
        elif not service.command:  # a program's rate is a ceiling, and says less of its packets
            raise BadInput(too_sparse(gateway, service))
    return seconds
