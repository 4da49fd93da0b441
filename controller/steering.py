"""Keeps the bridges in step with one rule plan and the links' health."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

from . import packets
from .links.end import Counts
from .links.probe import ROUND_SECONDS, is_probe
from .links.probing import Probing
from .multipath.host import Host
from .multipath.paths import Paths
from .openflow.bridge import ENTRY, FLOWS, HOLD_SECONDS, JOINING, Bridge
from .openflow.flow_table import FlowTable
from .placement.suspects import relieved
from .queues.queue import Share
from .queues.shapers import Shapers
from .queues.tc import Tc
from .rules import Rules, Service

_POLL_SECONDS = 0.25  # the switch refreshes its rules' counters little more often
_EARLY = 0.9  # of a round: ticks come half a round apart, and must not just miss every second one
_REST = 4  # times as long as a round took, so that a slow machine keeps most for the traffic
_LONGEST_REST_SECONDS = 0.25  # even then, failover should take no more than a second
_BUSY_PACKETS = 40  # in one round of probes; a switch drops packet-ins that queue up


class Steering:
    def __init__(self, rules: Rules, report: Callable[..., None], tc: Tc) -> None:
        self.rules, self._report = rules, report
        self.bridges: dict[str, Bridge] = {}  # by the direction in which they send
        self._ends = ("up",) if rules.far_dpid is None else ("up", "down")
        self._probing = Probing(rules, report)
        ends = self._probing.ends
        self._shapers = {end: Shapers(rules, end, ends[end], tc) for end in self._ends}
        self._live, self._suspects = self._probing.live, self._probing.suspects
        self._usable = set(self._live)  # both of those
        self.table = FlowTable(rules, self.bridges, self._usable)
        self._paths = {s.number: self._paths_of(s) for s in rules.services if s.multipath}
        self._hosts: dict[str, tuple[str, int]] = {}
        self._confirming: set[tuple[str, int]] = set()
        self._round: set[str] = set()  # the bridges whose ports' counters are awaited
        self._busy = False
        self._probed = self._polled = self._held = self._rest = 0.0
        self._packets = 0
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
        self._probing.follow(rules)
        self._tell_the_far_end(now)
        self._push(now)
        self._confirm()

    def ports_changed(self, bridge: Bridge, now: float) -> None:
        if bridge.direction == "up":
            for port, health in self._probing.health.items():
                health.carrier = bridge.has_carrier(port)
        bridge.set_ports(self._default_ports())
        self._check_links(now)

    def tick(self, now: float) -> None:
        if not self.complete:
            return
        # A round starts only once the last is through the switches, so their stalls don't count.
        if not self._round and now - self._probed >= max(ROUND_SECONDS * _EARLY, self._rest):
            self._round, self._busy = set(self.bridges), self._packets >= _BUSY_PACKETS
            self._probed, self._packets = now, 0
            for bridge in self.bridges.values():
                bridge.poll_ports()
        self._check_links(now)
        self._keep_paths(now)
        if now - self._polled >= _POLL_SECONDS:
            self._polled = now
            self._moved(self.table.poll(now), "balance")
        if now - self._held >= HOLD_SECONDS / 3:
            self._held = now
            for bridge in self.bridges.values():
                bridge.hold(self.rules)

    def flow_removed(self, bridge: Bridge, match: Any, now: float) -> None:
        self._moved(self.table.rule_expired(bridge, match, now), "balance")

    def flow_counters(self, bridge: Bridge, entries: list[Any], now: float) -> None:
        if entries:
            self.table.counters(bridge, entries, now)

    def port_counters(self, bridge: Bridge, ports: list[Any], now: float) -> None:
        """An end's turn in a round: it notes what has arrived, and sends its probes."""
        framing = {link.port: link.framing for link in self.rules.links}
        counts = {
            port.port_no: Counts(
                port.rx_bytes,
                port.rx_packets,
                port.tx_bytes + port.tx_packets * framing[port.port_no],
                port.tx_packets,
            )
            for port in ports
            if port.port_no in framing
        }
        if len(self._ends) == 2:
            end = self._probing.ends[bridge.direction]
            counts = self._shapers[bridge.direction].read(counts)
            for port, (padding, probe) in end.round(counts, now, busy=self._busy).items():
                if padding:
                    bridge.send(padding.frame(), port, copies=padding.frames)
                bridge.send(probe, port)
            self._shapers[bridge.direction].adapt(now)
        self._round.discard(bridge.direction)
        self.answered, self._rest = now, min(_REST * (now - self._probed), _LONGEST_REST_SECONDS)
        self._check_links(now)

    def barrier_reply(self, bridge: Bridge, xid: int) -> None:
        if (bridge.direction, xid) in self._confirming:
            self._confirming.remove((bridge.direction, xid))
            if not self._confirming:
                self._report("installed", serial=self.rules.serial)

    def packet_in(self, bridge: Bridge, message: Any, now: float) -> None:
        port, frame = message.match["in_port"], bytes(message.data)
        if message.table_id == ENTRY and port in bridge.uplinks:
            if is_probe(frame):
                self._probing.ends[bridge.direction].heard(port, frame, now)
                bridge.mailbox.deliver()
            return
        self._packets += 1
        if message.table_id == ENTRY:
            self._learn(bridge, packets.source_mac(frame), port)
        elif message.cookie == JOINING and (answer := packets.flow_key(frame)):
            for paths in self._paths.values():
                paths.answered(answer.reversed(), frame, now)
        elif message.table_id == FLOWS:
            self.table.first_packet(bridge, message, frame, now)

    def _learn(self, bridge: Bridge, mac: str, port: int) -> None:
        if self._hosts.get(mac) != (bridge.direction, port):
            self._hosts[mac] = bridge.direction, port
            for each in self.bridges.values():
                each.learn(mac, port if each is bridge else None)

    def _check_links(self, now: float) -> None:
        self._probing.conclude(now)
        live, suspects = self._probing.live, self._probing.suspects
        if (live, suspects) != (self._live, self._suspects):
            # The far end can see for itself that a link fails, but not that one is trusted again.
            returned = live - self._live
            self._tell_the_far_end(now, failed=set() if returned else self._live - live)
            self._live, self._suspects = live, suspects
            self._usable.clear()  # in place: the placements share it
            self._usable.update(live | suspects)
            self._push(now)
        for bridge in self.bridges.values():
            bridge.mailbox.deliver()

    def _tell_the_far_end(self, now: float, failed: set[int] | None = None) -> None:
        """What is decided next reaches it with a probe, unless it sees those links fail itself."""
        if not (bridge := self.bridges.get("down")):
            return
        near, far = self._probing.ends["up"], self._probing.ends["down"]
        decided = near.clock(now)
        near.announce(now)

        def known() -> bool:
            seen = (port in far.silent or not bridge.has_carrier(port) for port in failed or ())
            return far.their_time >= decided or bool(failed and all(seen))

        bridge.mailbox.wait_until(known)

    def _default_ports(self) -> list[int]:
        return [port for port in self.rules.default_ports if port in (self._live or self._usable)]

    def _push(self, now: float) -> None:
        rules = relieved(self.rules, self._live, self._suspects)
        self.table.follow(rules)
        for end, bridge in self.bridges.items():
            bridge.set_ports(self._default_ports())
            shares = {
                port: [Share(rules.services[number - 1], kbit) for number, kbit in loads.items()]
                for port, loads in self.table.loads(end).items()
            }
            bridge.mailbox.post(functools.partial(self._shapers[end].follow, rules, shares))
        self._moved(self.table.push(now), "plan")
        for number, paths in self._paths.items():
            paths.follow(rules.services[number - 1], rules.links, self._live, now)
        self._keep_paths(now)

    def _paths_of(self, service: Service) -> Paths:
        assert service.multipath
        hosts = {end: Host(name, end) for end, name in service.multipath.hosts.items()}
        return Paths(service, hosts, self.bridges, self.table)

    def _keep_paths(self, now: float) -> None:
        orders = [order for paths in self._paths.values() if (order := paths.keep_up(now))]
        if orders and (bridge := self.bridges.get("down")):
            self._tell_the_far_end(now)
            for order in orders:
                bridge.mailbox.post(order)

    def _moved(self, flows: int, cause: str) -> None:
        if flows:
            self._report("moved", flows=flows, cause=cause)

    def _confirm(self) -> None:
        if self.complete:
            self._confirming = {(end, bridge.barrier()) for end, bridge in self.bridges.items()}
