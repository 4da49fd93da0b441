"""What a TCP flow gets from a link's loss and round trip. The planner and the prediction share it.

docs/benchmarks.md says how the constants were fitted, and how well they hold.
"""

import math
from collections.abc import Iterable

from ..description.gateway import DIRECTIONS, Service, Uplink

REACHED = 0.97  # of its rate: a flow that gets less cannot be carried by that link
_RENO, _TIMEOUTS, _BLEND, _KNEE = 0.95, 0.65, 3.5, 3.0
_HOSTS_SECONDS = 0.001  # that the hosts and switches add to a round trip
_LEAST_TIMEOUT = 0.2
_BBR_LOSS = 0.15  # up to which BBR takes no notice
_BURST_STEPS = 20  # each at least quarters what is left of the error, as a logarithm
_STALL = 0.6  # of a burst and a timeout, that a burst which takes a whole window costs; fitted


def packets_per_second(loss: float, round_trip: float) -> float:
    """Of a Cubic flow that sends all it can: as Reno would on a short link, and more on a long."""
    # Padhye's formula, from RFC 3448, with Linux's timeout.
    timeouts = _TIMEOUTS * min(3 * math.sqrt(3 * loss / 8), 1) * loss * (1 + 32 * loss**2)
    reno = 1 / (round_trip * math.sqrt(2 * loss / 3) + (round_trip + _LEAST_TIMEOUT) * timeouts)
    cubic = 1.054 * (round_trip / loss) ** 0.75 / round_trip  # RFC 9438's response function
    return float(((_RENO * reno) ** _BLEND + cubic**_BLEND) ** (1 / _BLEND))


def ceiling(service: Service, direction: str, uplink: Uplink) -> float:
    """The packets a second that one of a service's flows could send there."""
    loss = float(uplink.going(direction).loss)
    if service.protocol != "tcp" or loss <= (_BBR_LOSS if service.congestion == "bbr" else 0):
        return math.inf
    round_trip, burst = 2 * float(uplink.delay) + _HOSTS_SECONDS, float(uplink.loss_burst or 0)
    packets = packets_per_second(loss, round_trip)
    # TCP slows down once for a whole burst, and the faster it sends, the more a burst takes.
    for _ in range(_BURST_STEPS if burst else 0):
        packets = packets_per_second(loss / (1 + packets * burst), round_trip)
    return packets


def part_reached(service: Service, direction: str, uplink: Uplink, share: float = 1) -> float:
    """Of its own rate, the part that a flow sends. Every loss slows it, even below the ceiling.

    With `share`, of a subflow that is given that part of a multipath flow.
    """
    most, part = ceiling(service, direction, uplink), _not_stalled(service, uplink)
    if most == math.inf:
        return part
    rate = float(service.flow_packets(direction)) * share
    return part * float((1 + (rate / most) ** _KNEE) ** (-1 / _KNEE))


def shares_carried(
    service: Service, direction: str, uplink: Uplink, parts: Iterable[float]
) -> list[float]:
    """The reverse of `part_reached`: for each part, the largest share that reaches it."""
    most, at_best = ceiling(service, direction, uplink), _not_stalled(service, uplink)
    rate = float(service.flow_packets(direction))

    def share(part: float) -> float:
        if part >= at_best:
            return 0
        return min(most / rate * ((at_best / part) ** _KNEE - 1) ** (1 / _KNEE), 1) if part else 1

    return [share(part) for part in parts]


def _not_stalled(service: Service, uplink: Uplink) -> float:
    """The part of the time in which no burst, there or back, has left it waiting for a timeout."""
    if service.protocol != "tcp" or not uplink.loss_burst:
        return 1
    burst, round_trip = float(uplink.loss_burst), 2 * float(uplink.delay) + _HOSTS_SECONDS
    bursts_a_second = sum(float(uplink.going(d).loss) for d in DIRECTIONS) / burst
    takes_a_window = math.exp(-round_trip / burst)
    stall = _STALL * (burst + round_trip + _LEAST_TIMEOUT)
    return 1 / (1 + bursts_a_second * takes_a_window * stall)


def flows_needed(service: Service, direction: str, uplink: Uplink, share: float = 1) -> int:
    """How many flows would each be slow enough to reach their rate there, with that share of it."""
    each = ceiling(service, direction, uplink) * (REACHED**-_KNEE - 1) ** (1 / _KNEE)
    return max(math.ceil(float(service.flow_packets(direction)) * service.flows * share / each), 1)
