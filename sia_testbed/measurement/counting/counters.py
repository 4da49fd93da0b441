"""Packet counters in the kernel, at the ends of the links.

The switch's own rule counters would not do: they lag by up to half a second, and count packets
that the link then drops.
"""

import re
import time
from pathlib import Path

from ...boundary.recording import Counter, Kind, Multipath, OwnQueue, Queue, Sample, Stage
from ...description.gateway import DIRECTIONS, IP_HEADER, Gateway
from ...emulation.links.ruleset import DROP_MARKS, TABLE
from ...emulation.network import Network
from ...emulation.nodes import in_network_of
from ...model.shaping import FIRST_SERVICE_CLASS, OTHER_CLASS
from ...planning.rules.addresses import SERVICE_ADDRESSES, UPLINK_ADDRESSES, service_address
from . import scheduler
from .datagrams import Datagrams
from .multipath.reader import MultipathReader
from .queues import Queues

_KINDS: tuple[Kind, ...] = ("bare", "datagram", "tcp", "other", "first", "later")
_DROPS: dict[int, Stage] = {DROP_MARKS[cause]: cause for cause in ("limit", "loss", "dead")}
_ELEMENT = re.compile(r'"([^"]+)" \. ([\d.]+) \. 0x(\w+) counter packets (\d+) bytes (\d+)')
_PROBES = re.compile(r'"([^"]+)" counter packets (\d+)')
_QUICK_READ_SECONDS = 0.02  # a read that was held up for longer has no one time
_READS = 3  # that are tried
_CLEAR_MARK = "meta mark set meta mark & 0x30"  # but for why the packet is dropped

# The mark holds the kind in three bits, then the direction, then why the packet is dropped. TCP
# with other options than timestamps, and at most 80 bytes long, is a handshake or a selective
# acknowledgement. Of ICMP, only echoes have payload, and those with a code are `service_pings`.
# A probe is the controller's frame, or the router's empty ping.
_RULES = f"""
table {TABLE} {{
    flags owner
    set counts {{ type ifname . ipv4_addr . mark; flags dynamic; size 1000000; }}
    set probes {{ type ifname; flags dynamic; size 1000; }}
    chain classify {{
        {_CLEAR_MARK}
        ip frag-off & 0x1fff != 0 meta mark set meta mark | 5 return
        ip frag-off & 0x2000 != 0 meta mark set meta mark | 4 return
        meta l4proto udp meta mark set meta mark | 1 return
        meta l4proto tcp ip length > 80 meta mark set meta mark | 2 return
        tcp doff 8 ip length > 52 meta mark set meta mark | 2 return
        icmp type {{ echo-request, echo-reply }} meta mark set meta mark | 1 return
        meta l4proto != {{ tcp, icmp }} meta mark set meta mark | 3
    }}
    chain tally {{
        ether type 0x88b5 meta mark & 0x30 == 0 update @probes {{ iifname counter }} return
        ip protocol icmp ip length 28 ip daddr {UPLINK_ADDRESSES} ip saddr {UPLINK_ADDRESSES} \
            meta mark & 0x30 == 0 update @probes {{ iifname counter }}
        icmp type {{ echo-request, echo-reply }} icmp code != 0 return
        ip daddr {SERVICE_ADDRESSES} jump classify
        ip daddr {SERVICE_ADDRESSES} update @counts {{ iifname . ip daddr . meta mark counter }}
        ip saddr {SERVICE_ADDRESSES} jump classify
        ip saddr {SERVICE_ADDRESSES} meta mark set meta mark | 8 \
            update @counts {{ iifname . ip saddr . meta mark counter }}
    }}
}}
"""
_HEADER_SHIFT = 8  # above the rest of the mark, a multipath packet has its headers' bytes
_TCP_WORDS = range(5, 16)  # that its header can have


