"""The OpenFlow pipeline of one bridge: the gateway, or its mirror image past the uplinks.

ENTRY    probes go to the controller, and other packets from an uplink to DELIVER
CLASSIFY a service's packets go to FLOWS, through its meter; the rest is switched
FLOWS    an exact rule per flow, or else the service's select group and the controller
DELIVER  to the local port of the destination, or to all of them
"""

from __future__ import annotations

from typing import Any

from .framework import ofp, parser
from .packets import PROBE, PROBE_TYPE, TCP, UDP, Key
from .placement import apportion
from .rules import Rules, Service

ENTRY, CLASSIFY, FLOWS, DELIVER = range(4)
MEASURED = 1  # the cookie of rules whose counters are polled
IDLE_SECONDS = 5

_LOCAL_GROUP, _DEFAULT_GROUP = 0x10000, 0x10001  # below them, a service's number
_SLOTS = 256  # past this ratio between weights, Open vSwitch stops being proportional
_IPV4 = 0x0800
_LEAST_BURST_KBIT = 50


def group_weights(shares: dict[int, int]) -> dict[int, int]:
    if not shares or sum(shares.values()) <= _SLOTS:
        return shares
    return {port: 1 + n for port, n in apportion(shares, _SLOTS - len(shares)).items()}


def key_of(match: Any) -> Key:
    name = "tcp" if match["ip_proto"] == TCP else "udp"
    ports = match[f"{name}_src"], match[f"{name}_dst"]
    return Key(match["ip_proto"], match["ipv4_src"], match["ipv4_dst"], *ports)


