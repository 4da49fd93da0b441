"""The OpenFlow pipeline of one bridge: the gateway, or its mirror image past the uplinks.

ENTRY    probes go to the controller, padding nowhere, and other packets from an uplink to DELIVER
CLASSIFY a service's packets go to FLOWS, through its meter; the rest is switched
FLOWS    a rule per flow or per link's subflows, or else the controller and the service's group
DELIVER  to the local port of the destination, or to all of them
"""

from __future__ import annotations

from typing import Any

from ..framework import ofp, parser
from ..links.mailbox import Mailbox
from ..links.probe import PADDING_TYPE, PROBE_TYPE
from ..packets import SYN_ACK, TCP, UDP, Key, empty_datagram
from ..placement.placement import apportion
from ..rules import Limit, Rules, Service
from .matches import FRAGMENT, IPV4, TRACKED, UNTRACKED, WHOLE, exact, mark_of

ENTRY, CLASSIFY, FLOWS, DELIVER = range(4)
MEASURED = 1  # the cookie of rules whose counters are polled
HELD = 2  # the cookie of rules whose packets go nowhere unless the controller sends them on
JOINING = 4  # the same, of the rules for the answer to a subflow's handshake
HOLD_SECONDS = 10  # without a controller, after which first packets no longer wait for one

_ONE_FLOW = 5  # the priority of a flow's own rule, above all that its service has
_ANSWER = 6  # that of those answers
_CUT_OFF = 7  # that of the rule which drops a closed subflow's packets, for as long as they come:
_ORPHAN_SECONDS = 130  # longer than TCP ever waits between two tries
_LOCAL_GROUP = 0x10000  # floods to the hosts. Below it, a group's number is its service's
_DEFAULT_GROUP = 0x10001  # takes traffic of no service to the best live link
_SLOTS = 256  # past this ratio between weights, Open vSwitch stops being proportional
_LEAST_BURST_KBIT = 50  # four full frames, or a meter would drop TCP's smallest bursts
_MOST_BURST_KBIT = 4_000_000  # Open vSwitch counts a bucket's bits in 32 bits
_LEAST_BURST_SECONDS = 0.01  # the userspace datapath refills by whole milliseconds
METERS_PER_SERVICE = 64  # room for its own, and for one on each link
_CHANGES = (parser.OFPFlowMod, parser.OFPGroupMod, parser.OFPMeterMod, parser.OFPBarrierRequest)
# Without these, a deletion takes only the rules that send to port 0 and group 0.
_ANY_OUTPUT = {"out_port": ofp.OFPP_ANY, "out_group": ofp.OFPG_ANY}
_COMMIT = 1  # the flag that has connection tracking keep a connection
_NO_TABLE = 0xFF  # and the table that stands for going nowhere afterwards


def group_weights(shares: dict[int, int]) -> dict[int, int]:
    if not shares or sum(shares.values()) <= _SLOTS:
        return shares
    return {port: 1 + n for port, n in apportion(shares, _SLOTS - len(shares)).items()}