class Counters:
    def __init__(self, network: Network) -> None:
        wiring = network.wiring
        self._nftables, self._local = wiring.nftables, wiring.local
        self._queues = set(wiring.queues) - set(wiring.local.values())
        self._services = {service_address(j): j for j in range(len(wiring.gateway.services))}
        self._places: dict[str, tuple[Stage, int | None]] = dict.fromkeys(
            wiring.local, ("sent", None)
        )
        self._places |= dict.fromkeys(wiring.local.values(), ("received", None))
        # A bridge floods what it has not yet learnt, and only one port leads to the host.
        self._last_ports = {
            (j, direction): network.last_port(j, direction)
            for j in self._services.values()
            for direction in DIRECTIONS
        }
        for wire in wiring.wires:
            self._places[wire.first] = "offered", wire.index
            self._places[wire.last] = "delivered", wire.index
            if wire.cutter:
                self._places[wire.cutter] = "limit", wire.index
        self._firsts = {wire.first: (wire.index, wire.direction) for wire in wiring.wires}
        self._nftables.run(_RULES)
        self._multipath: MultipathReader | None = None
        if wiring.gateway.has_multipath:
            self._nftables.run(_multipath_rules(wiring.gateway))
            self._multipath = MultipathReader(wiring)
        self._elements: dict[tuple[str, ...], tuple[str, ...]] = {}  # the set, as last read
        self._shapers = Queues({wire.near: (wire.index, wire.direction) for wire in wiring.shaped})
        self._shared, self._paced = wiring.shared, [wire for wire in wiring.wires if wire.pacer]
        self._own: Queues | None = None
        if wiring.gateway.queues == "service":
            host, devices = network.own_queues()
            with in_network_of(host):
                self._own = Queues(devices)
        self._datagrams = Datagrams(wiring) if _may_fragment(wiring.gateway) else None

    def keep_up(self) -> None:
        if self._multipath:
            self._multipath.keep_up()

    def multipath(self, started: float) -> dict[int, Multipath]:
        """By service. `started` is the start of the traffic, in time since 1970."""
        return self._multipath.summaries(started) if self._multipath else {}

    def sample(self, started: float, threads: dict[str, int], late: float = 0) -> Sample:
        """`threads` are the ids of those whose time is to be read, by name."""
        if self._datagrams:
            self._datagrams.counts()  # so that little is left to read beside the counters
        self.keep_up()
        for _ in range(_READS):
            before = time.monotonic()
            # First: a burst that came just after the listing would wait there, and not be sent yet.
            by_class = self._own.read() if self._own else {}
            listing = self._nftables.run(f"list set {TABLE} counts")
            queues = self._read_queues()
            after = time.monotonic()
            # While the kernel grows the set, a listing may have an element twice, or leave it out.
            elements = {tuple(found[:3]): found[3:] for found in _ELEMENT.findall(listing)}
            whole = elements.keys() >= self._elements.keys()
            self._elements |= elements
            if whole and after - before < _QUICK_READ_SECONDS:
                break
        counts = dict(self._datagrams.counts()) if self._datagrams else {}
        counts |= self._multipath.sample() if self._multipath else {}
        for (device, address, mark), (packets, size) in self._elements.items():
            if address in self._services:
                bits, (stage, link) = int(mark, 16), self._places[device]
                stage, direction = _DROPS.get(bits & 0x30, stage), DIRECTIONS[bits >> 3 & 1]
                j, header = self._services[address], bits >> _HEADER_SHIFT or None
                key = Counter(stage, link, j, direction, _KINDS[bits & 7], own_header=header)
                if stage == "received" and device != self._last_ports[key.service, direction]:
                    continue
                known = counts.get(key, (0, 0))
                counts[key] = known[0] + int(packets), known[1] + int(size)
        behind = self.behind() + (self._datagrams.missed if self._datagrams else 0)
        moment = (before + after) / 2 - started
        cores, times = scheduler.cores(), scheduler.threads(threads)
        own = self._of_services(by_class)
        other = {place[:2]: queue for place, queue in by_class.items() if place[2] == OTHER_CLASS}
        unread = self._multipath.missed if self._multipath else 0
        return Sample(
            moment, counts, behind, cores, late, queues, times, own, self._probes(), other, unread
        )

    def _probes(self) -> dict[tuple[int, str], int]:
        found = _PROBES.findall(self._nftables.run(f"list set {TABLE} probes"))
        return {self._firsts[device]: int(n) for device, n in found if device in self._firsts}

    def _read_queues(self) -> dict[tuple[int, str], Queue]:
        queues = {place[:2]: Queue(*queue[:3]) for place, queue in self._shapers.read().items()}
        for wire in self._paced:
            figures = (int(self._shared[wire.number, name]) for name in Queue._fields)
            queues[wire.index, wire.direction] = Queue(*figures)
        return queues

    def _of_services(
        self, by_class: dict[tuple[int, str, int], OwnQueue]
    ) -> dict[tuple[int, str, int], OwnQueue]:
        return {
            (link, direction, number - FIRST_SERVICE_CLASS): queue
            for (link, direction, number), queue in by_class.items()
            if 0 <= number - FIRST_SERVICE_CLASS < len(self._services)
        }

    def behind(self) -> int:
        """Packets that the switch has not kept up with."""
        rows = (line.split(":") for line in Path("/proc/self/net/dev").read_text().splitlines()[2:])
        columns = {name.strip(): numbers.split() for name, numbers in rows}
        # What came up a cable and has not left its port is waiting there, or was dropped.
        behind = sum(int(columns[c][1]) - int(columns[p][9]) for c, p in self._local.items())
        return behind + sum(int(columns[queue][11]) for queue in self._queues)


def _multipath_rules(gateway: Gateway) -> str:
    """Multipath TCP's options differ from packet to packet, so each size is counted apart."""
    lines = [f"add chain {TABLE} by_header", f"add rule {TABLE} by_header {_CLEAR_MARK}"]
    for words in _TCP_WORDS:
        header = IP_HEADER + 4 * words
        mark = header << _HEADER_SHIFT | _KINDS.index("tcp")
        rule = f"tcp doff {words} ip length > {header} meta mark set meta mark | {mark} return"
        lines.append(f"add rule {TABLE} by_header {rule}")
    own = ", ".join(service_address(j) for j, s in enumerate(gateway.services) if s.multipath)
    for end in ("saddr", "daddr"):
        rule = f"ip {end} {{ {own} }} ip protocol tcp ip frag-off & 0x3fff == 0 goto by_header"
        lines.append(f"insert rule {TABLE} classify {rule}")
    return "\n".join(lines)


def _may_fragment(gateway: Gateway) -> bool:
    narrowest = min(gateway.uplinks, key=lambda uplink: uplink.mtu)
    return any(s.command or s.on_wire(narrowest).frames > 1 for s in gateway.services)
