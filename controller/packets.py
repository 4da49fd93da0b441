"""The few header fields that steering needs. A packet library would be ten times slower here."""

from __future__ import annotations

import socket
import struct
from typing import NamedTuple

_ADDRESSES = bytes.fromhex("02000000510a 02000000510b")  # for frames of our own
ICMP = socket.IPPROTO_ICMP
TCP = socket.IPPROTO_TCP
UDP = socket.IPPROTO_UDP
SYN_ACK = 0x12  # the two flags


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


def fragment_of(frame: bytes) -> bytes | None:
    """For a fragment of a UDP datagram: what all its fragments have in common."""
    is_fragment = frame[23] == UDP and struct.unpack_from("!H", frame, 20)[0] & 0x3FFF
    return frame[18:20] + frame[26:34] if is_fragment else None


def accepts_connection(frame: bytes) -> bool:
    """Whether an IPv4 frame is TCP's answer to a SYN."""
    flags_at = 14 + 4 * (frame[14] & 0x0F) + 13
    return frame[23] == TCP and len(frame) > flags_at and frame[flags_at] & SYN_ACK == SYN_ACK


def flow_key(frame: bytes) -> Key | None:
    """None unless the frame is IPv4. The ports are 0 in later fragments and other protocols."""
    if len(frame) < 34 or frame[12:14] != b"\x08\x00":
        return None
    ports_at, ports = 14 + 4 * (frame[14] & 0x0F), (0, 0)
    later_fragment = struct.unpack_from("!H", frame, 20)[0] & 0x1FFF
    if frame[23] in (TCP, UDP) and not later_fragment and len(frame) >= ports_at + 4:
        ports = struct.unpack_from("!HH", frame, ports_at)
    return Key(frame[23], socket.inet_ntoa(frame[26:30]), socket.inet_ntoa(frame[30:34]), *ports)


def empty_datagram(key: Key) -> bytes:
    addresses = socket.inet_aton(key.source) + socket.inet_aton(key.destination)
    header = bytearray(struct.pack("!BBH4xBB2x", 0x45, 0, 28, 64, UDP) + addresses)
    struct.pack_into("!H", header, 10, -int.from_bytes(header, "big") % 0xFFFF)
    udp = struct.pack("!HHH2x", key.source_port, key.destination_port, 8)
    return _ADDRESSES + b"\x08\x00" + header + udp
