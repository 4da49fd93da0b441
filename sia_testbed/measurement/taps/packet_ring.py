"""The first bytes of the frames that a filter chooses, from any device of this namespace."""

import ctypes
import mmap
import socket
import struct
from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

KEPT_BYTES = 96  # Ethernet, IPv4, and TCP with all the options that it can have

# From linux/if_packet.h.
_SOL_PACKET, _RX_RING, _STATISTICS, _VERSION, _TPACKET_V2 = 263, 5, 6, 10, 1
_ATTACH_FILTER, _ALL_PROTOCOLS = 26, 3
_SLOT_BYTES, _BLOCK_BYTES = 256, 65_536  # the kernel's header and KEPT_BYTES; whole pages
_SLOTS = 65_536  # half a second of the most that is sampled
_BLOCK_FRAMES = 2_048  # that are looked at together
_SLOT = np.dtype(
    {
        "names": ["status", "length", "start", "seconds", "nanoseconds", "device", "type"],
        "formats": ["u4", "u4", "u2", "u4", "u4", "i4", "u1"],
        "offsets": [0, 4, 12, 16, 20, 36, 42],
        "itemsize": _SLOT_BYTES,
    }
)
FRAME = np.dtype(
    [("place", "i4"), ("time", "f8"), ("length", "u4"), ("head", "u1", KEPT_BYTES)], align=True
)
Frames = NDArray[np.void]

# Classic BPF: an operation, the lines to skip if it holds and if not, and its operand.
Instruction = tuple[int, int, int, int]
LOAD_WORD, LOAD_HALF, MULTIPLY, AND, SKIP = 0x20, 0x28, 0x24, 0x54, 0x05
IF_EQUAL, IF_AT_LEAST = 0x15, 0x35
KEEP: Instruction = (0x06, 0, 0, KEPT_BYTES)
REFUSE: Instruction = (0x06, 0, 0, 0)
_PACKET_TYPE, _DEVICE = 0xFFFFF004, 0xFFFFF008


def place(device: str, *, outgoing: bool) -> int:
    """A device, and the way in which frames pass it, as one number."""
    return 2 * socket.if_nametoindex(device) + outgoing


def only_at(places: Collection[int]) -> list[Instruction]:
    """The start of a filter, which refuses the frames of any other place."""

    def devices(outgoing: bool, lines_after: int) -> list[Instruction]:
        # A test can skip only 255 lines, so each match has a jump of its own to the end.
        code = [REFUSE]
        for device in (each // 2 for each in places if each % 2 == outgoing):
            code = [(IF_EQUAL, 0, 1, device), (SKIP, 0, 0, len(code) + lines_after), *code]
        return [(LOAD_WORD, 0, 0, _DEVICE), *code]

    going_out = devices(True, 0)
    coming_in = devices(False, len(going_out))
    return [
        (LOAD_WORD, 0, 0, _PACKET_TYPE),
        (IF_EQUAL, 0, 1, socket.PACKET_OUTGOING),
        (SKIP, 0, 0, len(coming_in)),
        *coming_in,
        *going_out,
    ]


class PacketRing:
    """A ring, since only root may have a large receive buffer."""

    def __init__(self, code: list[Instruction]) -> None:
        self.missed = 0  # frames that came faster than we read
        self._socket = socket.socket(
            socket.AF_PACKET, socket.SOCK_RAW, socket.htons(_ALL_PROTOCOLS)
        )
        self.filter([REFUSE])  # until there is a ring
        size = _SLOT_BYTES * _SLOTS
        shape = struct.pack("=4I", _BLOCK_BYTES, size // _BLOCK_BYTES, _SLOT_BYTES, _SLOTS)
        self._socket.setsockopt(_SOL_PACKET, _VERSION, _TPACKET_V2)
        self._socket.setsockopt(_SOL_PACKET, _RX_RING, shape)
        ring = mmap.mmap(self._socket.fileno(), size)
        self._slots, self._next = np.frombuffer(ring, _SLOT), 0
        self._bytes = np.frombuffer(ring, np.uint8).reshape(_SLOTS, _SLOT_BYTES)
        self._newly_missed()
        self.filter(code)

    def filter(self, code: list[Instruction]) -> None:
        buffer = ctypes.create_string_buffer(b"".join(struct.pack("=HBBI", *line) for line in code))
        program = struct.pack("@HP", len(code), ctypes.addressof(buffer))
        self._socket.setsockopt(socket.SOL_SOCKET, _ATTACH_FILTER, program)

    def frames(self) -> Frames:
        """Those since the last call. Their time is in seconds since 1970."""
        parts = [self._block()]
        while len(parts[-1]) == _BLOCK_FRAMES and len(parts) < _SLOTS // _BLOCK_FRAMES:
            parts.append(self._block())
        self.missed += self._newly_missed()
        return np.concatenate(parts, dtype=FRAME)

    def _newly_missed(self) -> int:
        return int(struct.unpack("=II", self._socket.getsockopt(_SOL_PACKET, _STATISTICS, 8))[1])

    def _block(self) -> Frames:
        ahead = (self._next + np.arange(_BLOCK_FRAMES)) % _SLOTS
        ready = self._slots["status"][ahead] != 0
        ahead = ahead if ready.all() else ahead[: ready.argmin()]
        frames, slots = np.empty(len(ahead), FRAME), self._slots.take(ahead)
        frames["place"] = 2 * slots["device"] + (slots["type"] == socket.PACKET_OUTGOING)
        frames["time"] = slots["seconds"] + slots["nanoseconds"] * 1e-9
        frames["length"] = slots["length"]
        for start in np.unique(slots["start"]).tolist():
            alike = slots["start"] == start
            frames["head"][alike] = self._bytes[ahead[alike], start : start + KEPT_BYTES]
        self._slots["status"][ahead] = 0
        self._next = (self._next + len(ahead)) % _SLOTS
        return frames

    def close(self) -> None:
        """Its memory goes with the last reference to it."""
        self.filter([REFUSE])
        self._socket.close()
