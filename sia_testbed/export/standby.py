"""A router cannot solve, so it gets the plans for dead links ahead of time."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from ..description.gateway import Gateway, Service
from ..errors import BadInput, quoted
from ..planning.live import replanner
from ..planning.pairs import two_way
from ..planning.plan import Plan
from ..planning.planner import Planner

EVERY_COMBINATION = 4  # uplinks; with more, only single failures are planned for


@dataclass(frozen=True)
class Standby:
    gateway: Gateway
    plans: dict[frozenset[str], Plan]  # by the links that are dead

    @property
    def first(self) -> Plan:
        return self.plans[frozenset()]

    def connections(self, plan: Plan, j: int) -> list[int]:
        """Of a service, by link."""
        way = 0 if self.gateway.services[j].up else 1
        return list(plan.allocation[:, j, way].tolist())

    def fallbacks(self, service: Service | None) -> list[int]:
        """The links that a service may use, the cheapest first; or for other traffic, all."""
        uplinks = self.gateway.uplinks
        ways = service.directions if service else ("up", "down")
        usable = (i for i, uplink in enumerate(uplinks) if not service or service.allows(uplink))
        return sorted(usable, key=lambda i: sum(uplinks[i].price(way) for way in ways))


def for_a_router(gateway: Gateway) -> Gateway:
    """With every service running and no script."""
    services = tuple(replace(service, running=True) for service in gateway.services)
    return replace(gateway, services=services, changes=(), steered_by="linux")


def solve_ahead(gateway: Gateway, planner: Planner, *, failures: bool = True) -> Standby:
    gateway = for_a_router(gateway)
    plans = {frozenset[str](): (first := planner.first_plan(gateway))}
    names = [uplink.name for uplink in gateway.uplinks]
    most = len(names) if len(names) <= EVERY_COMBINATION else 1
    for size in range(1, most * failures + 1):
        for dead in itertools.combinations(names, size):
            plans[frozenset(dead)] = replanner(planner).plan(gateway.with_dead(dead), first)
    for plan in plans.values():
        apart = (plan.allocation[:, :, 0] != plan.allocation[:, :, 1]).any(axis=0) & two_way(
            gateway
        )
        for j in np.flatnonzero(apart):
            raise BadInput(
                f"{quoted(gateway.services[j].name)}: behind NAT a connection has one link for "
                "both directions; give it the same flows up and down on each link"
            )
    return Standby(gateway, plans)


def require_site(gateway: Gateway, options: tuple[str, ...]) -> None:
    """`options` are those that every uplink must have."""
    examples = {"device": 'device="eth0"', "via": 'via="192.0.2.1", its next hop'}
    for option, uplink in itertools.product(options, gateway.uplinks):
        if not getattr(uplink, option):
            raise BadInput(
                f"uplink {quoted(uplink.name)}: a router needs its {option}; give "
                f"{examples[option]}"
            )
    for one, other in itertools.combinations(gateway.uplinks, 2):
        if one.device and one.device == other.device:
            raise BadInput(
                f"uplinks {quoted(one.name)} and {quoted(other.name)} have one device; "
                "give each its own"
            )
    seen: dict[object, str] = {}
    for service in gateway.services:
        if not (match := service.match):
            raise BadInput(
                f"service {quoted(service.name)}: a router needs to know its packets; give "
                'match={"dst": "192.0.2.7"}, or any of src, sport, dport and dscp'
            )
        key = match, service.protocol if match.sport or match.dport else None
        if seen.setdefault(key, service.name) != service.name:
            raise BadInput(
                f"services {quoted(seen[key])} and {quoted(service.name)} have one match; "
                "tell them apart"
            )
