"""A gateway as an SIA problem, in which the unit of demand is a flow, or a part of a multipath
one."""

from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..description.gateway import (
    BUILT_IN_RESOURCES,
    DIRECTIONS,
    Gateway,
    Service,
    Uplink,
)
from . import probes, tcp
from .numbers import Floats, Ints, Numbers
from .problem import Problem

# The kinds of demand are flows up, flows down, then the named resources.
FLOW_KINDS = len(DIRECTIONS)


def quota_resource(gateway: Gateway) -> str | None:
    """The name of the resource that holds the data caps, if there are any."""
    if not any(u.quota for u in gateway.uplinks):
        return None
    return "data cap" if "quota" in gateway.named_resources else "quota"


def tcp_parts(gateway: Gateway, allocation: Ints | None = None) -> Floats:
    """[link, service, kind]: the part of its rate that a flow reaches.

    Loss holds back each subflow of a multipath flow by itself. Those are the subflows of
    `allocation`, in which all of a service's flows are split alike; without it, one has the whole.
    """
    kinds = FLOW_KINDS + len(gateway.named_resources)
    parts = np.ones((len(gateway.uplinks), len(gateway.services), kinds))
    for i, uplink in enumerate(gateway.uplinks):
        for j, service in enumerate(gateway.services if uplink.loss else ()):
            for d, direction in enumerate(DIRECTIONS):
                units = service.units if allocation is None else int(allocation[i, j, d])
                share = service.part_of_each_flow(units)
                parts[i, j, d] = tcp.part_reached(service, direction, uplink, share)
    return parts


def problem_of(gateway: Gateway) -> Problem:
    """`Service.takes` and `Service.cost` of one unit, for every link and service at once."""
    uplinks, services, named = gateway.uplinks, gateway.services, gateway.named_resources
    packets = Numbers.of(_table([_unit_packets(service) for service in services]))
    wire, quota = _Wire(gateway), quota_resource(gateway)

    def capacity(uplink: Uplink) -> list[Fraction]:
        built_in = [getattr(uplink, resource) or 0 for resource in BUILT_IN_RESOURCES]
        own = [Fraction(n) for n in (*built_in, *(uplink.resources.get(r, 0) for r in named))]
        return own + [probes.quota_left(uplink).rate if uplink.quota else Fraction(0)] * bool(quota)

    def demand(service: Service) -> list[int]:
        flows = [service.units * bool(service.rate(d)) for d in DIRECTIONS]
        return [n * service.running for n in (*flows, *(service.needs.get(r, 0) for r in named))]

    built_in = range(len(BUILT_IN_RESOURCES))
    terms = [(kind, k) for kind in range(FLOW_KINDS) for k in built_in]
    terms += [(FLOW_KINDS + n, len(built_in) + n) for n in range(len(named))]
    terms += [(kind, len(built_in) + len(named)) for kind in range(FLOW_KINDS) if quota]
    shape = len(uplinks), len(services), FLOW_KINDS + len(named)
    allowed = np.array([[u.state == "up" and s.allows(u) for s in services] for u in uplinks])
    return Problem(
        interfaces=tuple(uplink.name for uplink in uplinks),
        services=tuple(service.name for service in services),
        resources=BUILT_IN_RESOURCES + named + ((quota,) if quota else ()),
        capacity=Numbers.of(_table([capacity(u) for u in uplinks])),
        demand=np.array([demand(s) for s in services], dtype=np.int64),
        terms=tuple(terms),
        usage=_usage(gateway, wire),
        unit_cost=_unit_cost(gateway, packets, wire),
        activation=Numbers.of(_table([[u.activation] for u in uplinks])).spread(shape[:2]),
        single=np.array([not service.split for service in services]),
        permitted=np.broadcast_to(allowed[:, :, None], shape),
    )


def _table(values: list[Any]) -> NDArray[Any]:
    return np.array(values, dtype=object)


