"""The queue of a link, and the bursts that it must hold."""

from ..description.gateway import (
    DIRECTIONS,
    ETHERNET_HEADER,
    MTU,
    Gateway,
    Service,
    Uplink,
)

_QUEUE_SECONDS, _LONGEST_QUEUE_SECONDS = 0.1, 1
_TCP_BURST = 4  # segments
# Programs' bursts may fill this part of a queue; the rest is for the steady traffic.
BURST_PART = 0.8


def burst_on_wire(service: Service, uplink: Uplink, direction: str) -> float:
    """The bytes that a program may put on a link at once."""
    if not (service.command and service.rate(direction) and service.may_use(uplink)):
        return 0
    return float(service.burst_bytes(direction)) * service.on_wire(uplink).size / service.packet


def queue_bytes(gateway: Gateway, uplink: Uplink, direction: str) -> int:
    """`buffer`, or else 100 ms, stretched up to 1 s to hold a burst from every flow at once."""
    if uplink.buffer is not None:
        return uplink.buffer
    rate = float(uplink.capacity(direction) * uplink.going(direction).derate) * 10**6 / 8
    users = [s for s in gateway.services if s.rate(direction) and s.may_use(uplink)]
    sizes = [service.on_wire(uplink).size for service in users]
    flows = steady = 0.0
    for service, size in zip(users, sizes, strict=True):
        flows += service.flows * size * (_TCP_BURST if service.protocol == "tcp" else 1)
        steady += float(service.flow_packets(direction)) * service.flows * size
    # A burst that the link has no time to work off would stand in the queue for good.
    bursts = sum(burst_on_wire(s, uplink, direction) for s in users if s.protocol == "udp")
    bursts = min(bursts / BURST_PART, max(rate - steady, 0) * _LONGEST_QUEUE_SECONDS)
    least = 2 * max([MTU + ETHERNET_HEADER + uplink.framing, *sizes])
    stretched = min(flows + bursts, rate * _LONGEST_QUEUE_SECONDS)
    return int(max(rate * _QUEUE_SECONDS, stretched, least))


def queue_seconds(gateway: Gateway, uplink: Uplink) -> float:
    """The longest that a packet and its reply can wait in a link's two queues."""
    frame = MTU + ETHERNET_HEADER + uplink.framing
    return sum(
        ((uplink.max_queue_size or 0) * frame or queue_bytes(gateway, uplink, direction))
        / float(uplink.capacity(direction) * uplink.going(direction).derate * 10**6 / 8)
        for direction in DIRECTIONS
    )
