"""The few header fields that steering needs. A packet library would be ten times slower here."""

from __future__ import annotations

import socket
import struct
from typing import NamedTuple

PROBE_TYPE = 0x88B5  # IEEE's EtherType for local experiments
PROBE = bytes.fromhex("02000000510a 02000000510b") + struct.pack("!H", PROBE_TYPE) + bytes(46)
TCP, UDP = 6, 17


class Key(NamedTuple):
    protocol: int
    source: str
    destination: str
    source_port: int
    destination_port: int

    def reversed(self) -> Key:
        return Key(
            self.protocol, self.destination, self.source, self.destination_port, self.source_port
        )


def source_mac(frame: bytes) -> str:
    return frame[6:12].hex(":")


def flow_key(frame: bytes) -> Key | None:
    """None unless the frame is TCP or UDP over IPv4, with its ports."""
    if len(frame) < 38 or frame[12:14] != b"\x08\x00" or frame[23] not in (TCP, UDP):
        return None
    ports_at = 14 + 4 * (frame[14] & 0x0F)
    later_fragment = struct.unpack_from("!H", frame, 20)[0] & 0x1FFF
    if later_fragment or len(frame) < ports_at + 4:
        return None
    source, destination = socket.inet_ntoa(frame[26:30]), socket.inet_ntoa(frame[30:34])
    return Key(frame[23], source, destination, *struct.unpack_from("!HH", frame, ports_at))
