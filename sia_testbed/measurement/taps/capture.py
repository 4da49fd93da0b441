"""`run --pcap`: the headers of every frame that crossed each link, the gateway's own too.

They are taken where a packet has left its link: past the queue, delay and loss.
"""

import struct

from ...boundary.recording import Capture, capture_name
from ...emulation.links.wiring import Wiring
from .packet_ring import KEEP, KEPT_BYTES, PacketRing, only_at, place

_MICROSECOND_PCAP, _VERSION, _ETHERNET = 0xA1B2C3D4, (2, 4), 1
_FILE_HEADER = struct.pack("=IHHiIII", _MICROSECOND_PCAP, *_VERSION, 0, 0, KEPT_BYTES, _ETHERNET)
_RECORD = struct.Struct("=IIII")


class Capturing:
    """From when it is made. All files end together when they reach `most_bytes` in all."""

    def __init__(self, wiring: Wiring, most_bytes: int) -> None:
        self._names = {
            place(wire.target_port, outgoing=True): capture_name(wire.index, wire.direction)
            for wire in wiring.wires
        }
        self._files = {device: bytearray(_FILE_HEADER) for device in self._names}
        self._room = most_bytes - len(_FILE_HEADER) * len(self._files)
        self._cut_at: float | None = None  # in time since 1970
        self._ring = PacketRing([*only_at(self._names), KEEP])

    def keep_up(self) -> None:
        if self._cut_at is not None:
            return
        for where, time, length, head in self._ring.frames().tolist():
            kept = head[:length].tobytes()
            header = _RECORD.pack(*divmod(round(time * 10**6), 10**6), len(kept), length)
            self._room -= len(header) + len(kept)
            if self._room < 0:
                self._cut_at = time
                self._ring.close()
                return
            self._files[where] += header + kept

    def finish(self, started: float) -> Capture:
        """`started` is the start of the traffic, in time since 1970."""
        self.keep_up()
        files = {self._names[device]: bytes(content) for device, content in self._files.items()}
        cut_at = None if self._cut_at is None else max(self._cut_at - started, 0)
        return Capture(files, sum(map(len, files.values())), cut_at, self._ring.missed)
