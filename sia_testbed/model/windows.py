"""How much of a multipath service is under way at once, which its buffers must hold."""

import math

from ..description.gateway import Gateway, Service

_ROUND_TRIPS = 2  # of its slowest link: all that follows a lost packet waits one more for it
_SPARE_SECONDS = 0.05
_LEAST_PACKETS = 10  # TCP's first window
_BUFFERED = 3  # times the payload: the kernel's own overhead, and a small share's wait
_MOST_BUFFER_BYTES = 1 << 29  # TCP's window scales no further
_QUEUED = 1.25  # times the payload: its headers, and the pings beside it


def window_bytes(service: Service, direction: str, round_trip: float) -> int:
    """The payload that one flow has sent or written, and that is not yet acknowledged in order."""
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
    return min(window * _BUFFERED, _MOST_BUFFER_BYTES)
