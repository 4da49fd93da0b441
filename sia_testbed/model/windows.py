"""How much of a multipath service is under way at once, and so what its hosts and queues hold.

A source that keeps to a window is best served by a queue that never drops, since a drop holds up
the data of every link. But a program may send all that it can, on any number of connections, and
then only drops keep its delay short.
"""

import math
from dataclasses import dataclass, replace

from ..description.gateway import ETHERNET_HEADER, MTU, MULTIPATH_UNITS, Gateway, Service

# A second, of a subflow; a share of fewer is a sliver. A first window is ten packets, and what
# follows them waits until they are through.
FEWEST_PACKETS = 10

_ROUND_TRIPS = 2  # of its slowest link: the kernel turns to that only once the others queue
_SPARE_SECONDS = 0.05  # that stand in a queue, so that a late sender leaves no link idle
_LEAST_PACKETS = 10  # TCP's first window
_QUEUED = 2  # times the window: after a link has failed, the kernel sends one more
_UNANNOUNCED_SECONDS = 1  # to which a round trip may grow, and the sender's window with it
_QUEUE_SECONDS = 0.1  # as of any service's queue
_BUFFERED = 3  # times the window: the kernel's own overhead, and what waits in the queues
_BUFFERED_PACKET_BYTES = 2400  # a full one that was written by itself, with the kernel's overhead
_NEIGHBOUR_SECONDS = 1  # of plain TCP, besides its round trips: a link's longest queue
_MOST_BUFFER_BYTES = 1 << 29  # TCP's window scales no further


@dataclass(frozen=True)
class Window:
    """What the subflows of one flow may hold or have under way, in one direction."""

    packets_a_second: float
    longest: float  # the round trip of the slowest link that it may be given, at any time

    @classmethod
    def of(cls, gateway: Gateway, service: Service, direction: str) -> "Window":
        links = (link for link in gateway.uplinks if service.may_use(link))
        return cls(
            packets_a_second=float(service.flow_packets(direction)),
            longest=2 * float(max(map(gateway.longest_delay, links))),
        )

    def packets(self, round_trip: float = math.inf) -> int:
        """`round_trip` is that of its slowest subflow. One that has never met an empty queue takes
        it for longer than any link's is."""
        seconds = _ROUND_TRIPS * min(round_trip, self.longest) + _SPARE_SECONDS
        return max(math.ceil(self.packets_a_second * seconds), _LEAST_PACKETS)


def subflow_bytes(gateway: Gateway, service: Service, direction: str) -> int | None:
    """That the sending host lets a subflow hold. The kernel would deal it all that a program
    writes, and after a failure all that is sent again, however slow it is.

    The setting is for all TCP of that host, so it leaves room for each neighbour. Nothing is known
    of what a plain program needs, so beside one there is no such limit.
    """
    senders = [other for other in gateway.services if _shares_a_host(service, other, direction)]
    if any(other.command and not other.multipath for other in senders):
        return None
    packets = max(_packets_of_a_connection(gateway, other, direction) for other in senders)
    return min(packets * _BUFFERED_PACKET_BYTES, _MOST_BUFFER_BYTES)


def connection_bytes(gateway: Gateway, service: Service) -> int:
    """That a host keeps of a connection: what went by a quick link must wait at both ends until
    the slowest has caught up."""
    window = max(_packets_of_a_connection(gateway, service, d) for d in service.directions)
    # So much passes while a share of one unit works off its first window.
    window = max(window, _LEAST_PACKETS * MULTIPATH_UNITS)
    return min(window * MTU * _BUFFERED, _MOST_BUFFER_BYTES)


def queue_seconds(round_trip: float) -> float:
    """Of its share, that each link's queue holds. `round_trip` is of its slowest link."""
    return max(_QUEUE_SECONDS, round_trip)


def queue_bytes(gateway: Gateway, service: Service, direction: str) -> int:
    """That each link's queue holds at least."""
    if service.command:  # a small share would lose a part of its first window, and then time out
        return _LEAST_PACKETS * (MTU + ETHERNET_HEADER)
    window = Window.of(gateway, service, direction)
    packets = replace(window, longest=max(window.longest, _UNANNOUNCED_SECONDS)).packets()
    return service.flows * packets * (service.packet + service.headers) * _QUEUED


def _shares_a_host(service: Service, other: Service, direction: str) -> bool:
    """Whether `other` sends TCP from the host from which `service` sends that way. At the far end
    each program's server has a host of its own, and all generated traffic shares one."""
    if other.protocol != "tcp" or not other.rate(direction):
        return False
    if direction == "up":
        return other.host == service.host
    return other.name == service.name or not (service.command or other.command)


def _packets_of_a_connection(gateway: Gateway, service: Service, direction: str) -> int:
    """That its socket must hold, not to be held back."""
    window = Window.of(gateway, service, direction)
    if not service.multipath:
        seconds = _ROUND_TRIPS * window.longest + _NEIGHBOUR_SECONDS
        return math.ceil(window.packets_a_second * seconds)
    if service.command:  # one connection may carry all its traffic
        window = replace(window, packets_a_second=window.packets_a_second * service.flows)
    return window.packets()
