"""A gateway as an SIA problem, in which the unit of demand is one flow."""

from fractions import Fraction

import numpy as np

from ..description.gateway import (
    BUILT_IN_RESOURCES,
    DIRECTIONS,
    ETHERNET_HEADER,
    IP_HEADERS,
    Gateway,
    Service,
    Uplink,
)
from .numbers import Numbers
from .packets import on_wire
from .problem import Problem

# The kinds of demand are flows up, flows down, then the named resources.
FLOW_KINDS = len(DIRECTIONS)


def flow_usage(service: Service, direction: str, uplink: Uplink) -> dict[str, Fraction]:
    """What one flow takes of a link: Mbit/s each way, packets a second up, and buffer."""
    packets = service.flow_packets(direction)
    headers = ETHERNET_HEADER + IP_HEADERS[service.protocol] + uplink.framing
    frames, size = on_wire(service, uplink)
    # A paced sender leaves gaps, in which Linux may acknowledge every segment.
    acknowledgements = packets if service.protocol == "tcp" else Fraction(0)
    forward = packets * size * 8 / 10**6
    back = acknowledgements * headers * 8 / 10**6
    up, down, pps = (
        (forward, back, packets * frames)
        if direction == "up"
        else (back, forward, acknowledgements)
    )
    return {"up": up, "down": down, "pps": pps, "buffer": Fraction(service.buffer)}


def flow_cost(service: Service, direction: str, uplink: Uplink) -> Fraction:
    """Paid on the payload, without its overhead."""
    packets = (
        service.flow_packets(direction) * on_wire(service, uplink).frames * (direction == "up")
    )
    return (
        uplink.price(direction) * service.flow_rate(direction)
        + uplink.price("pps") * packets
        + uplink.price("buffer") * service.buffer
    )


def problem_of(gateway: Gateway) -> Problem:
    uplinks, services, named = gateway.uplinks, gateway.services, gateway.named_resources

    def usage(uplink: Uplink, service: Service) -> list[Fraction]:
        flows = [flow_usage(service, direction, uplink) for direction in DIRECTIONS]
        # A resource that a link does not limit is one that nothing takes there.
        taken = [f[r] * (getattr(uplink, r) is not None) for f in flows for r in BUILT_IN_RESOURCES]
        return taken + [Fraction(1)] * len(named)

    def costs(uplink: Uplink, service: Service) -> list[Fraction]:
        return [flow_cost(service, d, uplink) for d in DIRECTIONS] + [
            uplink.price(r) for r in named
        ]

    def capacity(uplink: Uplink) -> list[Fraction]:
        built_in = [getattr(uplink, resource) or 0 for resource in BUILT_IN_RESOURCES]
        return [Fraction(n) for n in (*built_in, *(uplink.resources.get(r, 0) for r in named))]

    def demand(service: Service) -> list[int]:
        flows = [service.flows * (d in service.directions) for d in DIRECTIONS]
        return [n * service.running for n in (*flows, *(service.needs.get(r, 0) for r in named))]

    def exactly(values: list[object]) -> Numbers:
        return Numbers.of(np.array(values, dtype=object))

    built_in = range(len(BUILT_IN_RESOURCES))
    terms = [(kind, k) for kind in range(FLOW_KINDS) for k in built_in]
    terms += [(FLOW_KINDS + n, len(built_in) + n) for n in range(len(named))]
    return Problem(
        interfaces=tuple(uplink.name for uplink in uplinks),
        services=tuple(service.name for service in services),
        resources=BUILT_IN_RESOURCES + named,
        capacity=exactly([capacity(u) for u in uplinks]),
        demand=np.array([demand(s) for s in services], dtype=np.int64),
        terms=tuple(terms),
        usage=exactly([[usage(u, s) for s in services] for u in uplinks]),
        unit_cost=exactly([[costs(u, s) for s in services] for u in uplinks]),
        activation=exactly([[u.activation for _ in services] for u in uplinks]),
        allowed=np.array([[u.state == "up" and s.may_use(u) for s in services] for u in uplinks]),
    )
