"""Keeps every service's flows, their rules and their meters in step with its placements."""

from __future__ import annotations

from collections import Counter, defaultdict
from typing import Any

from .. import packets
from ..packets import TCP, UDP, Key
from ..placement.flows import Flow
from ..placement.placement import Placement
from ..rules import Rules, Service
from .bridge import HELD, Bridge
from .matches import key_of
from .policing import Connections, limit_now

_DATAGRAMS = 1_000  # whose ports are remembered for their later fragments
_STALE_SECONDS = 0.7  # counters that stand still for longer are fresh, and their flows silent
_REINSTALL_SECONDS = 1.0  # packets that still lack their rule by then show that it is gone


class FlowTable:
    """`bridges` and `usable` belong to the steering, which changes them in place."""

    def __init__(self, rules: Rules, bridges: dict[str, Bridge], usable: set[int]) -> None:
        self._bridges, self._usable = bridges, usable
        self._ports = [link.port for link in rules.links]
        self._by_address = {
            s.address: {d: Placement(s, d, usable) for d in s.demands} for s in rules.services
        }
        self.placements = [p for own in self._by_address.values() for p in own.values()]
        self._connections = {service.number: Connections() for service in rules.services}
        self._readings: dict[str, tuple[Counter[tuple[Placement, Flow]], float]] = {}
        self._first_fragments: dict[bytes, Key] = {}
        self._forgotten: dict[Placement, list[Flow]] = {}  # of the services that are stopped

    def follow(self, rules: Rules) -> None:
        for service in rules.services:
            for placement in self._by_address[service.address].values():
                was_running, stops = placement.demand.flows, placement.service.stops
                placement.service = service
                if (was_running and not placement.demand.flows) or service.stops != stops:
                    # It stopped. Its rules stay for its last packets, which must take no place.
                    self._forgotten.setdefault(placement, []).extend(placement.forget())
                if placement.demand.flows:
                    self._remove_forgotten(placement)

    def _remove_forgotten(self, placement: Placement) -> None:
        """A flow that goes on would keep its old rule alive, and never be heard of or moved."""
        for flow in self._forgotten.pop(placement, ()):
            known = placement.flows.get(flow.key)
            for end, fragments in flow.rules - (known.rules if known else set()):
                if bridge := self._bridges.get(end):
                    bridge.remove_flow(flow.key, fragments=fragments)

    def push(self, now: float) -> int:
        """Set every group and meter, and move the flows that must; returns how many did."""
        for own in self._by_address.values():
            first = next(iter(own.values()))
            for end, bridge in self._bridges.items():
                # Where a service sends nothing but replies, they are spread as the flows are.
                shares = [p.shares() for p in (own.get(end, first), *own.values())]
                bridge.set_shares(first.service, next(filter(None, shares), {}))
            self._set_limits(first.service)
        return self._settle(self.placements, now)

    def loads(self, direction: str) -> dict[int, dict[int, float]]:
        """The kbit/s that each service's shares now put on each link, by port and by its number.
        One that only receives there has 0, and still needs a queue for its requests. So has one
        that is stopped, for what it sends until the plan knows of its start."""
        found: dict[int, dict[int, float]] = {port: defaultdict(float) for port in self._ports}
        for placement in self.placements:
            for port, flows in placement.shares().items():
                kbit = placement.demand.takes.get(port, {}).get(direction, 0)
                running = bool(placement.demand.flows)
                found[port][placement.service.number] += flows * kbit * running
        return found

    def kbit_of(self, service: Service) -> dict[int, float]:
        """By port: the payload that its shares now put there, in the direction that has more."""
        busiest = max(self._by_address[service.address].values(), key=lambda p: p.demand.kbit)
        each = busiest.demand.kbit / max(busiest.demand.flows, 1)
        return {port: flows * each for port, flows in busiest.shares().items()}

    def port_of(self, key: Key) -> int | None:
        """Of a flow, as seen going up. None if it is shed, or has no rule."""
        return next((flow.port for flow in self._flows_of(key)), None)

    def set_ended(self, key: Key, *, ended: bool) -> None:
        """A flow's rule outlasts it by seconds, and a new connection may get its ports."""
        for flow in self._flows_of(key):
            flow.ended = ended

    def _flows_of(self, key: Key) -> list[Flow]:
        return [p.flows[key] for p in self._by_address[key.destination].values() if key in p.flows]

    def poll(self, now: float) -> int:
        measured = [p for p in self.placements if p.service.by_rate and p.flows]
        moved = self._settle(measured, now)
        for bridge in self._bridges.values() if measured else ():
            bridge.poll_counters()
        return moved

    def first_packet(self, bridge: Bridge, message: Any, frame: bytes, now: float) -> None:
        """A packet of a flow with no rule. They keep coming until the rule is in."""
        if not (seen := packets.flow_key(frame)):
            return
        datagram = packets.fragment_of(frame)
        if datagram and any(seen[3:]):
            self._first_fragments[datagram] = seen
            if len(self._first_fragments) > _DATAGRAMS:
                del self._first_fragments[next(iter(self._first_fragments))]
        seen = self._first_fragments.get(datagram or b"", seen)
        placement, key = self._find(bridge, seen, reply=packets.accepts_connection(frame))
        if placement is None:
            return
        held, service = message.cookie == HELD, placement.service
        # Among equal flows, an ICMP error must not take the place of one.
        stray = not service.by_rate and seen.protocol not in (TCP, UDP)
        if stray or (datagram and not any(seen[3:])):
            port = next(iter(placement.shares()), None)
        else:
            flow = placement.flows.get(key) or self._add(placement, key, now)
            flow.fragmented |= bool(datagram) and held
            if held and bridge.direction == placement.direction:
                placement.ledger.note(flow, len(frame))
            # Most UDP flows of programs are one question and one answer: rules would be wasted.
            brief = held and service.by_rate and key.protocol != TCP and flow.port
            if not brief or bridge.direction in flow.seen:
                lacking = flow.rules != self._rules_for(placement, flow)
                if lacking or now - flow.installed > _REINSTALL_SECONDS:
                    self._install(placement, flow, now)
            flow.seen.add(bridge.direction)
            port = flow.port
        if held and port:
            bridge.send(frame, port)

    def rule_expired(self, bridge: Bridge, match: Any, now: float) -> int:
        placement, key = self._find(bridge, key_of(match, bridge.direction))
        if not placement or not (flow := placement.flows.get(key)):
            return 0
        flow.rules.discard((bridge.direction, "ct_mark" in match))
        if flow.rules:
            return 0
        del placement.flows[key]
        # Those placed by rate are settled at every poll.
        return 0 if placement.service.by_rate else self._settle([placement], now)

    def counters(self, bridge: Bridge, entries: list[Any], now: float) -> None:
        totals: Counter[tuple[Placement, Flow]] = Counter()
        for entry in entries:
            placement, key = self._find(bridge, key_of(entry.match, bridge.direction))
            if placement and placement.direction == bridge.direction and key in placement.flows:
                totals[placement, placement.flows[key]] += entry.byte_count
        # A switch refreshes its counters only now and then; a stale reading is not silence.
        before, when = self._readings.get(bridge.direction, (Counter(), 0))
        if dict(totals) != dict(before) or now - when >= _STALE_SECONDS:
            self._readings[bridge.direction] = totals, now
            for (placement, flow), total in totals.items():
                placement.ledger.note(flow, flow.count(now, total))

    def _find(
        self, bridge: Bridge, seen: Key, *, reply: bool = False
    ) -> tuple[Placement | None, Key]:
        """One bridge may report a `reply` before the other has reported what it answers."""
        key = seen if bridge.direction == "up" else seen.reversed()
        own = self._by_address.get(key.destination, {})
        one_link = [p for p in own.values() if not p.service.two_way]
        knowing = [p for p in one_link if p.knows(key)]
        answered = [p for p in one_link if reply and p.direction != bridge.direction]
        likeliest_first = (*knowing, *answered, own.get(bridge.direction), *own.values())
        return next(filter(None, likeliest_first), None), key

    def _add(self, placement: Placement, key: Key, now: float) -> Flow:
        service = placement.service
        counted = service.limits and not (service.two_way and placement.direction == "down")
        if key.protocol == TCP and counted and self._connections[service.number].opened(now):
            self._set_limits(service)
        return placement.add(key, now)

    def _set_limits(self, service: Service) -> None:
        connections = self._connections[service.number].allowed
        for end, bridge in self._bridges.items():
            if limit := service.limits.get(end):
                bridge.set_limit(service, limit_now(service, limit, self._usable, connections))

    def _settle(self, placements: list[Placement], now: float) -> int:
        moved = [(p, flow) for p in placements for flow in p.settle(now) if flow.rules]
        for placement, flow in moved:
            self._install(placement, flow, now)
        return len({flow.key for _, flow in moved})

    def _rules_for(self, placement: Placement, flow: Flow) -> set[tuple[str, bool]]:
        """On both bridges, so that replies take the flow's own link unless they have a share."""
        two_way = placement.service.two_way
        ends = [end for end in self._bridges if end == placement.direction or not two_way]
        return {(end, fragments) for end in ends for fragments in {False, flow.fragmented}}

    def _install(self, placement: Placement, flow: Flow, now: float) -> None:
        flow.installed, flow.rules = now, self._rules_for(placement, flow)
        for end, fragments in flow.rules:
            self._bridges[end].set_flow(placement.service, flow.key, flow.port, fragments=fragments)
