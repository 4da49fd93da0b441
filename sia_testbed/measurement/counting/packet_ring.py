"""The first bytes of the frames that a filter chooses, from any device of this namespace."""

import ctypes
import mmap
import socket
import struct
from collections.abc import Iterator
from typing import NamedTuple

_SOL_PACKET, _RX_RING, _STATISTICS, _ATTACH_FILTER, _ALL_PROTOCOLS = 263, 5, 6, 26, 3
_SLOT_BYTES = 256  # the kernel's header, and over 128 bytes of the frame
_SLOTS = 32_768  # a tenth of a second of the most that two cores forward
_BLOCK_BYTES = 65_536
# Its status, the frame's length and what is kept of it, where Ethernet and IP start, and the time.
_SLOT = struct.Struct("@LIIHHII")
_ADDRESS_AT = (_SLOT.size + 15) // 16 * 16

# Classic BPF: an operation, the lines to skip if it holds and if not, and its operand.
Instruction = tuple[int, int, int, int]
LOAD_HALF, LOAD_WORD, IF_EQUAL, IF_ANY_BIT, KEEP = 0x28, 0x20, 0x15, 0x45, 0x06
LOAD_BYTE, SKIP = 0x30, 0x05  # the latter skips as many lines as its operand says
PACKET_TYPE, _DEVICE = 0xFFFFF004, 0xFFFFF008


class Frame(NamedTuple):
    device: int
    leaving: bool
    seconds: int
    microseconds: int
    length: int
    head: bytes


def on_devices(devices: list[int], kept_bytes: int) -> list[Instruction]:
    """The end of a filter. An earlier line refuses a frame by skipping to its last line but one."""
    count = len(devices)
    return [
        (LOAD_WORD, 0, 0, _DEVICE),
        *((IF_EQUAL, count - n, 0, device) for n, device in enumerate(devices)),
        (KEEP, 0, 0, 0),
        (KEEP, 0, 0, kept_bytes),
    ]


class PacketRing:
    def __init__(self, code: list[Instruction]) -> None:
        self.missed = 0  # frames that came faster than we read
        self._socket = socket.socket(
            socket.AF_PACKET, socket.SOCK_RAW, socket.htons(_ALL_PROTOCOLS)
        )
        buffer = ctypes.create_string_buffer(b"".join(struct.pack("=HBBI", *line) for line in code))
        program = struct.pack("@HP", len(code), ctypes.addressof(buffer))
        self._socket.setsockopt(socket.SOL_SOCKET, _ATTACH_FILTER, program)
        # A ring, since only root may have a large receive buffer.
        size = _SLOT_BYTES * _SLOTS
        shape = struct.pack("=4I", _BLOCK_BYTES, size // _BLOCK_BYTES, _SLOT_BYTES, _SLOTS)
        self._socket.setsockopt(_SOL_PACKET, _RX_RING, shape)
        self._ring, self._next = mmap.mmap(self._socket.fileno(), size), 0

    def frames(self) -> Iterator[Frame]:
        """Those since the last call."""
        ring = self._ring
        for _ in range(_SLOTS):
            at = self._next * _SLOT_BYTES
            status, length, kept, start, _, seconds, microseconds = _SLOT.unpack_from(ring, at)
            if not status:
                break
            device, _, kind = struct.unpack_from("=iHB", ring, at + _ADDRESS_AT + 4)
            head = ring[at + start : at + start + kept]
            struct.pack_into("@L", ring, at, 0)
            self._next = (self._next + 1) % _SLOTS
            yield Frame(device, kind == socket.PACKET_OUTGOING, seconds, microseconds, length, head)
        self.missed += struct.unpack("=II", self._socket.getsockopt(_SOL_PACKET, _STATISTICS, 8))[1]

    def close(self) -> None:
        self._ring.close()
        self._socket.close()
