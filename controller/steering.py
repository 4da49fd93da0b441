"""Keeps the bridges in step with one rule plan, the links' health and the flows."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from . import packets
from .bridge import ENTRY, FLOWS, Bridge, key_of
from .health import PROBE_SECONDS, Health
from .packets import Key
from .placement import Flow, Placement
from .rules import Rules

_POLL_SECONDS, _STALE_SECONDS = 0.25, 0.7
_REINSTALL_SECONDS = 1.0
_TOGETHER_SECONDS = 0.15
_LONGEST_REST_SECONDS = 0.25
_BUSY_PACKETS = 40  # in one round of probes; a switch drops packet-ins that queue up


class Steering:
    def __init__(self, rules: Rules, report: Callable[..., None]) -> None:
        self.rules, self._report = rules, report
        self.bridges: dict[str, Bridge] = {}  # by the direction in which they send
        self._ends = ("up",) if rules.far_dpid is None else ("up", "down")
        self._health = {link.port: Health(link, self._ends) for link in rules.links}
        self._usable = set(self._health)
        self._placements = {s.address: Placement(s, self._usable) for s in rules.services}
        self._hosts: dict[str, tuple[str, int]] = {}
        self._confirming: set[tuple[str, int]] = set()
        self._round: set[tuple[str, int]] = set()
        self._probed = self._polled = self._rest = 0.0
        self._packets = 0
        self._readings: dict[str, tuple[dict[Flow, int], float]] = {}
        self.answered = 0.0  # when the switches last did

    @property
    def complete(self) -> bool:
        return len(self.bridges) == len(self._ends)

    def bridge_of(self, datapath: Any) -> Bridge | None:
        return next((b for b in self.bridges.values() if b.datapath is datapath), None)

    def connect(self, datapath: Any, now: float) -> None:
        bridge = Bridge(datapath, self.rules)
        other = self.bridges.get(bridge.direction)
        if other and other.datapath.id != datapath.id:
            self._report("error", message=f"switch {datapath.id:x} is a second gateway; ignored")
            return
        self.bridges[bridge.direction] = bridge
        self._hosts.clear()
        self._round.clear()
        bridge.clear()
        self._push(now)
        bridge.install(self.rules)
        self.ports_changed(bridge, now)
        self._confirm()

    def disconnect(self, bridge: Bridge) -> None:
        del self.bridges[bridge.direction]
        self._report("disconnected", dpid=bridge.datapath.id)

    def follow(self, rules: Rules, now: float) -> None:
        """Change to a plan of the same layout."""
        self.rules = rules
        for service in rules.services:
            placement = self._placements[service.address]
            placement.service = service
            if not any(demand.flows for demand in service.demands.values()):
                placement.flows.clear()  # it stopped; its rules expire
        self._push(now)
        self._confirm()

    def ports_changed(self, bridge: Bridge, now: float) -> None:
        for port, health in self._health.items():
            health.carrier[bridge.direction] = bridge.has_carrier(port)
        bridge.set_ports(self._default_ports())
        self._check_links(now)

    def tick(self, now: float) -> None:
        if not self.complete:
            return
        # A round starts only once the last is through the switches, so their stalls don't count.
        if not self._round and now - self._probed >= max(PROBE_SECONDS * 0.9, self._rest):
            probing = len(self._ends) == 2
            for health in (
                self._health.values() if probing and self._packets < _BUSY_PACKETS else ()
            ):
                health.probed()
            for end, bridge in self.bridges.items():
                if probing:
                    bridge.probe()
                self._round.add((end, bridge.barrier()))
            self._probed, self._packets = now, 0
        self._check_links(now)
        if now - self._polled >= _POLL_SECONDS:
            self._polled = now
            if measured := [p for p in self._placements.values() if p.service.by_rate and p.flows]:
                self._settle(measured, now, "balance")
                for bridge in self.bridges.values():
                    bridge.poll_counters()

    def barrier_reply(self, bridge: Bridge, xid: int, now: float) -> None:
        self.answered = now
        if (bridge.direction, xid) in self._round:
            self._round.remove((bridge.direction, xid))
            # On a slow machine, probes must leave most of the time to the traffic.
            self._rest = min(4 * (now - self._probed), _LONGEST_REST_SECONDS)
        if (bridge.direction, xid) in self._confirming:
            self._confirming.remove((bridge.direction, xid))
            if not self._confirming:
                self._report("installed", serial=self.rules.serial)

    def packet_in(self, bridge: Bridge, table: int, port: int, frame: bytes, now: float) -> None:
        if table == ENTRY and port in self._health:
            self._health[port].heard(bridge.direction)
            return
        self._packets += 1
        if table == ENTRY:
            self._learn(bridge, packets.source_mac(frame), port)
        elif table == FLOWS and (seen := packets.flow_key(frame)):
            placement, key = self._find(bridge, seen)
            if placement is None:
                return
            flow = placement.flows.get(key)
            # Packets keep coming until the rule is in, and again if one of its two has expired.
            if (
                flow is None
                or len(flow.rules) < len(self._ends)
                or now - flow.installed > _REINSTALL_SECONDS
            ):
                self._install(placement, flow or placement.add(key, bridge.direction, now), now)

    def flow_removed(self, bridge: Bridge, match: Any, now: float) -> None:
        placement, key = self._find(bridge, key_of(match))
        if placement and (flow := placement.flows.get(key)):
            flow.rules.discard(bridge.direction)
            flow.counted.pop(bridge.direction, None)
            if not flow.rules:
                del placement.flows[key]
                if not placement.service.by_rate:  # those are settled at every poll
                    self._settle([placement], now, "balance")

    def counters(self, bridge: Bridge, entries: list[Any], now: float) -> None:
        totals = {}
        for entry in entries:
            placement, key = self._find(bridge, key_of(entry.match))
            if placement and (flow := placement.flows.get(key)):
                totals[flow] = entry.byte_count
        # A switch refreshes its counters only now and then; a stale reading is not silence.
        before, when = self._readings.get(bridge.direction, ({}, 0))
        if totals != before or now - when >= _STALE_SECONDS:
            self._readings[bridge.direction] = totals, now
            for flow, total in totals.items():
                flow.count(bridge.direction, now, total)

    def _find(self, bridge: Bridge, seen: Key) -> tuple[Placement | None, Key]:
        key = seen if bridge.direction == "up" else seen.reversed()
        return self._placements.get(key.destination), key

    def _learn(self, bridge: Bridge, mac: str, port: int) -> None:
        if self._hosts.get(mac) != (bridge.direction, port):
            self._hosts[mac] = bridge.direction, port
            for each in self.bridges.values():
                each.learn(mac, port if each is bridge else None)

    def _check_links(self, now: float) -> None:
        changed = [link for link in self.rules.links if self._health[link.port].update(now)]
        if any(self._health[link.port].state == "up" for link in changed):
            # Links that return together are released together, or flows would move twice.
            changed += [
                k for k in self.rules.links if self._health[k.port].update(now, _TOGETHER_SECONDS)
            ]
        for link in changed:
            health = self._health[link.port]
            self._report("link", link=link.name, state=health.state, cause=health.cause)
        usable = {port for port, health in self._health.items() if health.state == "up"}
        if usable != self._usable:
            self._usable.clear()  # in place: the placements share it
            self._usable.update(usable)
            self._push(now)

    def _default_ports(self) -> list[int]:
        return [port for port in self.rules.default_ports if port in self._usable]

    def _push(self, now: float) -> None:
        for bridge in self.bridges.values():
            bridge.set_ports(self._default_ports())
            for placement in self._placements.values():
                # Where a service sends nothing but replies, they are spread as the flows are.
                other = "down" if bridge.direction == "up" else "up"
                shares = placement.shares(bridge.direction) or placement.shares(other)
                bridge.set_service(placement.service, shares, placement.limits(bridge.direction))
        self._settle(list(self._placements.values()), now, "plan")

    def _settle(self, placements: list[Placement], now: float, cause: str) -> None:
        moved = [(placement, flow) for placement in placements for flow in placement.settle(now)]
        for placement, flow in moved:
            self._install(placement, flow, now)
        if moved:
            self._report("moved", flows=len(moved), cause=cause)

    def _install(self, placement: Placement, flow: Flow, now: float) -> None:
        """Both ways at once, so that replies take the flow's own link."""
        for bridge in self.bridges.values():
            bridge.set_flow(placement.service, flow.key, flow.port)
        flow.installed, flow.rules = now, set(self.bridges)

    def _confirm(self) -> None:
        if self.complete:
            self._confirming = {(end, bridge.barrier()) for end, bridge in self.bridges.items()}