class Bridge:
    def __init__(self, datapath: Any, rules: Rules) -> None:
        self.datapath = datapath
        # The direction in which this bridge sends packets into the uplinks.
        self.direction = "down" if datapath.id == rules.far_dpid else "up"
        self.uplinks = {link.port for link in rules.links}
        self._far_end = "ipv4_dst" if self.direction == "up" else "ipv4_src"
        self._near_end = "ipv4_src" if self.direction == "up" else "ipv4_dst"
        self.mailbox = Mailbox()  # through which every change of its rules goes
        self._ports = dict(datapath.ports)
        self._groups: dict[int, object] = {}
        self._meters: dict[int, tuple[int, int]] = {}

    def clear(self) -> None:
        self._send(
            parser.OFPFlowMod, command=ofp.OFPFC_DELETE, table_id=ofp.OFPTT_ALL, **_ANY_OUTPUT
        )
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
            self._rule(ENTRY, 3, {"in_port": link.port, "eth_type": PADDING_TYPE}, [])
            self._rule(ENTRY, 2, {"in_port": link.port}, [], then=DELIVER)
            self._rule(CLASSIFY, 2, self._to(link.echo), [_output(link.port)])
        for service in rules.services:
            own, group = self._to(service.address), parser.OFPActionGroup(service.number)
            meter = self._meter_id(service) if service.limits else None
            self._rule(CLASSIFY, 2, own, [], then=FLOWS, meter=meter)
            self._rule(FLOWS, 1, own, [group])
            # The userspace datapath hashes without UDP ports, so a group alone would not split.
            for protocol in (TCP, UDP) if rules.per_flow else ():
                self._rule(FLOWS, 2, {**own, "ip_proto": protocol}, [ask, group])
            for port, address in service.multipath.addresses.items() if service.multipath else ():
                self._keep_subflows_on(port, {**own, self._near_end: address})
            if rules.per_flow and service.hold:
                # Before the meter: tracking keeps a datagram that lacks a fragment for 15 s.
                untracked = {**own, "ip_proto": UDP, "ip_frag": FRAGMENT, "ct_state": UNTRACKED}
                self._rule(CLASSIFY, 3, untracked, [parser.NXActionCT(0, "", 0, CLASSIFY, 0, [])])
                # The kernel's datapath joins the fragments, into more than we could send back.
                self._rule(FLOWS, 4, {**own, "ip_frag": WHOLE, "ct_state": TRACKED}, [ask, group])
        self.hold(rules)

    def _keep_subflows_on(self, port: int, match: dict[str, Any]) -> None:
        self._rule(FLOWS, _ONE_FLOW, match, [_output(port)])
        if self.direction == "down":
            answers = {**match, "ip_proto": TCP, "tcp_flags": (SYN_ACK, SYN_ACK)}
            whole = _output(ofp.OFPP_CONTROLLER, ofp.OFPCML_NO_BUFFER)
            self._rule(FLOWS, _ANSWER, answers, [whole], cookie=JOINING)

    def hold(self, rules: Rules) -> None:
        """Have first packets wait for us. It lapses unless renewed, and leaves the group."""
        whole = _output(ofp.OFPP_CONTROLLER, ofp.OFPCML_NO_BUFFER)
        for service in rules.services:
            if rules.per_flow and service.hold:
                own = self._to(service.address)
                self._rule(FLOWS, 3, own, [whole], cookie=HELD, hard_timeout=HOLD_SECONDS)

    def set_ports(self, default_ports: list[int]) -> None:
        local = sorted(p for p in self._ports if p not in self.uplinks and p <= ofp.OFPP_MAX)
        if self.direction == "up" and not local:
            local = [ofp.OFPP_LOCAL]  # the bridge's own interface is the only client
        self._group(_LOCAL_GROUP, ofp.OFPGT_ALL, dict.fromkeys(local, 0))
        self._group(_DEFAULT_GROUP, ofp.OFPGT_FF, dict.fromkeys(default_ports, 0))

    def set_shares(self, service: Service, shares: dict[int, int]) -> None:
        self._group(service.number, ofp.OFPGT_SELECT, group_weights(shares))

    def set_limit(self, service: Service, limit: Limit) -> None:
        self._meter(self._meter_id(service), limit.kbit, limit.kbit * limit.burst)
        for port in self.uplinks:
            kbit = limit.ports.get(port, limit.kbit)
            self._meter(
                self._meter_id(service, port), kbit, limit.buckets.get(port, kbit * limit.burst)
            )

    def set_flow(self, service: Service, key: Key, port: int | None, *, fragments: bool) -> None:
        """`key` is as seen going up; no port sheds the flow."""
        if fragments:
            # A datagram of our own, which goes nowhere, has the switch mark the connection.
            mark = parser.NXActionCT(
                _COMMIT, "", 0, _NO_TABLE, 0, [parser.OFPActionSetField(ct_mark=mark_of(key))]
            )
            self._packet_out([mark], empty_datagram(key))
        self._rule(
            FLOWS,
            _ONE_FLOW,
            exact(key, self.direction, fragments=fragments),
            [] if port is None else [_output(port)],
            meter=self._meter_id(service, port) if service.limits and port else None,
            cookie=MEASURED if service.by_rate else 0,
            idle_timeout=service.idle,
            flags=ofp.OFPFF_SEND_FLOW_REM,
        )

    def cut_off(self, subflow: Key) -> None:
        """`subflow` is as seen going up."""
        match = exact(subflow, self.direction, fragments=False)
        self._rule(FLOWS, _CUT_OFF, match, [], idle_timeout=_ORPHAN_SECONDS)

    def restore(self, subflow: Key) -> None:
        match = exact(subflow, self.direction, fragments=False)
        self._rule(FLOWS, _CUT_OFF, match, [], command=ofp.OFPFC_DELETE_STRICT, **_ANY_OUTPUT)

    def remove_flow(self, key: Key, *, fragments: bool) -> None:
        match = exact(key, self.direction, fragments=fragments)
        self._rule(FLOWS, _ONE_FLOW, match, [], command=ofp.OFPFC_DELETE_STRICT, **_ANY_OUTPUT)

    def learn(self, mac: str, port: int | None) -> None:
        """A host is on a local port, or with no port, across the uplinks."""
        if port is None:
            self._rule(CLASSIFY, 1, {"eth_dst": mac}, [parser.OFPActionGroup(_DEFAULT_GROUP)])
            return
        self._rule(ENTRY, 1, {"in_port": port, "eth_src": mac}, [], then=CLASSIFY)
        for table in (CLASSIFY, DELIVER):
            self._rule(table, 1, {"eth_dst": mac}, [_output(port)])

    def send(self, frame: bytes, port: int, *, copies: int = 1) -> None:
        self._packet_out([_output(port)] * copies, frame)

    def poll_ports(self) -> None:
        self._send(parser.OFPPortStatsRequest, 0, ofp.OFPP_ANY)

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

    def _meter_id(self, service: Service, port: int | None = None) -> int:
        link = 0 if port is None else 1 + sorted(self.uplinks).index(port)
        return service.number * METERS_PER_SERVICE + link

    def _to(self, address: str) -> dict[str, Any]:
        return {"eth_type": IPV4, self._far_end: address}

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
        if "ip_frag" in match:
            # Ryu sorts Open vSwitch's own fields first, but they must follow the EtherType.
            match = {"eth_type_nxm" if name == "eth_type" else name: v for name, v in match.items()}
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

    def _meter(self, number: int, kbit: int, bucket: float) -> None:
        bucket = max(bucket, kbit * _LEAST_BURST_SECONDS)
        setting = kbit, min(max(int(bucket), _LEAST_BURST_KBIT), _MOST_BURST_KBIT)
        if self._meters.get(number) == setting:
            return
        band = parser.OFPMeterBandDrop(*setting)
        command = ofp.OFPMC_MODIFY if number in self._meters else ofp.OFPMC_ADD
        self._send(parser.OFPMeterMod, command, ofp.OFPMF_KBPS | ofp.OFPMF_BURST, number, [band])
        self._meters[number] = setting

    def _packet_out(self, actions: list[Any], frame: bytes) -> None:
        self._send(parser.OFPPacketOut, ofp.OFP_NO_BUFFER, ofp.OFPP_CONTROLLER, actions, frame)

    def _send(self, kind: Any, *arguments: Any, **options: Any) -> int:
        message = kind(self.datapath, *arguments, **options)
        self.datapath.set_xid(message)
        if kind in _CHANGES:
            self.mailbox.post(lambda: self.datapath.send_msg(message))
        else:
            self.datapath.send_msg(message)
        return message.xid


def _output(port: int, max_length: int = 0) -> Any:
    return parser.OFPActionOutput(port, max_length)
