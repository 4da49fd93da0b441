"""The exported router's queues: for each plan and link, an HTB class for each service."""

import math
from typing import NamedTuple

from ..description.gateway import DIRECTIONS, ETHERNET_HEADER, MTU, Gateway, Uplink
from ..model import probes, shaping
from ..planning.plan import Plan

WAY_DOWN = (
    "the router shapes only the way up; a download still fills the carrier's queue, unless "
    "something past the links shapes it too"
)

_BURST_SECONDS = 0.005  # of the link's rate: makes up for a late timer, and delays no call
_QUEUE_SECONDS = 0.1  # of it, or a round trip if that is more: with less, TCP would leave gaps
_LEAST_QUEUE_FRAMES = 4  # TCP's smallest burst
_FLOOR_MBIT = 0.012  # a frame a second: HTB leaves a slower class in debt long after a new plan
_LEAVING_PART = 0.1  # of a slow link at most, for the last packets of the services that left it
_LEAST_BITS = 8  # HTB refuses a rate under a byte a second
_LAST_RANK = 7  # HTB has eight priorities: the pings', six of services, and other traffic's
_BYTES_PER_MBIT = 125_000


class Class(NamedTuple):
    """A line of queues.conf. Rates are bit/s, and sizes are bytes."""

    number: str  # 1 is the link, 2 the watcher's pings, 3 other traffic, and from 11 the services
    rate: int
    burst: int
    ceiling: int
    ceiling_burst: int
    rank: int
    queue: int


def class_of(service: int) -> str:
    return f"{shaping.FIRST_SERVICE_CLASS + service:x}"


def classes(gateway: Gateway, plan: Plan, link: int) -> list[Class]:
    uplink, services = gateway.uplinks[link], gateway.services
    loads = [
        float(sum(n * s.takes(uplink, d)["up"] for d, n in zip(DIRECTIONS, flows, strict=False)))
        for s, flows in zip(services, plan.allocation[link].tolist(), strict=True)
    ]
    placed = [bool(flows.any()) for flows in plan.allocation[link]]
    mbit = shaping.shaped(uplink, "up", sum(loads))
    frame = MTU + ETHERNET_HEADER + uplink.framing
    burst = max(int(mbit * _BYTES_PER_MBIT * _BURST_SECONDS), frame)
    seconds = max(_QUEUE_SECONDS, 2 * float(uplink.delay))
    queue = max(int(mbit * _BYTES_PER_MBIT * seconds), _LEAST_QUEUE_FRAMES * frame)

    least = min(_FLOOR_MBIT, float(uplink.up) * shaping.OTHER_PART / len(services))

    def lending(number: str, sure: float, rank: int) -> Class:
        return Class(number, _bits(max(sure, least)), burst, _bits(mbit), burst, rank, queue)

    found = [
        lending("1", mbit, 0),
        lending("2", 2 * float(probes.mbit(uplink)), 0),
        lending(f"{shaping.OTHER_CLASS:x}", float(uplink.up) * shaping.OTHER_PART, _LAST_RANK),
    ]
    times = shaping.lends(
        uplink, shaping.planned_packets(gateway, plan.allocation[link].tolist(), link)
    )
    ranked = sorted({service.priority for service in services}, reverse=True)
    sure = _sure(gateway, uplink, loads, placed, mbit)
    for j, service in enumerate(services):
        if not service.may_use(uplink):
            continue
        own = lending(class_of(j), sure[j], min(1 + ranked.index(service.priority), _LAST_RANK - 1))
        size = shaping.burst_bytes(service, uplink, "up")
        if math.isfinite(times) and placed[j]:
            most = _bits(min(shaping.most(loads[j], times), mbit))
            own = own._replace(
                rate=min(own.rate, most), ceiling=most, ceiling_burst=max(burst, size)
            )
        found.append(own._replace(queue=max(queue, size)))
    return found


def _sure(
    gateway: Gateway, uplink: Uplink, loads: list[float], placed: list[bool], mbit: float
) -> list[float]:
    """Each service's share, and as much of its margin as there is room for. One that is not on
    the link keeps a floor, or its last packet there would leave it in debt when it comes back."""
    room = mbit - shaping.reserved(uplink, "up")
    shares = shaping.by_priority(loads, [service.priority for service in gateway.services], room)
    margins = [shaping.with_margin(n) - n if on else 0 for n, on in zip(loads, placed, strict=True)]
    part = min(max(room - sum(shares), 0) / sum(margins), 1) if any(margins) else 0
    floor = min(_FLOOR_MBIT, mbit * _LEAVING_PART / len(placed))
    each = zip(shares, margins, placed, strict=True)
    return [share + margin * part if on else floor for share, margin, on in each]


def _bits(mbit: float) -> int:
    return max(round(mbit * 10**6), _LEAST_BITS)
