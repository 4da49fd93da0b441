"""Counts the datagrams whose fragments all crossed a link: only those reach a receiver.

A counter in the kernel cannot tell, so the fragments' headers are captured, just before and just
after each link's loss.
"""

import socket
import struct
from dataclasses import dataclass

from ...boundary.recording import Counter, Stage
from ...description.gateway import ETHERNET_HEADER, IP_HEADER, IP_HEADERS
from ...emulation.links.wiring import Wiring
from ...planning.rules.addresses import service_address
from .packet_ring import IF_ANY_BIT, IF_EQUAL, LOAD_HALF, Instruction, PacketRing, on_devices

_MORE, _OFFSET = 0x2000, 0x1FFF
_MOST_UNFINISHED = 2_000  # far fewer than there are IP identifiers, so none comes round again
_HEADERS = {6: IP_HEADERS["tcp"], 17: IP_HEADERS["udp"], 1: IP_HEADERS["udp"]}


@dataclass
class _Unfinished:
    fragments: int = 0
    seen: int = 0
    size: int | None = None


class Reassembly:
    """At one place."""

    def __init__(self) -> None:
        self._unfinished: dict[bytes, _Unfinished] = {}

    def add(self, header: bytes) -> tuple[int, int] | None:
        """Take in a fragment's IP header; if its datagram is whole, its fragments and payload."""
        length, _, place = struct.unpack_from("!HHH", header, 2)
        key, size = header[4:6] + header[9:10] + header[12:20], length - (header[0] & 0x0F) * 4
        datagram = self._unfinished.setdefault(key, _Unfinished())
        datagram.fragments, datagram.seen = datagram.fragments + 1, datagram.seen + size
        if not place & _MORE:
            datagram.size = (place & _OFFSET) * 8 + size
        if datagram.seen == datagram.size:
            del self._unfinished[key]
            return datagram.fragments, datagram.seen + IP_HEADER - _HEADERS.get(
                header[9], IP_HEADER
            )
        if len(self._unfinished) > _MOST_UNFINISHED:
            del self._unfinished[next(iter(self._unfinished))]
        return None


class Datagrams:
    def __init__(self, wiring: Wiring) -> None:
        self._counts: dict[Counter, tuple[int, int]] = {}
        services = range(len(wiring.gateway.services))
        self._services = {socket.inet_aton(service_address(j)): j for j in services}
        self._places: dict[tuple[int, bool], tuple[Stage, int, str, Reassembly]] = {}
        for wire in wiring.wires:
            arriving, leaving = map(socket.if_nametoindex, (wire.last, wire.target_port))
            self._places[arriving, False] = "arrived", wire.index, wire.direction, Reassembly()
            self._places[leaving, True] = "delivered", wire.index, wire.direction, Reassembly()
        self._ring = PacketRing(_filter(sorted({device for device, _ in self._places})))

    @property
    def missed(self) -> int:
        """Fragments that came faster than we read."""
        return self._ring.missed

    def counts(self) -> dict[Counter, tuple[int, int]]:
        for frame in self._ring.frames():
            self._take(frame.device, frame.leaving, frame.head[ETHERNET_HEADER:])
        return self._counts

    def _take(self, device: int, leaving: bool, header: bytes) -> None:
        if not (place := self._places.get((device, leaving))):
            return
        stage, link, direction, reassembly = place
        service = self._services.get(header[16:20] if direction == "up" else header[12:16])
        if service is not None and (whole := reassembly.add(header)):
            counter = Counter(stage, link, service, direction, "whole", fragments=whole[0])
            datagrams, size = self._counts.get(counter, (0, 0))
            self._counts[counter] = datagrams + 1, size + whole[1]


def _filter(devices: list[int]) -> list[Instruction]:
    """Keep the headers of IPv4 fragments on these devices."""
    ending = on_devices(devices, ETHERNET_HEADER + IP_HEADER)
    return [
        (LOAD_HALF, 0, 0, 12),
        (IF_EQUAL, 0, len(ending), 0x0800),
        (LOAD_HALF, 0, 0, 20),
        (IF_ANY_BIT, 0, len(ending) - 2, _MORE | _OFFSET),
        *ending,
    ]