def _unit_packets(service: Service) -> list[Fraction]:
    """A second, by direction."""
    return [service.flow_packets(d) / service.units_per_flow for d in DIRECTIONS]


def _unit_buffers(gateway: Gateway, one: int) -> NDArray[Any]:
    """[service]: the bytes that a unit reserves, as numerators over `one`."""
    return _table([service.buffer * one // service.units_per_flow for service in gateway.services])


class _Wire:
    """[link, service]: a packet's frames, its bytes, and the bytes of its acknowledgement."""

    def __init__(self, gateway: Gateway) -> None:
        uplinks, services = gateway.uplinks, gateway.services
        bare = {uplink.mtu: replace(uplink, framing=0) for uplink in uplinks}
        by_mtu = {mtu: _table([s.on_wire(link) for s in services]) for mtu, link in bare.items()}
        found, framing = np.array([by_mtu[u.mtu] for u in uplinks]), [[u.framing] for u in uplinks]
        self.frames, self.size = found[..., 0], found[..., 1] + found[..., 0] * _table(framing)
        self.back = _table(framing) + _table([s.acknowledgement_bytes for s in services])


def _usage(gateway: Gateway, wire: _Wire) -> Numbers:
    def packets_and_replies(service: Service) -> list[Fraction]:
        sent = _unit_packets(service)
        return sent + [sent[n] * service.acknowledgements(d) for n, d in enumerate(DIRECTIONS)]

    rates = Numbers.of(_table([packets_and_replies(service) for service in gateway.services]))
    one, (up, down, replies_to_up, replies_to_down) = rates.denominator * 10**6, rates.numerators.T
    # A resource that a link does not limit is one that nothing takes there.
    counts, pools = (
        _table([[int(getattr(uplink, resource) is not None)] for uplink in gateway.uplinks])
        for resource in ("pps", "buffer")
    )
    buffer = pools * _unit_buffers(gateway, one)
    going_up = [
        up * 8 * wire.size,
        replies_to_up * 8 * wire.back,
        up * 10**6 * wire.frames * counts,
        buffer,
    ]
    going_down = [
        replies_to_down * 8 * wire.back,
        down * 8 * wire.size,
        replies_to_down * 10**6 * counts,
        buffer,
    ]
    named = [np.full(buffer.shape, one, dtype=object)] * len(gateway.named_resources)
    usage = np.stack([*going_up, *going_down, *named], axis=2)
    if not quota_resource(gateway):
        return Numbers.over(usage, one)
    duty = Numbers.of(_table([service.duty for service in gateway.services]))
    capped = _table([[int(bool(uplink.quota))] for uplink in gateway.uplinks]) * duty.numerators
    means = np.stack([(taken[0] + taken[1]) * capped for taken in (going_up, going_down)], axis=2)
    usage = np.concatenate([usage * duty.denominator, means], axis=2)
    return Numbers.over(usage, one * duty.denominator)


def _unit_cost(gateway: Gateway, packets: Numbers, wire: _Wire) -> Numbers:
    """Paid on the payload, without its overhead."""
    resources = BUILT_IN_RESOURCES + gateway.named_resources
    prices = Numbers.of(_table([[u.price(r) for r in resources] for u in gateway.uplinks]))
    price = dict(zip(resources, prices.numerators.T[:, :, None], strict=True))
    one, (up, down) = packets.denominator * 10**6, packets.numerators.T
    bits = _table([service.packet * 8 for service in gateway.services])
    buffer = price["buffer"] * _unit_buffers(gateway, one)
    costs = [
        price["up"] * (up * bits) + price["pps"] * (up * 10**6) * wire.frames + buffer,
        price["down"] * (down * bits) + buffer,
        *(np.broadcast_to(price[name] * one, buffer.shape) for name in gateway.named_resources),
    ]
    return Numbers.over(np.stack(costs, axis=2), one * prices.denominator)
