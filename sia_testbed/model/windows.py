"""How much of a multipath service is under way at once, which its buffers must hold."""

import math

from ..description.gateway import MTU, MULTIPATH_UNITS, Gateway, Service

_ROUND_TRIPS = 2  # of its slowest link: the kernel turns to that only once the others queue
_SPARE_SECONDS = 0.05
_LEAST_PACKETS = 10  # TCP's first window
_BUFFERED = 3  # times the payload: the kernel's own overhead, and what waits in the queues
_MOST_BUFFER_BYTES = 1 << 29  # TCP's window scales no further
_QUEUED = 2  # times that: a sender that times its subflows under load takes them for longer


def window_bytes(service: Service, direction: str, round_trip: float) -> int:
    """The payload of one flow that its subflows hold, or have under way."""
    seconds = _ROUND_TRIPS * round_trip + _SPARE_SECONDS
    packets = math.ceil(float(service.flow_packets(direction)) * seconds)
    return max(packets, _LEAST_PACKETS) * service.packet


def queue_bytes(service: Service, direction: str, round_trip: float) -> int:
    """On each link. A drop there would hold up the data of every other link too."""
    packets = service.flows * window_bytes(service, direction, round_trip) / service.packet
    return int(packets * (service.packet + service.headers) * _QUEUED)


def buffer_bytes(gateway: Gateway, service: Service) -> int:
    """Of one flow's socket at each end, whichever of its links it is given."""
    delay = max(gateway.longest_delay(link) for link in gateway.uplinks if service.may_use(link))
    window = max(window_bytes(service, d, 2 * float(delay)) for d in service.directions)
    if not service.command:  # which might fill it, where our own sender keeps to a window
        window = max(window, _LEAST_PACKETS * MULTIPATH_UNITS * MTU)  # for a share of one unit
    return min(window * _BUFFERED, _MOST_BUFFER_BYTES)
