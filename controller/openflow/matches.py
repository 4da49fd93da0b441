"""A flow's key as OpenFlow match fields, and back.

Fragments have no ports, and Open vSwitch blanks the tracked ports of all but the first. But it does
give each the mark of its connection, so the controller writes a flow's two ports into that.
"""

from __future__ import annotations

from typing import Any

from ..packets import TCP, UDP, Key

IPV4 = 0x0800
# Open vSwitch's own fields, as (value, mask).
FRAGMENT = (1, 1)
WHOLE = (0, 1)
UNTRACKED = (0, 0x20)
TRACKED = (0x20, 0x20)
_PORTS = {TCP: ("tcp_src", "tcp_dst"), UDP: ("udp_src", "udp_dst")}


def mark_of(key: Key) -> int:
    """`key` is as seen going up: a connection has one mark for both directions."""
    return key.source_port << 16 | key.destination_port


def exact(key: Key, direction: str, *, fragments: bool) -> dict[str, Any]:
    """`key` is as seen going up."""
    seen = key if direction == "up" else key.reversed()
    match: dict[str, Any] = {"eth_type": IPV4, "ip_proto": key.protocol}
    match |= {"ipv4_src": seen.source, "ipv4_dst": seen.destination}
    if fragments:
        return match | {"ip_frag": FRAGMENT, "ct_state": TRACKED, "ct_mark": mark_of(key)}
    ports = seen.source_port, seen.destination_port
    return match | dict(zip(_PORTS.get(key.protocol, ()), ports, strict=False))


def key_of(match: Any, direction: str) -> Key:
    """As seen in that direction."""
    ports = [match[name] for name in _PORTS.get(match["ip_proto"], ()) if name in match]
    if "ct_mark" in match:
        ports = list(divmod(match["ct_mark"], 1 << 16))[:: 1 if direction == "up" else -1]
    return Key(match["ip_proto"], match["ipv4_src"], match["ipv4_dst"], *(ports or (0, 0)))