class Bridge:
    def __init__(self, datapath: Any, rules: Rules) -> None:
        self.datapath = datapath
        # The direction in which this bridge sends packets into the uplinks.
        self.direction = "down" if datapath.id == rules.far_dpid else "up"
        self.uplinks = {link.port for link in rules.links}
        self._far_end = "ipv4_dst" if self.direction == "up" else "ipv4_src"
        self._ports = dict(datapath.ports)
        self._groups: dict[int, object] = {}
        self._meters: dict[int, int] = {}

    def clear(self) -> None:
        everything = {
            "table_id": ofp.OFPTT_ALL,
            "out_port": ofp.OFPP_ANY,
            "out_group": ofp.OFPG_ANY,
        }
        self._send(parser.OFPFlowMod, command=ofp.OFPFC_DELETE, **everything)
        self._send(parser.OFPGroupMod, ofp.OFPGC_DELETE, 0, ofp.OFPG_ALL)
        self._send(parser.OFPMeterMod, ofp.OFPMC_DELETE, 0, ofp.OFPM_ALL)

    def install(self, rules: Rules) -> None:
        """The rules that never change; their groups and meters must be there already."""
        ask = _output(ofp.OFPP_CONTROLLER, 128)
        local, default = parser.OFPActionGroup(_LOCAL_GROUP), parser.OFPActionGroup(_DEFAULT_GROUP)
        self._rule(ENTRY, 0, {}, [ask], then=CLASSIFY)
        self._rule(CLASSIFY, 0, {}, [local, default])
        self._rule(DELIVER, 0, {}, [local])
        for link in rules.links:
            self._rule(ENTRY, 3, {"in_port": link.port, "eth_type": PROBE_TYPE}, [ask])
            self._rule(ENTRY, 2, {"in_port": link.port}, [], then=DELIVER)
            self._rule(CLASSIFY, 2, self._to(link.echo), [_output(link.port)])
        for service in rules.services:
            own, group = self._to(service.address), parser.OFPActionGroup(service.number)
            meter = _meter_id(service) if service.limits else None
            self._rule(CLASSIFY, 2, own, [], then=FLOWS, meter=meter)
            self._rule(FLOWS, 1, own, [group])
            # The userspace datapath hashes without UDP ports, so a group alone would not split.
            for protocol in (TCP, UDP) if rules.per_flow else ():
                self._rule(FLOWS, 2, {**own, "ip_proto": protocol}, [ask, group])

    def set_ports(self, default_ports: list[int]) -> None:
        local = sorted(p for p in self._ports if p not in self.uplinks and p <= ofp.OFPP_MAX)
        if self.direction == "up" and not local:
            local = [ofp.OFPP_LOCAL]  # the bridge's own interface is the only client
        self._group(_LOCAL_GROUP, ofp.OFPGT_ALL, dict.fromkeys(local, 0))
        self._group(_DEFAULT_GROUP, ofp.OFPGT_FF, dict.fromkeys(default_ports, 0))

    def set_service(self, service: Service, shares: dict[int, int], limits: dict[int, int]) -> None:
        self._group(service.number, ofp.OFPGT_SELECT, group_weights(shares))
        if limit := service.limits.get(self.direction):
            self._meter(_meter_id(service), limit.kbit, limit.burst)
            for port in service.ports:
                self._meter(_meter_id(service, port), limits.get(port, limit.kbit), limit.burst)

    def set_flow(self, service: Service, key: Key, port: int | None) -> None:
        """`key` is as seen going up; no port drops the flow."""
        self._rule(
            FLOWS,
            3,
            self._exact(key),
            [] if port is None else [_output(port)],
            meter=_meter_id(service, port) if service.limits and port else None,
            cookie=MEASURED if service.by_rate else 0,
            idle_timeout=IDLE_SECONDS,
            flags=ofp.OFPFF_SEND_FLOW_REM,
        )

    def learn(self, mac: str, port: int | None) -> None:
        """A host is on a local port, or with no port, across the uplinks."""
        if port is None:
            self._rule(CLASSIFY, 1, {"eth_dst": mac}, [parser.OFPActionGroup(_DEFAULT_GROUP)])
            return
        self._rule(ENTRY, 1, {"in_port": port, "eth_src": mac}, [], then=CLASSIFY)
        for table in (CLASSIFY, DELIVER):
            self._rule(table, 1, {"eth_dst": mac}, [_output(port)])

    def probe(self) -> None:
        outputs = [_output(port) for port in self.uplinks]
        self._send(parser.OFPPacketOut, ofp.OFP_NO_BUFFER, ofp.OFPP_CONTROLLER, outputs, PROBE)

    def poll_counters(self) -> None:
        self._send(
            parser.OFPFlowStatsRequest, table_id=FLOWS, cookie=MEASURED, cookie_mask=MEASURED
        )

    def barrier(self) -> int:
        return self._send(parser.OFPBarrierRequest)

    def note_port(self, port: Any, *, gone: bool) -> None:
        self._ports[port.port_no] = port
        if gone:
            del self._ports[port.port_no]

    def has_carrier(self, port: int) -> bool:
        found = self._ports.get(port)
        return found is not None and not (
            found.state & ofp.OFPPS_LINK_DOWN or found.config & ofp.OFPPC_PORT_DOWN
        )

    def _to(self, address: str) -> dict[str, Any]:
        return {"eth_type": _IPV4, self._far_end: address}

    def _exact(self, key: Key) -> dict[str, Any]:
        key = key if self.direction == "up" else key.reversed()
        name = "tcp" if key.protocol == TCP else "udp"
        fields = ("ip_proto", "ipv4_src", "ipv4_dst", f"{name}_src", f"{name}_dst")
        return {"eth_type": _IPV4, **dict(zip(fields, key, strict=True))}

    def _rule(
        self,
        table: int,
        priority: int,
        match: dict[str, Any],
        actions: list[Any],
        *,
        then: int | None = None,
        meter: int | None = None,
        **options: int,
    ) -> None:
        steps = [] if meter is None else [parser.OFPInstructionMeter(meter)]
        if actions:
            steps.append(parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, actions))
        if then is not None:
            steps.append(parser.OFPInstructionGotoTable(then))
        fields = parser.OFPMatch(**match)
        self._send(
            parser.OFPFlowMod,
            table_id=table,
            priority=priority,
            match=fields,
            instructions=steps,
            **options,
        )

    def _group(self, number: int, kind: int, weights: dict[int, int]) -> None:
        """Replace a group whole: inserting buckets skews Open vSwitch's hash table."""
        if self._groups.get(number) == list(weights.items()):
            return
        buckets = [
            parser.OFPBucket(
                weight, ofp.OFPP_ANY if kind == ofp.OFPGT_ALL else port, actions=[_output(port)]
            )
            for port, weight in weights.items()
        ]
        command = ofp.OFPGC_MODIFY if number in self._groups else ofp.OFPGC_ADD
        self._send(parser.OFPGroupMod, command, kind, number, buckets)
        self._groups[number] = list(weights.items())

    def _meter(self, number: int, kbit: int, burst: float) -> None:
        if self._meters.get(number) == kbit:
            return
        # A meter starts with a full bucket, which by default holds a whole second.
        band = parser.OFPMeterBandDrop(kbit, max(int(kbit * burst), _LEAST_BURST_KBIT))
        command = ofp.OFPMC_MODIFY if number in self._meters else ofp.OFPMC_ADD
        self._send(parser.OFPMeterMod, command, ofp.OFPMF_KBPS | ofp.OFPMF_BURST, number, [band])
        self._meters[number] = kbit

    def _send(self, kind: Any, *arguments: Any, **options: Any) -> int:
        message = kind(self.datapath, *arguments, **options)
        self.datapath.send_msg(message)
        return message.xid


def _output(port: int, max_length: int = 0) -> Any:
    return parser.OFPActionOutput(port, max_length)


def _meter_id(service: Service, port: int | None = None) -> int:
    return service.number * 64 + (0 if port is None else 1 + sorted(service.ports).index(port))
