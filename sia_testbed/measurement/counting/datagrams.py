"""Counts the datagrams whose fragments all crossed a link: only those reach a receiver.

A counter in the kernel cannot tell, so the fragments' headers are captured, just before and just
after each link's loss.
"""

import socket
import struct
from dataclasses import dataclass
from typing import NamedTuple

from ...boundary.recording import Counter, Stage
from ...description.gateway import ETHERNET_HEADER, IP_HEADER, IP_HEADERS
from ...emulation.links.wiring import Wiring
from ...planning.rules.addresses import service_address
from .packet_ring import IF_ANY_BIT, IF_EQUAL, LOAD_HALF, Instruction, PacketRing, on_devices

_MORE, _OFFSET = 0x2000, 0x1FFF
_MOST_UNFINISHED = 2_000  # far fewer than there are IP identifiers, so none comes round again
_HEADERS = {6: IP_HEADERS["tcp"], 17: IP_HEADERS["udp"], 1: IP_HEADERS["udp"]}
_TCP_LENGTH_AT = 12  # in its header


def is_fragment(header: bytes) -> bool:
    return bool(int.from_bytes(header[6:8], "big") & (_MORE | _OFFSET))


class Whole(NamedTuple):
    fragments: int
    length: int  # as one IP packet
    head: bytes  # what was kept of its first fragment

    def payload(self, *, multipath: bool) -> int:
        """With its headers taken as the kernel's counters take them."""
        if multipath and self.head[9] == socket.IPPROTO_TCP:
            return self.length - IP_HEADER - (self.head[IP_HEADER + _TCP_LENGTH_AT] >> 4) * 4
        return self.length - _HEADERS.get(self.head[9], IP_HEADER)


@dataclass
class _Unfinished:
    head: bytes
    fragments: int = 0
    seen: int = 0
    size: int | None = None


class Reassembly:
    """At one place."""

    def __init__(self) -> None:
        self._unfinished: dict[bytes, _Unfinished] = {}

    def add(self, header: bytes) -> Whole | None:
        """Take in the start of a fragment; returns its datagram, if that is whole now."""
        length, _, place = struct.unpack_from("!HHH", header, 2)
        key, size = header[4:6] + header[9:10] + header[12:20], length - (header[0] & 0x0F) * 4
        datagram = self._unfinished.setdefault(key, _Unfinished(header))
        datagram.fragments, datagram.seen = datagram.fragments + 1, datagram.seen + size
        if not place & _OFFSET:
            datagram.head = header
        if not place & _MORE:
            datagram.size = (place & _OFFSET) * 8 + size
        if datagram.seen == datagram.size:
            del self._unfinished[key]
            return Whole(datagram.fragments, datagram.seen + IP_HEADER, datagram.head)
        if len(self._unfinished) > _MOST_UNFINISHED:
            del self._unfinished[next(iter(self._unfinished))]
        return None


class Datagrams:
    def __init__(self, wiring: Wiring) -> None:
        self._counts: dict[Counter, tuple[int, int]] = {}
        services = range(len(wiring.gateway.services))
        self._services = {socket.inet_aton(service_address(j)): j for j in services}
        self._multipath = [service.multipath for service in wiring.gateway.services]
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
            counter = Counter(stage, link, service, direction, "whole", fragments=whole.fragments)
            datagrams, size = self._counts.get(counter, (0, 0))
            size += whole.payload(multipath=self._multipath[service])
            self._counts[counter] = datagrams + 1, size


def _filter(devices: list[int]) -> list[Instruction]:
    """Keep the headers of IPv4 fragments on these devices."""
    ending = on_devices(devices, ETHERNET_HEADER + IP_HEADER + _TCP_LENGTH_AT + 1)
    return [
        (LOAD_HALF, 0, 0, 12),
        (IF_EQUAL, 0, len(ending), 0x0800),
        (LOAD_HALF, 0, 0, 20),
        (IF_ANY_BIT, 0, len(ending) - 2, _MORE | _OFFSET),
        *ending,
    ]
