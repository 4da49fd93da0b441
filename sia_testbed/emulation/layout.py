"""The Mininet network that a gateway stands for.

client, the user's hosts -- gw ==uplinks== internet -- cloud, a host for each program
"""

import itertools
from typing import Any

from mininet.topo import Topo

from ..description.gateway import CLIENT, CLOUD, FAR, GATEWAY, Gateway
from ..planning.rules.addresses import FAR_DPID, GATEWAY_DPID, host_address
from .nodes import Bridge, OVSSwitch, WireEnd

ROUTER, FAR_ROUTER = "~gateway", "~internet"  # hosts, of names that sort after all others
_FIRST_LOCAL_PORT = 101  # below it, the uplinks in order


def server_host(gateway: Gateway, index: int) -> str:
    """A user's server gets a host of its own, so that it may bind any port on any address."""
    return f"{CLOUD}{index + 1}" if gateway.services[index].command else CLOUD


def mininet_topo(gateway: Gateway, **gateway_options: Any) -> Any:
    topo = Topo()
    topo.addSwitch(GATEWAY, cls=Bridge, dpid=f"{GATEWAY_DPID:x}", **gateway_options)
    topo.addSwitch(FAR, cls=Bridge, dpid=f"{FAR_DPID:x}")
    for port in range(1, len(gateway.uplinks) + 1):
        topo.addLink(GATEWAY, FAR, port, port, cls1=WireEnd, cls2=WireEnd)

    ports = itertools.count(_FIRST_LOCAL_PORT)
    servers = (server_host(gateway, j) for j in range(len(gateway.services)))
    for number, host in enumerate(dict.fromkeys([CLIENT, CLOUD, *servers])):
        topo.addHost(host, ip=host_address(number))
        topo.addLink(host, GATEWAY if host == CLIENT else FAR, port2=next(ports))

    for name, options in gateway.lan.hosts.items():
        topo.addNode(name, **options)
    for number, (name, options) in enumerate(gateway.lan.switches.items(), start=1):
        given = options.get("cls") or OVSSwitch
        stock = isinstance(given, type) and issubclass(given, OVSSwitch)
        topo.addNode(name, **{"dpid": f"{number:x}", **options, "cls": Bridge if stock else given})
    for link in gateway.lan.links:
        fixed = {f"port{n}": next(ports) for n in (1, 2) if link[f"node{n}"] == GATEWAY}
        topo.addLink(**{**link, **fixed})
    for name in (ROUTER, FAR_ROUTER) if gateway.steered_by == "linux" else ():
        topo.addHost(name, ip=None)
    return topo
