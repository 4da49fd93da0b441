"""What a frame's headers say, and the hash by which its packet is known at every tap (RFC 5475)."""

import ipaddress
import socket

import numpy as np
from numpy.typing import NDArray

from ...boundary.packets import OTHER, PING, PROBE, SYN
from ...description.gateway import ETHERNET_HEADER, IP_HEADER, IP_HEADERS
from ...planning.rules.addresses import ECHO_ADDRESSES, UPLINK_ADDRESSES, service_address
from .packet_ring import KEPT_BYTES, Frames

IPV4, _PROBE_TYPE = 0x0800, 0x88B5
MORE_FRAGMENTS, FRAGMENT_OFFSET = 0x2000, 0x1FFF
_ECHOES = (0, 8)  # ICMP's types for a reply and a request
_TRANSPORT_AT = ETHERNET_HEADER + IP_HEADER  # once any IP options are removed
_FIELDS = {
    "ether_type": (12, ">u2"),
    "ip_words": (14, "u1"),  # in its lower four bits
    "length": (16, ">u2"),
    "id": (18, ">u2"),
    "fragment": (20, ">u2"),
    "protocol": (23, "u1"),
    "source": (26, ">u4"),
    "target": (30, ">u4"),
    "source_port": (34, ">u2"),
    "target_port": (36, ">u2"),
    "icmp_type": (34, "u1"),
    "tcp_words": (46, "u1"),  # in its upper four bits
    "tcp_flags": (47, "u1"),
}
FIELD_AT = {name: at for name, (at, _) in _FIELDS.items()}
_HEAD = np.dtype(
    {
        "names": list(_FIELDS),
        "offsets": list(FIELD_AT.values()),
        "formats": [kind for _, kind in _FIELDS.values()],
        "itemsize": KEPT_BYTES,
    }
)

# The bytes of a transport header that NAT or a router may rewrite. Ports come before all of them.
_PORTS = 4
_CHECKSUM = {socket.IPPROTO_UDP: slice(6, 8), socket.IPPROTO_TCP: slice(16, 18)}
_ECHO_IDENTIFIER, _SEGMENT_SIZE, _QUOTED_PACKET = slice(4, 6), slice(22, 24), slice(8, None)
_HASHED_WORDS = 7  # of eight bytes, after the ports: as much as is kept
# Odd multipliers, which lose no bit: one for each word, and two for `mixed`.
_MIX = np.random.default_rng(0).integers(1, 2**63, _HASHED_WORDS + 2, np.uint64) | np.uint64(1)

Integers = NDArray[np.int64]
Hashes = NDArray[np.uint64]


def fields(frames: Frames) -> NDArray[np.void]:
    return frames["head"].view(_HEAD)[:, 0]


def remove_ip_options(frames: Frames) -> None:
    """In place, so that each field is where it is looked for. Routers may write in options."""
    head, kept = fields(frames), frames["head"]
    words = head["ip_words"] & 0x0F
    for n in np.flatnonzero((head["ether_type"] == IPV4) & (4 * words > IP_HEADER)).tolist():
        options = 4 * int(words[n]) - IP_HEADER
        kept[n, _TRANSPORT_AT:] = np.pad(kept[n, _TRANSPORT_AT + options :], (0, options))
        head["ip_words"][n] -= options // 4
        head["length"][n] = max(int(head["length"][n]) - options, 0)


def whose(head: NDArray[np.void], services: int) -> tuple[Integers, Integers]:
    """Each frame's service, by the address of its far end; and 1 where that is its source."""
    first = int(ipaddress.IPv4Address(service_address(0)))
    source, target = (head[end].astype(np.int64) - first for end in ("source", "target"))
    down, up = ((number >= 0) & (number < services) for number in (source, target))
    ip = head["ether_type"] == IPV4
    icmp = ip & (head["protocol"] == socket.IPPROTO_ICMP)
    of_a_link = np.zeros(len(head), dtype=bool)
    for network in (ECHO_ADDRESSES, UPLINK_ADDRESSES):
        for end in ("source", "target"):
            of_a_link |= head[end] & int(network.netmask) == int(network.network_address)
    empty = head["length"] == IP_HEADERS["udp"]  # as the pings of a router's watcher are
    service = np.select(
        [
            ip & up,
            ip & down,
            (head["ether_type"] == _PROBE_TYPE) | (icmp & of_a_link & empty),
            icmp & of_a_link & np.isin(head["icmp_type"], _ECHOES),
        ],
        [target, source, PROBE, PING],
        OTHER,
    )
    return service, (down & ~up).astype(np.int64)


def payload(head: NDArray[np.void]) -> Integers:
    """In bytes. Of ICMP, only echoes have any."""
    protocol, length = head["protocol"], head["length"].astype(np.int64)
    icmp = protocol == socket.IPPROTO_ICMP
    headers = np.select(
        [
            protocol == socket.IPPROTO_TCP,
            (protocol == socket.IPPROTO_UDP) | (icmp & np.isin(head["icmp_type"], _ECHOES)),
            icmp,
        ],
        [IP_HEADER + (head["tcp_words"] >> 4).astype(np.int64) * 4, IP_HEADERS["udp"], length],
        IP_HEADER,
    )
    return np.maximum(length - headers, 0)


def ports(head: NDArray[np.void], down: Integers) -> tuple[Integers, Integers]:
    """At the near end and at the far end. Other protocols than TCP and UDP have 0."""
    has_ports = np.isin(head["protocol"], list(_CHECKSUM))
    source, target = (
        head[end].astype(np.int64) * has_ports for end in ("source_port", "target_port")
    )
    return np.where(down, target, source), np.where(down, source, target)


def hashes(frames: Frames, head: NDArray[np.void], label: Integers) -> tuple[Hashes, Hashes]:
    """Of each packet's identity, and of its content. Neither has anything that NAT changes.

    The identity is the `label`, the IP identifier, and the first bytes past the ports: TCP's
    sequence numbers, or the start of a datagram. Where its identifier is 0, all of its content.
    """
    transport = frames["head"][:, _TRANSPORT_AT : _TRANSPORT_AT + _PORTS + 8 * _HASHED_WORDS].copy()
    lengths = head["length"].astype(np.int32) - IP_HEADER
    short = np.flatnonzero(lengths < transport.shape[1])  # what follows those is an earlier frame's
    transport[short] *= np.arange(transport.shape[1]) < lengths[short, None]
    for protocol, checksum in _CHECKSUM.items():
        transport[head["protocol"] == protocol, checksum] = 0
    icmp, tcp = (head["protocol"] == each for each in (socket.IPPROTO_ICMP, socket.IPPROTO_TCP))
    transport[icmp, _ECHO_IDENTIFIER] = 0
    transport[icmp & ~np.isin(head["icmp_type"], _ECHOES), _QUOTED_PACKET] = 0
    transport[tcp & (head["tcp_flags"] & SYN != 0), _SEGMENT_SIZE] = 0
    words = np.ascontiguousarray(transport[:, _PORTS:]).view(np.uint64)
    content = mixed(words @ _MIX[:_HASHED_WORDS], head["length"])
    start = np.where(~tcp & (head["id"] == 0), content, words[:, 0])
    return mixed(start, label << 24 | head["id"].astype(np.int64) << 8 | head["protocol"]), content


def mixed(hashed: Hashes, number: NDArray[np.integer]) -> Hashes:
    """A hash with one more number in it."""
    stirred = hashed * _MIX[-1]
    return np.asarray((stirred ^ stirred >> np.uint64(32)) * _MIX[-2] + number.astype(np.uint64))
