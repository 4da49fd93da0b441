"""How much of a multipath service is under way at once, which its buffers must hold."""

import math

from ..description.gateway import MTU, MULTIPATH_UNITS, Gateway, Service

_ROUND_TRIPS = 2  # of its slowest link: the kernel turns to that only once the others queue
_SPARE_SECONDS = 0.05
_LEAST_PACKETS = 10  # TCP's first window
_BUFFERED = 3  # times the window: the kernel's own overhead, and what waits in the queues
_MOST_BUFFER_BYTES = 1 << 29  # TCP's window scales no further
_QUEUED = 2  # times the window: a sender that times its subflows under load takes them for longer


def window_packets(packets_a_second: float, round_trip: float) -> int:
    """Of one flow, that its subflows hold or have under way."""
    seconds = _ROUND_TRIPS * round_trip + _SPARE_SECONDS
    return max(math.ceil(packets_a_second * seconds), _LEAST_PACKETS)


def queue_bytes(service: Service, direction: str, round_trip: float) -> int:
    """On each link. A drop there would hold up the data of every other link too."""
    window = window_packets(float(service.flow_packets(direction)), round_trip)
    return service.flows * window * (service.packet + service.headers) * _QUEUED


def buffer_bytes(gateway: Gateway, service: Service) -> int:
    """Of one flow's socket at each end, whichever of its links it is given."""
    delay = max(gateway.longest_delay(link) for link in gateway.uplinks if service.may_use(link))
    packets_a_second = float(max(map(service.flow_packets, service.directions)))
    window = window_packets(packets_a_second, 2 * float(delay))
    # A program might fill more, and so only add delay. Our own sender keeps to its window, and
    # needs the room for what passes while a share of one unit works off its first burst.
    if not service.command:
        window = max(window, _LEAST_PACKETS * MULTIPATH_UNITS)
    return min(window * MTU * _BUFFERED, _MOST_BUFFER_BYTES)
