"""What the rule plan says of a multipath service, beyond what it says of any."""

from fractions import Fraction
from typing import Any

from ...description.gateway import DIRECTIONS, Gateway, Service, Uplink
from ...model import windows
from ...model.numbers import Ints
from ..plan import Plan
from .addresses import host_namespace, subflow_address

# Of the demand, for all slivers together: a third of the usual tolerance, as the ceilings' margin.
_MOST_FOR_SLIVERS = Fraction(1, 100)


def entry(gateway: Gateway, plan: Plan, j: int) -> dict[str, Any]:
    service, links = gateway.services[j], range(len(gateway.uplinks))
    delays = (gateway.uplinks[i].delay for i in links if plan.allocation[i, j].any())
    round_trip = 2 * float(max(delays, default=0))
    return {
        "addresses": {str(i + 1): subflow_address(j, i) for i in links},
        "hosts": {direction: host_namespace(j, direction) for direction in DIRECTIONS},
        "packet": service.packet,
        "queue": windows.queue_seconds(round_trip),
        "window": {d: windows.queue_bytes(gateway, service, d) for d in service.directions},
        "acks": {str(i + 1): _acknowledging(service, gateway.uplinks[i]) for i in links},
        "slivers": _slivers(service, gateway.uplinks, plan.allocation[:, j]),
    }


def _acknowledging(service: Service, uplink: Uplink) -> dict[str, float]:
    """By direction: the part of a share on the wire that answers the other direction."""
    takes = {own: service.takes(uplink, own) for own in service.directions}
    return {
        way: float(1 - takes[way][way] / sum(each[way] for each in takes.values())) for way in takes
    }


def _slivers(
    service: Service, uplinks: tuple[Uplink, ...], allocation: Ints
) -> dict[str, dict[str, float]]:
    """By port and direction: the kbit/s more for a share in whose queue each packet waits so long
    that it holds up the rest. `allocation` is [link, direction]."""
    found: dict[str, dict[str, float]] = {}
    for direction in service.directions:
        units = allocation[:, DIRECTIONS.index(direction)].tolist()
        enough = windows.FEWEST_PACKETS / service.flow_packets(direction) * service.units
        slivers = [i for i, own in enumerate(units) if 0 < own < min(enough, max(units))]
        for i in slivers:
            more = min(enough - units[i], _MOST_FOR_SLIVERS * service.units / len(slivers))
            mbit = more * service.unit_takes(uplinks[i], direction)[direction]
            found.setdefault(str(i + 1), {})[direction] = float(mbit) * 1000
    return found
