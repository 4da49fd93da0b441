"""How often each link is pinged. The measurement sends them, and the verdict expects them."""

from ..description.gateway import Service, Uplink

FRAME_BYTES = 58
_PART_OF_LINK = 0.002  # that they usually take, so that a full link stays exact
_MOST_OF_LINK = 0.05
_SHORTEST_GAP_SECONDS = 0.1
_USUAL_GAP_SECONDS = 2  # the longest, unless that takes more than the most
_PART_OF_SERVICE = 0.04  # that they take in its own queue, which has a margin of more
_LONGEST_SERVICE_GAP_SECONDS = 0.5  # 1 kbit/s, which is within that margin too


def gap(uplink: Uplink) -> float:
    """In seconds."""
    bits = float(min(uplink.up, uplink.down) * uplink.derate) * 10**6
    seconds = (FRAME_BYTES + uplink.framing) * 8 / (bits * _PART_OF_LINK)
    seconds = max(seconds, _SHORTEST_GAP_SECONDS)
    seconds = max(seconds, 1 / (uplink.pps * _PART_OF_LINK) if uplink.pps else 0)
    return max(min(seconds, _USUAL_GAP_SECONDS), seconds * _PART_OF_LINK / _MOST_OF_LINK)


def service_gap(service: Service) -> float:
    """The least seconds between two pings through one of a service's own queues."""
    bits = float(max(service.flow_rate("up"), service.flow_rate("down"))) * 10**6
    return min(FRAME_BYTES * 8 / (bits * _PART_OF_SERVICE), _LONGEST_SERVICE_GAP_SECONDS)
