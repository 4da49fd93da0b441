"""The meters that hold users' programs to what they declared.

A program has one meter for all that it sends, and one for each link. The first allows its rate and
its burst. The second allows its share, a part of the link's spare capacity, and no more of a burst
than the link's queue can take, so that no program can starve the others.
"""

import math
from dataclasses import replace
from fractions import Fraction
from typing import Any

from ...description.gateway import DIRECTIONS, Gateway, Service, Uplink
from ...model.queues import BURST_PART, burst_on_wire, queue_bytes
from ..plan import Plan

_POLICING_MARGIN, _TCP_LEEWAY = 1.01, 0.005
# TCP's bucket has to outlast a retransmission timeout, or it would never reach its rate.
_LEAST_BURST_SECONDS = {"udp": 0.1, "tcp": 0.4}
_REPLY_KBIT = 64  # for requests and replies in a direction that a program did not declare


def _load(service: Service, flows: list[int], direction: str, uplink: Uplink) -> float:
    """The Mbit/s that a service's flows (up, down) put on a link in one direction."""
    pairs = zip(flows, DIRECTIONS, strict=False)
    return float(sum(n * service.takes(uplink, d)[direction] for n, d in pairs if n))


def _most_load(service: Service, flows: list[int], direction: str, uplink: Uplink) -> float:
    """The same, if every segment is acknowledged, as at the start of each short connection."""
    mbit = Fraction(0)
    for n, way in zip(flows, DIRECTIONS, strict=False):
        planned = service.acknowledgements(way) if way != direction else 1
        mbit += n * service.takes(uplink, way)[direction] / (planned or 1)
    return float(mbit)


class Meters:
    """Of one direction."""

    def __init__(self, gateway: Gateway, plan: Plan, direction: str) -> None:
        self._gateway, self._plan, self._direction = gateway, plan, direction
        programs = sum(bool(service.command) for service in gateway.services)
        self._spare, self._bursts, self._queues = [], [], []
        for uplink, placed in zip(gateway.uplinks, plan.allocation.tolist(), strict=True):
            pairs = zip(gateway.services, placed, strict=True)
            load = sum(_load(service, flows, direction, uplink) for service, flows in pairs)
            self._spare.append(max(float(uplink.capacity(direction)) - load, 0) / programs)
            self._bursts.append(sum(burst_on_wire(s, uplink, direction) for s in gateway.services))
            self._queues.append(queue_bytes(gateway, uplink, direction))

    def limits(self, j: int) -> dict[str, Any]:
        service, uplinks = self._gateway.services[j], self._gateway.uplinks
        declared, tcp = service.rate(self._direction), service.protocol == "tcp"
        # A meter sees Ethernet frames: before the link's framing, and before it fragments.
        bare = replace(uplinks[0], framing=0, mtu=Uplink.mtu)
        placed = self._plan.allocation[:, j].tolist()
        shares = [_load(service, flows, self._direction, bare) for flows in placed]
        most = sum(_most_load(service, flows, self._direction, bare) for flows in placed)
        floor = 0 if declared else _REPLY_KBIT

        def kbit(mbit: float) -> int:
            return max(math.ceil(mbit * 1000 * _POLICING_MARGIN), floor, 1)

        ports, bursts, spares = {}, {}, {}
        for i, uplink in enumerate(uplinks):
            port, seen = str(i + 1), service.on_wire(bare).size / service.on_wire(uplink).size
            spare = self._spare[i] * seen
            # TCP takes whatever it is allowed, so only its meters can hold it to a split.
            given = min(spare, sum(shares) * _TCP_LEEWAY) if tcp and declared else spare
            ports[port], spares[port] = kbit(shares[i] + given), int((spare - given) * 1000)
            least = (kbit(shares[i]) if declared else ports[port]) * _LEAST_BURST_SECONDS[
                service.protocol
            ]
            bursts[port] = math.ceil(max(self._burst_bytes(service, i) * seen / 125, least))
        # What a link's meter drops was charged to the service's, which must leave TCP that room.
        total = kbit(most * (2 if tcp and declared else 1))
        seconds = _LEAST_BURST_SECONDS[service.protocol]
        if declared:
            burst = max(service.burst_bytes(self._direction), Fraction(service.packet))
            seconds = max(float(burst * 8 / (declared * 10**6)), seconds)
        return {"kbit": total, "ports": ports, "burst": seconds, "buckets": bursts, "spare": spares}

    def _burst_bytes(self, service: Service, i: int) -> float:
        uplink = self._gateway.uplinks[i]
        own, room = burst_on_wire(service, uplink, self._direction), self._queues[i]
        frames, size = service.on_wire(uplink)
        if uplink.max_queue_size:
            room = uplink.max_queue_size * size // frames
        return own and max(own * min(room * BURST_PART / self._bursts[i], 1), 2 * size)
