"""Keeps the bridges in step with one rule plan and the links' health."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from . import packets
from .links.health import PROBE_SECONDS
from .links.probing import Probing
from .openflow.bridge import ENTRY, FLOWS, HOLD_SECONDS, SHED, Bridge
from .openflow.flow_table import FlowTable
from .rules import Rules

_POLL_SECONDS = 0.25  # the switch refreshes its rules' counters little more often
_TOGETHER_SECONDS = 0.15  # by which links that return at once may be seen to differ
_REST = 4  # times as long as a round took, so that a slow machine keeps most for the traffic
_LONGEST_REST_SECONDS = 0.25  # even then, failover should take no more than a second
_BUSY_PACKETS = 40  # in one round of probes; a switch drops packet-ins that queue up


class Steering:
    def __init__(self, rules: Rules, report: Callable[..., None]) -> None:
        self.rules, self._report = rules, report
        self.bridges: dict[str, Bridge] = {}  # by the direction in which they send
        self._ends = ("up",) if rules.far_dpid is None else ("up", "down")
        self.probing = Probing(rules, self._ends, report)
        self._health = {port: link.health for port, link in self.probing.links.items()}
        self._usable = set(self._health)
        self.table = FlowTable(rules, self.bridges, self._usable)
        self._hosts: dict[str, tuple[str, int]] = {}
        self._confirming: set[tuple[str, int]] = set()
        self._round: set[tuple[str, int]] = set()
        self._probed = self._polled = self._held = self._rest = 0.0
        self._packets = 0
        self.answered = 0.0  # when the switches last did

    @property
    def complete(self) -> bool:
        return len(self.bridges) == len(self._ends)

    def beat(self) -> dict[str, Any]:
        programs = [p for p in self.table.placements if p.service.by_rate and p.flows]
        return {
            "switches_answered": self.answered,
            "drops": [[*place, packets] for place, packets in self.table.drops.totals.items()],
            "flows": [
                [p.service.number, p.direction, len(p.flows), round(p.largest_part(), 4)]
                for p in programs
            ],
        }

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
        self.table.follow(rules)
        self.probing.follow(rules)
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
            if len(self._ends) == 2:
                self.probing.send(self.bridges, now, busy=self._packets >= _BUSY_PACKETS)
            self._round = {(end, bridge.barrier()) for end, bridge in self.bridges.items()}
            self._probed, self._packets = now, 0
        self._check_links(now)
        if now - self._polled >= _POLL_SECONDS:
            self._polled = now
            self._moved(self.table.poll(now), "balance")
            for bridge in self.bridges.values():
                bridge.poll_drops()
        if now - self._held >= HOLD_SECONDS / 3:
            self._held = now
            for bridge in self.bridges.values():
                bridge.hold(self.rules)

    def flow_removed(self, bridge: Bridge, match: Any, now: float) -> None:
        self._moved(self.table.rule_expired(bridge, match, now), "balance")

    def flow_counters(self, bridge: Bridge, entries: list[Any], now: float) -> None:
        if entries and entries[0].table_id == SHED:
            self.table.drops.read_shed(bridge.direction, entries)
        elif entries:
            self.table.counters(bridge, entries, now)

    def barrier_reply(self, bridge: Bridge, xid: int, now: float) -> None:
        self.answered = now
        if (bridge.direction, xid) in self._round:
            self._round.remove((bridge.direction, xid))
            self._rest = min(_REST * (now - self._probed), _LONGEST_REST_SECONDS)
        if (bridge.direction, xid) in self._confirming:
            self._confirming.remove((bridge.direction, xid))
            if not self._confirming:
                self._report("installed", serial=self.rules.serial)

    def packet_in(self, bridge: Bridge, message: Any, now: float) -> None:
        port, frame = message.match["in_port"], bytes(message.data)
        if message.table_id == ENTRY and port in self._health:
            self.probing.heard(bridge.direction, port, frame, now)
            return
        self._packets += 1
        if message.table_id == ENTRY:
            self._learn(bridge, packets.source_mac(frame), port)
        elif message.table_id == FLOWS:
            self.table.first_packet(bridge, message, frame, now)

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
        self._moved(self.table.push(now), "plan")

    def _moved(self, flows: int, cause: str) -> None:
        if flows:
            self._report("moved", flows=flows, cause=cause)

    def _confirm(self) -> None:
        if self.complete:
            self._confirming = {(end, bridge.barrier()) for end, bridge in self.bridges.items()}
