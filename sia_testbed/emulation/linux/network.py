"""The network of `--gateway linux`: a router at each end of the uplinks, in place of a bridge.

Each has what an installer would give it, addresses and neighbours, and nothing of the plan. The
wires and their taps stay as they are: each of their ports is a veth into a router.
"""

from typing import Any

from ...description.gateway import CLIENT, FAR, GATEWAY
from ...planning.rules.addresses import service_address, uplink_addresses, uplink_device
from ...processes import call
from ..layout import FAR_ROUTER, ROUTER
from ..links.wire import port_name
from ..network import Network
from ..nodes import inside

_LAN_ADDRESSES = {GATEWAY: "10.201.254.1", FAR: "10.201.254.2"}
_SETTINGS = """
cd /proc/sys/net
for setting in ipv4/conf/*/rp_filter bridge/bridge-nf-call-iptables; do
    if [ -w $setting ]; then echo 0 > $setting; fi
done
if [ -w ipv6/conf/default/disable_ipv6 ]; then echo 1 > ipv6/conf/default/disable_ipv6; fi
echo "$1" > ipv4/ip_forward
"""


def _mac(end: str, port: int) -> str:
    """Port 0 is the LAN's."""
    return f"02:51:a0:00:{int(end == FAR):02x}:{port:02x}"


class RoutedNetwork(Network):
    def ping_from(self, link: int) -> tuple[Any, str]:
        return self.nodes[ROUTER], uplink_addresses(link)[1]

    def _make_ends(self) -> list[str]:
        links = len(self.gateway.uplinks)
        for end, name in ((GATEWAY, ROUTER), (FAR, FAR_ROUTER)):
            router, switch = self.nodes[name], self.nodes[end]
            # The exported script turns the gateway's forwarding on.
            call(inside(router, "sh", "-c", _SETTINGS, "sh", int(end == FAR)))
            outside = []
            lines = [
                f"link add lan address {_mac(end, 0)} type bridge mcast_snooping 0",
                "link set lan up",
            ]
            lines += [f"address add {_LAN_ADDRESSES[end]}/32 dev lan"]
            for port in filter(None, switch.intfs):
                device = uplink_device(port - 1) if port <= links else f"lan{port}"
                address = f"address {_mac(end, port)}" if port <= links else ""
                outside.append(
                    f"link add {port_name(switch, port)} type veth peer name {device} {address} "
                    f"netns {router.pid}"
                )
                lines.append(f"link set {device} {'master lan' * (port > links)} up")
                if port <= links:
                    own, other = uplink_addresses(port - 1)[:: 1 if end == GATEWAY else -1]
                    far_mac = _mac(FAR if end == GATEWAY else GATEWAY, port)
                    lines += [f"address add {own}/30 dev {device}"]
                    lines += [
                        f"neighbour replace {other} lladdr {far_mac} dev {device} nud permanent"
                    ]
            for address, host in self._behind(end).items():
                lines += [f"route replace {address}/32 dev lan"]
                lines += [f"neighbour replace {address} lladdr {host.MAC()} dev lan nud permanent"]
            call(["ip", "-batch", "-"], stdin="\n".join(outside) + "\n")
            call(inside(router, "ip", "-batch", "-"), stdin="\n".join(lines) + "\n")
        return []

    def _behind(self, end: str) -> dict[str, Any]:
        """The addresses on a router's LAN, with their hosts."""
        if end == FAR:
            return {service_address(j): self.server(j) for j in range(len(self.gateway.services))}
        hosts = (self.nodes[name] for name in (CLIENT, *self.gateway.lan.hosts))
        return {host.IP(): host for host in hosts}

    def _ways(self, near: Any, far: Any) -> tuple[str, list[tuple[str, str]]]:
        own = [uplink_addresses(i)[0] for i in range(len(self.gateway.uplinks))]
        return _mac(GATEWAY, 0), [(address, _mac(FAR, 0)) for address in own]
