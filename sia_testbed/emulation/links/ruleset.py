"""The nftables rules that splice the wires together, and drop what a link would."""

import itertools

from ...description.gateway import Gateway, Uplink
from ..kernel import is_true_root
from .bursts import LOST_MAC
from .wire import Wire

TABLE = "netdev sia_testbed"
# A host need not number a packet that cannot be cut up (RFC 6864), but the taps tell packets apart
# by that number. nftables writes the upper half of what it draws.
_NUMBER_IT = f"ip id 0 ip frag-off 0x4000 ip id set numgen random mod {2**32 - 1}"
_LIMIT_BURST_SECONDS = 0.1  # of its pps, that a link passes at once: as long as its usual queue
_LEAST_LIMIT_BURST = 5  # packets, as nftables itself allows by default


def ruleset(gateway: Gateway, wires: list[Wire], local: dict[str, str]) -> str:
    """`local` has the cables of hosts and switches, each with its switch port."""
    numbering = [_NUMBER_IT] if is_true_root() else []  # no other may rewrite a header
    hooked = {}
    for cable, port in local.items():
        hooked[cable] = [*numbering, f'fwd to "{port}"']
        hooked[port] = [f'fwd to "{cable}"']
    plain: dict[str, list[str]] = {}
    for wire in wires:
        uplink = gateway.uplinks[wire.index]
        onward, enter = f'fwd to "{wire.near}"', f"goto enter_{wire.name}"
        plain[f"enter_{wire.name}"] = [
            *_packet_limit(gateway, uplink, wire),
            f'fwd to "{wire.pacer or wire.near}"',
        ]
        if wire.pacer:
            hooked[wire.pacer] = [onward]
        plain[f"fate_{wire.name}"] = fate(uplink.going(wire.direction))
        if wire.own_queue:
            hooked[wire.source_port] = [f'fwd to "{wire.own_queue}"']
        entry = []
        if wire.cutter:
            entry += [f'ip length > {uplink.mtu} fwd to "{wire.cutter}"']
            hooked[wire.cutter] = [enter]
        hooked[wire.first] = [*entry, enter]
        onward_taps = [wire.far, *filter(None, (wire.burster, wire.delay_in))]
        for device, following in itertools.pairwise(onward_taps):
            hooked[device] = [f'fwd to "{following}"']
        hooked[wire.last] = [f"jump fate_{wire.name}", f'fwd to "{wire.target_port}"']
    lines = [f"table {TABLE} {{", "flags owner"]
    for name, rules in plain.items():
        lines += [f"chain {name} {{", *rules, "}"]
    for number, (device, rules) in enumerate(hooked.items()):
        hook = f'type filter hook ingress device "{device}" priority 0;'
        lines += [f"chain at{number} {{ {hook}", *rules, "}"]
    return "\n".join([*lines, "}"])


def fate(uplink: Uplink) -> list[str]:
    """What becomes of a packet at the end of a link."""
    if uplink.state != "up":
        return ["drop"]
    if uplink.loss_burst:
        return [f"ether daddr {LOST_MAC} drop"]
    odds = max(round(uplink.loss * 10**9), 1)
    return [f"numgen random mod {10**9} < {odds} drop"] if uplink.loss else []


def new_fate(wire: Wire, uplink: Uplink) -> list[str]:
    chain = f"{TABLE} fate_{wire.name}"
    return [f"flush chain {chain}", *(f"add rule {chain} {rule}" for rule in fate(uplink))]


def _packet_limit(gateway: Gateway, uplink: Uplink, wire: Wire) -> list[str]:
    if not uplink.pps or wire.direction != "up":
        return []
    users = [service for service in gateway.services if service.may_use(uplink)]
    frames = sum(service.flows * service.on_wire(uplink).frames for service in users)
    all_at_once = min(2 * frames, uplink.pps)  # every flow's packet, twice over
    burst = max(int(uplink.pps * _LIMIT_BURST_SECONDS), all_at_once, _LEAST_LIMIT_BURST)
    return [f"limit rate over {uplink.pps}/second burst {burst} packets drop"]
