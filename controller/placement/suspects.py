"""What leaves a suspect link at once: all that fits on the others, and no more.

The link may only be late. A flow that would overload another link, or be shed, is better off where
it is. The planner then makes room by priority, if the silence lasts.
"""

from __future__ import annotations

from dataclasses import replace

from ..rules import RESOURCES, Demand, Limit, Rules, Service

_ROUNDING = 1e-9  # of a flow: a link that is planned exactly full must not seem to lack a hair


def relieved(rules: Rules, live: set[int], suspects: set[int]) -> Rules:
    """The rule plan with as many flows as fit moved from the suspect links to the live ones."""
    if not suspects:
        return rules
    room = _Room(rules)
    by_priority = sorted(rules.services, key=lambda service: -service.priority)
    services = {each.number: _relieved(each, room, live, suspects) for each in by_priority}
    return replace(rules, services=tuple(services[each.number] for each in rules.services))


class _Room:
    """What the plan leaves of each link."""

    def __init__(self, rules: Rules) -> None:
        self._left = {link.port: dict(link.room) for link in rules.links}
        for demand in (d for service in rules.services for d in service.demands.values()):
            for port, flows in demand.shares.items():
                self.take(port, demand, flows)

    def take(self, port: int, demand: Demand, flows: int) -> None:
        for resource, amount in demand.takes.get(port, {}).items():
            self._left[port][resource] -= amount * flows

    def times(self, port: int, flows: list[tuple[Demand, int]]) -> float:
        """How often all these flows together fit."""
        most = float("inf")
        for resource in RESOURCES:
            if amount := sum(n * d.takes.get(port, {}).get(resource, 0) for d, n in flows):
                most = min(most, max(self._left[port][resource] / amount + _ROUNDING, 0))
        return most


def _relieved(service: Service, room: _Room, live: set[int], suspects: set[int]) -> Service:
    ports = [port for port in service.ports if port in live]
    shares = {direction: dict(demand.shares) for direction, demand in service.demands.items()}
    for suspect in sorted(suspects):
        for port in ports:
            waiting = [(d, shares[way].get(suspect, 0)) for way, d in service.demands.items()]
            if service.whole and room.times(port, waiting) < 1:
                continue
            for own, (demand, flows) in zip(shares.values(), waiting, strict=True):
                if moving := int(min(flows, room.times(port, [(demand, 1)]))):
                    room.take(port, demand, moving)
                    own[suspect] -= moving
                    own[port] = own.get(port, 0) + moving
    demands = {
        direction: replace(demand, shares={p: n for p, n in shares[direction].items() if n})
        for direction, demand in service.demands.items()
    }
    return replace(
        service,
        # The flows of a link that is dead for sure go to the first of these.
        ports=tuple(sorted(service.ports, key=lambda port: port not in live)),
        demands=demands,
        limits={d: _widened(limit, suspects) for d, limit in service.limits.items()},
    )


def _widened(limit: Limit, suspects: set[int]) -> Limit:
    """Any link's meter has room for what may come to it. The service's own still holds it."""

    def wider(amounts: dict[int, int]) -> dict[int, int]:
        more = sum(amounts.get(port, 0) for port in suspects)
        return {port: n + (0 if port in suspects else more) for port, n in amounts.items()}

    return replace(limit, ports=wider(limit.ports), buckets=wider(limit.buckets))
