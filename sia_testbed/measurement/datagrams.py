"""Counts the datagrams whose fragments all crossed a link: only those reach a receiver.

A counter in the kernel cannot tell, so the fragments' headers are captured, just before and just
after each link's loss.
"""

import ctypes
import mmap
import socket
import struct
from dataclasses import dataclass

from ..boundary.recording import Counter, Stage
from ..description.gateway import IP_HEADER, IP_HEADERS
from ..emulation.wires import Wires
from ..planning.addresses import service_address

_SOL_PACKET, _RX_RING, _STATISTICS, _ATTACH_FILTER, _ALL_PROTOCOLS = 263, 5, 6, 26, 3
_FRAME, _FRAMES, _BLOCK = 256, 32_768, 65_536
_SLOT = struct.Struct("@LIIHH")  # status, length, captured, and where Ethernet and IP start
_ADDRESS_AT = (_SLOT.size + 8 + 15) // 16 * 16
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
    def __init__(self, wires: Wires) -> None:
        self.missed = 0  # fragments that came faster than we read
        self._counts: dict[Counter, tuple[int, int]] = {}
        services = range(len(wires.gateway.services))
        self._services = {socket.inet_aton(service_address(j)): j for j in services}
        self._places: dict[tuple[int, bool], tuple[Stage, int, str, Reassembly]] = {}
        for wire in wires.wires:
            arriving, leaving = map(socket.if_nametoindex, (wire.last, wire.target_port))
            self._places[arriving, False] = "arrived", wire.index, wire.direction, Reassembly()
            self._places[leaving, True] = "delivered", wire.index, wire.direction, Reassembly()
        self._socket = socket.socket(
            socket.AF_PACKET, socket.SOCK_RAW, socket.htons(_ALL_PROTOCOLS)
        )
        code = _filter(sorted({device for device, _ in self._places}))
        buffer = ctypes.create_string_buffer(code)
        program = struct.pack("@HP", len(code) // 8, ctypes.addressof(buffer))
        self._socket.setsockopt(socket.SOL_SOCKET, _ATTACH_FILTER, program)
        # A ring, since only root may have a large receive buffer.
        shape = struct.pack("=4I", _BLOCK, _FRAME * _FRAMES // _BLOCK, _FRAME, _FRAMES)
        self._socket.setsockopt(_SOL_PACKET, _RX_RING, shape)
        self._ring, self._next = mmap.mmap(self._socket.fileno(), _FRAME * _FRAMES), 0

    def counts(self) -> dict[Counter, tuple[int, int]]:
        ring = self._ring
        for _ in range(_FRAMES):
            at = self._next * _FRAME
            status, _, _, _, ip = _SLOT.unpack_from(ring, at)
            if not status:
                break
            device, _, kind = struct.unpack_from("=iHB", ring, at + _ADDRESS_AT + 4)
            self._take(device, kind == socket.PACKET_OUTGOING, ring[at + ip : at + ip + IP_HEADER])
            struct.pack_into("@L", ring, at, 0)
            self._next = (self._next + 1) % _FRAMES
        self.missed += struct.unpack("=II", self._socket.getsockopt(_SOL_PACKET, _STATISTICS, 8))[1]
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


def _filter(devices: list[int]) -> bytes:
    """Classic BPF: keep the headers of IPv4 fragments on these devices."""
    load_half, load_word, if_equal, if_any_bit, keep = 0x28, 0x20, 0x15, 0x45, 0x06
    device_index, count = 0xFFFFF008, len(devices)
    code = [
        (load_half, 0, 0, 12),
        (if_equal, 0, count + 3, 0x0800),
        (load_half, 0, 0, 20),
        (if_any_bit, 0, count + 1, _MORE | _OFFSET),
        (load_word, 0, 0, device_index),
        *((if_equal, count - n, 0, device) for n, device in enumerate(devices)),
        (keep, 0, 0, 0),
        (keep, 0, 0, 64),
    ]
    return b"".join(struct.pack("=HBBI", *line) for line in code)
