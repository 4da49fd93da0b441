"""How much of a multipath service is under way at once, and so what its queues must hold.

A source that keeps to its rate is best served by a queue that never drops, since a drop holds up
the data of every link. But a program may send all that it can, and then only drops keep its delay
short.
"""

import math

from ..description.gateway import MTU, MULTIPATH_UNITS, Gateway, Service

_ROUND_TRIPS = 2  # of its slowest link: the kernel turns to that only once the others queue
_SPARE_SECONDS = 0.05  # that stand in a queue, so that a late sender leaves no link idle
_LEAST_PACKETS = 10  # TCP's first window
_QUEUED = 2  # times the window: a sender that times its subflows under load takes them for longer
_QUEUE_SECONDS = 0.1  # as of any service's queue
_BUFFERED = 3  # times the window: the kernel's own overhead, and what waits in the queues
_MOST_BUFFER_BYTES = 1 << 29  # TCP's window scales no further


def window_packets(packets_a_second: float, round_trip: float) -> int:
    """Of one generated flow, that its subflows hold or have under way."""
    seconds = _ROUND_TRIPS * round_trip + _SPARE_SECONDS
    return max(math.ceil(packets_a_second * seconds), _LEAST_PACKETS)


def queue_seconds(round_trip: float) -> float:
    """Of its share, that each link's queue holds. `round_trip` is of its slowest link."""
    return max(_QUEUE_SECONDS, round_trip)


def queue_bytes(service: Service, direction: str, round_trip: float) -> int:
    """That each link's queue holds at least."""
    if service.command:
        return 0
    window = window_packets(float(service.flow_packets(direction)), round_trip)
    return service.flows * window * (service.packet + service.headers) * _QUEUED


def buffer_bytes(gateway: Gateway, service: Service) -> int:
    """Of a generated flow's sockets, whichever of its links it is given."""
    delay = max(gateway.longest_delay(link) for link in gateway.uplinks if service.may_use(link))
    packets_a_second = float(max(map(service.flow_packets, service.directions)))
    window = window_packets(packets_a_second, 2 * float(delay))
    # So much passes while a share of one unit works off its first window.
    window = max(window, _LEAST_PACKETS * MULTIPATH_UNITS)
    return min(window * MTU * _BUFFERED, _MOST_BUFFER_BYTES)
