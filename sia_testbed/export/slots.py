"""Each of a service's flows is a slot, and a plan gives each slot a link.

Slots are numbered from 1, service after service. The last is that of all other traffic.
"""

import itertools
from collections import Counter

from ..description.gateway import Gateway
from .standby import Standby


def numbers(gateway: Gateway) -> list[range]:
    """Of each service."""
    ends = itertools.accumulate((service.flows for service in gateway.services), initial=1)
    return [range(first, after) for first, after in itertools.pairwise(ends)]


def links(standby: Standby, dead: frozenset[str]) -> list[list[int]]:
    """For each service, and last for all other traffic: each slot's link from 1, or 0 if shed."""
    gateway, found = standby.gateway, []
    for j, service in enumerate(gateway.services):
        usual, now = (
            _counts(standby.connections(p, j), service.flows)
            for p in (standby.first, standby.plans[dead])
        )
        # A slot keeps its usual link where it can, so that fewer connections are ended.
        kept, slots = usual & now, []
        others = iter(_interleaved(now - kept))
        for link in _interleaved(usual):
            slots.append(link if kept[link] > 0 else next(others))
            kept[link] -= 1
        found.append(slots)
    live = (i + 1 for i in standby.fallbacks(None) if gateway.uplinks[i].name not in dead)
    return [*found, [next(live, 0)]]


def _counts(by_link: list[int], flows: int) -> Counter[int]:
    return +Counter(dict(enumerate([flows - sum(by_link), *by_link])))


def _interleaved(counts: Counter[int]) -> list[int]:
    """So that any run of connections, however short, is near to the plan's proportions."""
    places = (((n + 0.5) / count, link) for link, count in counts.items() for n in range(count))
    return [link for _, link in sorted(places)]


def draw(own: range) -> str:
    """The end of a service's rule in the chain `classify`."""
    if len(own) == 1:
        return f"meta mark set {own.start} return"
    drawn = f"meta mark set numgen inc mod {len(own)} offset {own.start}"
    return f"{drawn} goto choose_among_{len(own)}"


def walks(gateway: Gateway) -> dict[str, object]:
    """What slots.nft is filled with.

    A ring leads from each slot of a service to the next. A round is as many steps as the ring has
    slots, in strides of 1, 10, 100 and so on, which are named by a chain's suffix.
    """
    rings = [
        [f"{a} : {b}" for a, b in itertools.pairwise([*own, own.start])] for own in numbers(gateway)
    ]
    sizes = sorted({service.flows for service in gateway.services} - {1})
    powers = range(len(str(max(sizes, default=1))))
    suffixes = ["", *(f"_{10**power}" for power in powers[1:])]
    return {
        "rings": rings,
        "strides": [(10**power, suffixes[power - 1]) for power in powers[1:]],
        "rounds": {
            size: [suffixes[p] for p in reversed(powers) for _ in range(size // 10**p % 10)]
            for size in sizes
        },
    }
