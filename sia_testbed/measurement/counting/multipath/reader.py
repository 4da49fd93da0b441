"""Captures the headers of multipath services' packets, where they leave each link."""

import socket
import time

from ....boundary.recording import Counter, Multipath
from ....description.gateway import ETHERNET_HEADER
from ....emulation.links.wiring import Wiring
from ....planning.rules.addresses import service_address
from ..datagrams import Reassembly, is_fragment
from ..packet_ring import (
    IF_EQUAL,
    KEEP,
    LOAD_BYTE,
    LOAD_HALF,
    LOAD_WORD,
    PACKET_TYPE,
    SKIP,
    Instruction,
    PacketRing,
    on_devices,
)
from .connections import Connections
from .segments import parse

_KEPT_BYTES = 96  # Ethernet, IPv4, and TCP with all the options that it can have
_ETHER_TYPE_AT, _PROTOCOL_AT, _SOURCE_AT, _TARGET_AT = 12, 23, 26, 30  # in a frame
_IPV4 = 0x0800


class MultipathReader:
    """From when it is made, which must be before the first handshake."""

    def __init__(self, wiring: Wiring) -> None:
        self._services = {
            socket.inet_aton(service_address(j)): (j, Connections())
            for j, service in enumerate(wiring.gateway.services)
            if service.multipath
        }
        self._wires = {
            socket.if_nametoindex(wire.target_port): (wire.index, wire.direction, Reassembly())
            for wire in wiring.wires
        }
        self._ring = PacketRing(_filter(list(self._wires), list(self._services)))

    @property
    def missed(self) -> int:
        """Frames that came faster than we read."""
        return self._ring.missed

    def keep_up(self) -> None:
        for frame in self._ring.frames():
            link, direction, reassembly = self._wires[frame.device]
            packet = frame.head[ETHERNET_HEADER:]
            length = int.from_bytes(packet[2:4], "big")
            if is_fragment(packet):
                if not (whole := reassembly.add(packet)):
                    continue
                packet, length = whole.head, whole.length
            service = self._services.get(packet[16:20] if direction == "up" else packet[12:16])
            if service and (segment := parse(packet, length)):
                service[1].add(segment, direction, link, frame.seconds + frame.microseconds / 10**6)

    def sample(self) -> dict[Counter, tuple[int, int]]:
        """Its counts. It numbers the samples, so it must be called once for each."""
        self.keep_up()
        for _, connections in self._services.values():
            connections.tally.sampled(time.time())
        return {
            Counter("in_order", link, j, direction, "stream"): (0, size)
            for j, connections in self._services.values()
            for (link, direction), size in connections.tally.payload.items()
        }

    def summaries(self, started: float) -> dict[int, Multipath]:
        """By service. `started` is the start of the traffic, in time since 1970."""
        return {j: each.tally.summary(started) for j, each in self._services.values()}


def _filter(devices: list[int], addresses: list[bytes]) -> list[Instruction]:
    """Keep the headers of TCP from or to these addresses, as it goes out of these devices."""
    refuse: Instruction = (KEEP, 0, 0, 0)
    code: list[Instruction] = []
    for load, at, wanted in (
        (LOAD_WORD, PACKET_TYPE, socket.PACKET_OUTGOING),
        (LOAD_HALF, _ETHER_TYPE_AT, _IPV4),
        (LOAD_BYTE, _PROTOCOL_AT, socket.IPPROTO_TCP),
    ):
        code += [(load, 0, 0, at), (IF_EQUAL, 1, 0, wanted), refuse]
    # A test can skip only 255 lines, so each match has a jump of its own to the ending.
    matching: list[Instruction] = [refuse]
    for at in (_SOURCE_AT, _TARGET_AT):
        for address in addresses:
            test = IF_EQUAL, 0, 1, int.from_bytes(address, "big")
            matching = [test, (SKIP, 0, 0, len(matching)), *matching]
        matching = [(LOAD_WORD, 0, 0, at), *matching]
    return [*code, *matching, *on_devices(devices, _KEPT_BYTES)]
