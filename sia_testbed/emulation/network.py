"""Brings a built Mininet network to life: bridges, links, and the hosts' addresses."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..description.gateway import CLIENT, CLOUD, FAR, GATEWAY, MTU, Gateway, Service
from ..planning.rules.addresses import echo_address, service_address, subflow_address
from ..processes import call
from . import kernel, multipath
from .layout import server_host
from .links.wire import port_name
from .links.wiring import Wiring, silence
from .nodes import Bridge, inside
from .openflow import ovs
from .supervisor import Supervisor

# Offloads leave checksums unset and make packets that no wire could carry. And over a short link,
# TCP would send 64 kB at a time however slowly it is paced; that setting is the host's own.
# Datagrams that lost a fragment wait for 30 s, and must not crowd out the whole ones.
# And the host's own IPv6 chatter would take packets from a slow link.
_PLAIN_PACKETS = """
cd /proc/sys/net/ipv4
if [ -w tcp_tso_rtt_log ]; then echo 0 > tcp_tso_rtt_log; fi
if [ -w ipfrag_high_thresh ]; then echo 268435456 > ipfrag_high_thresh; fi
quiet=../ipv6/conf/$1/disable_ipv6
if [ -w $quiet ]; then echo 1 > $quiet; fi
exec ethtool -K "$1" tx off
"""
_TCP_IP_HEADERS = 40  # without options, as a segment size is counted

_Line = tuple[str, str]  # a host's name, and a command of `ip` for it


class Network:
    """`nodes` are Mininet's, by name. It lasts as long as the supervisor."""

    def __init__(
        self, gateway: Gateway, nodes: dict[str, Any], datapath: str, supervisor: Supervisor
    ) -> None:
        self.gateway, self.nodes, self.datapath = gateway, nodes, datapath
        self._supervisor = supervisor
        kernel.require_congestion({s.congestion for s in gateway.services if s.protocol == "tcp"})
        if gateway.has_multipath:
            multipath.prepare(gateway, nodes, supervisor.folder)
        self.wiring = Wiring(gateway, nodes[GATEWAY], nodes[FAR], supervisor)
        words = self._make_ends()
        bridges = [GATEWAY, FAR] if words else []
        for name, node in nodes.items():
            if isinstance(node, Bridge) and name not in (GATEWAY, FAR):
                ports = {n: interface.name for n, interface in node.intfs.items() if n}
                words += ovs.bridge(name, datapath, node.dpid, ports, steered=False)
                bridges.append(name)
        if words:
            ovs.configure(words)
        self._set_up_hosts()
        devices = [Path("/sys/class/net", port) for port in self.wiring.ports]
        supervisor.wait(lambda: all(map(Path.exists, devices)), ovs.SWITCH_DAEMON, "make its ports")
        ovs.wait_until_made(bridges)
        self.wiring.start()

    def server(self, index: int) -> Any:
        return self.nodes[server_host(self.gateway, index)]

    def last_port(self, index: int, direction: str) -> str:
        """By which a service's packets leave the bridge past the links for their host."""
        switch = self.nodes[FAR if direction == "up" else GATEWAY]
        host = (
            self.server(index)
            if direction == "up"
            else self.nodes[self.gateway.services[index].host]
        )
        ends = (number for number, end in switch.intfs.items() if end.name in self.wiring.local)
        return next(port_name(switch, n) for n in ends if _leads_to(switch.intfs[n], host))

    def ping_from(self, link: int) -> tuple[Any, str]:
        """A host, and an address that it reaches over that link only."""
        return self.nodes[CLIENT], echo_address(link)

    def _make_ends(self) -> list[str]:
        """What stands at the two ends of the uplinks; returns the words for ovs-vsctl."""
        words = []
        for node in (self.nodes[GATEWAY], self.nodes[FAR]):
            ports = {n: port_name(node, n) for n in node.intfs if n}
            # The controller reads what an uplink's port has received. On the kernel's datapath an
            # internal port counts that as sent, where a veth counts as a network card does.
            uplinks = range(1, len(self.gateway.uplinks) + 1) if self.datapath == "kernel" else ()
            cards = {n: self._make_card(ports[n]) for n in uplinks}
            internal = ports.keys() - cards.keys()
            words += ovs.bridge(
                node.name, self.datapath, node.dpid, ports | cards, steered=True, internal=internal
            )
        return words

    def _make_card(self, port: str) -> str:
        """A device for a bridge, whose cable ends in `port`."""
        card = f"{port}c"
        call(["ip", "link", "add", card, "type", "veth", "peer", "name", port])
        self._supervisor.callback(call, ["ip", "link", "del", card])
        silence(card)
        call(["ip", "link", "set", card, "up"])
        return card

    def _ways(self, near: Any, far: Any) -> tuple[str, list[tuple[str, str]]]:
        """The MAC by which `near` reaches `far`; and the addresses and MACs of the way back."""
        return far.MAC(), [(near.IP(), near.MAC())]

    def _set_up_hosts(self) -> None:
        """Each gets its lines of `ip`, all at once."""
        gateway = self.gateway
        lines = [each for j in range(len(gateway.services)) for each in self._lines_for(j)]
        for i in range(len(gateway.uplinks)):
            lines += self._lines_to_reach(CLIENT, CLOUD, echo_address(i))
        servers = (server_host(gateway, j) for j in range(len(gateway.services)))
        for name in dict.fromkeys([CLIENT, CLOUD, *gateway.lan.hosts, *servers]):
            host = self.nodes[name]
            own = ["route append default metric 1000"]  # all hosts are on one segment
            own += [line for its_host, line in lines if its_host == name]
            batch = "".join(f"{line} dev {host.intf().name}\n" for line in own)
            call(inside(host, "ip", "-batch", "-"), stdin=batch)
            call(inside(host, "sh", "-c", _PLAIN_PACKETS, "sh", host.intf().name))

    def _lines_to_reach(self, near: str, far: str, address: str) -> Iterator[_Line]:
        """An ARP request lost on a lossy or full link would hold a service up for a second."""
        onward, back = self._ways(self.nodes[near], self.nodes[far])
        yield far, f"address add {address}/32"
        yield near, _neighbour(address, onward)
        yield from ((far, _neighbour(seen, mac)) for seen, mac in back)

    def _lines_for(self, j: int) -> Iterator[_Line]:
        """Of one service."""
        service, address = self.gateway.services[j], service_address(j)
        near, far = service.host, server_host(self.gateway, j)
        yield from self._lines_to_reach(near, far, address)
        links = range(len(self.gateway.uplinks)) if service.multipath else ()
        subflows = [subflow_address(j, i) for i in links]
        for source in subflows:
            yield near, f"address add {source}/32"
            yield far, _neighbour(source, self.nodes[near].MAC())
        # Not the machine's own default, so that programs behave alike everywhere.
        congestion = f"congctl {service.congestion}"
        if service.command or service.multipath:
            yield near, f"route replace {address}/32 {congestion} {self._segment_limit(service)}"
        if service.command:
            _, back = self._ways(self.nodes[near], self.nodes[far])
            for seen in (*(seen for seen, _ in back), *subflows):
                yield far, f"route replace {seen}/32 src {address} {congestion}"

    def _segment_limit(self, service: Service) -> str:
        """In the words of a route."""
        mtu = service.narrowest_mtu(self.gateway.uplinks)
        if service.multipath and not service.command:
            mtu = service.packet + service.headers  # its sockets take no segment size
        if service.protocol != "tcp" or mtu >= MTU:
            return ""
        return f"mtu {mtu} advmss {mtu - _TCP_IP_HEADERS}"


def _neighbour(address: str, mac: str) -> str:
    return f"neighbour replace {address} lladdr {mac} nud permanent"


def _leads_to(end: Any, host: Any) -> bool:
    """Whether a cable's end is the way to a host. The user's switches form a tree."""
    other = end.link.intf2 if end.link.intf1 is end else end.link.intf1
    onward = (each for each in other.node.intfList() if each.link and each is not other)
    return other.node is host or any(_leads_to(each, host) for each in onward)
