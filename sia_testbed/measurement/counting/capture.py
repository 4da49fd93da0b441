"""`run --pcap`: the headers of every frame that crossed each link, the gateway's own too.

They are taken where the counters count a packet as delivered: past the queue, delay and loss.
"""

import socket
import struct

from ...boundary.recording import Capture, capture_name
from ...emulation.links.wiring import Wiring
from .packet_ring import IF_EQUAL, LOAD_WORD, PACKET_TYPE, PacketRing, on_devices

_KEPT_BYTES = 96  # Ethernet, IPv4, and TCP with all the options that it can have
_MICROSECOND_PCAP, _VERSION, _ETHERNET = 0xA1B2C3D4, (2, 4), 1
_FILE_HEADER = struct.pack("=IHHiIII", _MICROSECOND_PCAP, *_VERSION, 0, 0, _KEPT_BYTES, _ETHERNET)
_RECORD = struct.Struct("=IIII")


class Capturing:
    """From when it is made. All files end together when they reach `most_bytes` in all."""

    def __init__(self, wiring: Wiring, most_bytes: int) -> None:
        self._names = {
            socket.if_nametoindex(wire.target_port): capture_name(wire.index, wire.direction)
            for wire in wiring.wires
        }
        self._files = {device: bytearray(_FILE_HEADER) for device in self._names}
        self._room = most_bytes - len(_FILE_HEADER) * len(self._files)
        self._cut_at: float | None = None  # in time since 1970
        ending = on_devices(list(self._names), _KEPT_BYTES)
        leaving = [
            (LOAD_WORD, 0, 0, PACKET_TYPE),
            (IF_EQUAL, 0, len(ending) - 2, socket.PACKET_OUTGOING),
        ]
        self._ring = PacketRing([*leaving, *ending])

    def keep_up(self) -> None:
        if self._cut_at is not None:
            return
        for frame in self._ring.frames():
            header = _RECORD.pack(frame.seconds, frame.microseconds, len(frame.head), frame.length)
            self._room -= len(header) + len(frame.head)
            if self._room < 0:
                self._cut_at = frame.seconds + frame.microseconds / 10**6
                self._ring.close()
                return
            self._files[frame.device] += header + frame.head

    def finish(self, started: float) -> Capture:
        """`started` is the start of the traffic, in time since 1970."""
        self.keep_up()
        files = {self._names[device]: bytes(content) for device, content in self._files.items()}
        cut_at = None if self._cut_at is None else max(self._cut_at - started, 0)
        return Capture(files, cut_at, self._ring.missed)
