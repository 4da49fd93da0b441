"""How long each service needs before its rates mean anything."""

from collections.abc import Iterable

import numpy as np

from ...description.gateway import DIRECTIONS, Gateway, Service, Uplink
from ...model import tcp
from ...model.numbers import Floats
from ...planning.plan import Plan
from .spans import Span, length

SHORTEST_WINDOW = 0.5
LONGEST_DEFAULT_SECONDS = 60  # that a run is made to last, unless the user gives a duration
HANDOVER_SECONDS = (
    1.0  # for which a multipath service's old ceilings stay, as docs/multipath.md says
)

_WARM_UP_SECONDS = 1.0
_SLOW_WARM_UP_SECONDS = 3.0  # for a program to start, or an adapting gateway to measure
_TCP_ROUND_TRIPS = 10  # in which slow start reaches the rates that can be emulated
_TCP_SETTLING_SECONDS = 0.5  # for a retransmission timeout and the recovery from it
_PROGRAM_SETTLING_SECONDS = 2.0  # the controller balances by rates that it measures over a second
_REDIAL_SECONDS = 1.5  # a client learns that its connection was ended only when it next tries
_REDIAL_PACKETS = 16  # and one that only listens tries when about so many have failed to come
_FIRST_TIMEOUT_SECONDS = 0.2  # Linux's least, on top of the round trip
_LONGEST_TIMEOUT_SECONDS = 120
_SETTLING_LOSSES = 6  # of each flow, after which TCP has forgotten its slow start
_TELLING_LOSSES = 100  # of a share, which show TCP's rate to about a tenth


def long_enough(span: Span) -> bool:
    return length(span) >= SHORTEST_WINDOW * 0.9  # changes come a little later than scripted


def warm_up(service: Service, delay: float, *, adapt: bool) -> float:
    """What is left out of its rates at the start of a phase. `delay` is of its slowest link."""
    least = _SLOW_WARM_UP_SECONDS if service.command or adapt else _WARM_UP_SECONDS
    return max(least, 2 * delay * (_TCP_ROUND_TRIPS if service.protocol == "tcp" else 1))


def longest_warm_up(gateway: Gateway, *, adapt: bool = False) -> float:
    delay = float(gateway.longest_delay())
    return max(warm_up(service, delay, adapt=adapt) for service in gateway.services)


def settling(service: Service, direction: str, delay: float, *, linux: bool) -> float:
    """From a move of its flows until they deliver their rate again."""
    seconds = 2 * delay
    if service.protocol == "tcp":
        seconds = max(seconds * _TCP_ROUND_TRIPS, _TCP_SETTLING_SECONDS)
    if service.multipath:
        seconds = max(seconds, HANDOVER_SECONDS)
    if service.command:
        seconds = max(seconds, _PROGRAM_SETTLING_SECONDS)
    if linux and (service.protocol == "tcp" or direction == "down"):
        gap = float(service.longest_gap)
        sparse = any(map(service.sparse, service.directions))
        seconds += max(_REDIAL_SECONDS, 2 * gap if sparse else _REDIAL_PACKETS * gap)
    return seconds


def slowest_delay(uplinks: Iterable[Uplink]) -> float:
    return max((float(uplink.delay + uplink.jitter) for uplink in uplinks), default=0)


def backing_off(service: Service, carried: Floats) -> Floats:
    """The units that get nothing through, while so many are carried. A multipath connection only
    slows down for a smaller share, and takes a link back with a new subflow."""
    if service.multipath:
        return np.where(carried > 0, 0.0, service.units)
    return service.units - carried


def back_off(out: float, delay: float) -> float:
    """TCP doubles its timeout at each retry, so it may stay away as long again as it was out."""
    return min(out + 2 * (_FIRST_TIMEOUT_SECONDS + 2 * delay), _LONGEST_TIMEOUT_SECONDS)


def under_loss(gateway: Gateway, plan: Plan, j: int) -> tuple[float, float]:
    """Where loss holds TCP back: the time that it takes to settle, and then to measure."""
    service, settle, measure = gateway.services[j], 0.0, 0.0
    for i, d in np.argwhere(plan.allocation[:, j, : len(DIRECTIONS)]).tolist():
        uplink, direction = gateway.uplinks[i], DIRECTIONS[d]
        units = int(plan.allocation[i, j, d])
        share = service.part_of_each_flow(units)
        flows = units / service.units_per_flow / share  # or subflows
        part = tcp.part_reached(service, direction, uplink, share)
        if part < tcp.REACHED and not service.command:
            between_losses = 1 / float(service.flow_packets(direction) * uplink.loss) / part / share
            settle = max(settle, _SETTLING_LOSSES * between_losses)
            measure = max(measure, _TELLING_LOSSES * between_losses / flows)
    settle = min(settle, LONGEST_DEFAULT_SECONDS / 2)
    return settle, min(measure, LONGEST_DEFAULT_SECONDS - settle)
