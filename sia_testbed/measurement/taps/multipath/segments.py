"""The headers of one TCP segment, with the options of Multipath TCP that place its data."""

import hashlib
import struct
from typing import NamedTuple

from ....boundary.packets import ACK, SYN

_TCP_PROTOCOL = 6

_TCP = struct.Struct("!4xI4xBB")  # its sequence number, the header's length, and the flags
_LEAST_TCP_HEADER = 20
_END_OF_OPTIONS, _PADDING, _MULTIPATH = 0, 1, 30
_MP_CAPABLE, _MP_JOIN, _DSS = 0, 1, 2
_HAS_ACK, _LONG_ACK, _HAS_MAPPING, _LONG_MAPPING, _DATA_FIN = 0x01, 0x02, 0x04, 0x08, 0x10
_KEY = slice(4, 12)  # of MP_CAPABLE: the sender's own comes first
_FIRST_DATA_LENGTH = slice(20, 22)  # after both keys
_TOKEN = slice(4, 8)  # of MP_JOIN


class Mapping(NamedTuple):
    """Where some bytes of a subflow belong in its connection."""

    in_subflow: int  # of the first: 32 bits, counted from the SYN
    length: int
    data_sequence: int | None  # None for the very first data, which only the key places
    bits: int = 64  # of that number


class Segment(NamedTuple):
    source: bytes  # the address and the port
    target: bytes
    flags: int
    sequence: int
    payload: int  # bytes
    capable: bool = False  # whether it has MP_CAPABLE
    key: bytes | None = None  # its sender's
    token: bytes | None = None  # of the connection that its SYN joins
    mapping: Mapping | None = None


def token_of(key: bytes) -> bytes:
    return hashlib.sha256(key).digest()[:4]


def first_data_sequence(key: bytes) -> int:
    """Of the first byte from the key's owner. The SYN takes the number before."""
    return int.from_bytes(hashlib.sha256(key).digest()[-8:], "big") + 1


def parse(packet: bytes) -> Segment | None:
    """From the start of an IP packet. None unless it is TCP, and its headers are all there."""
    tcp, length = packet[(packet[0] & 0x0F) * 4 :], int.from_bytes(packet[2:4], "big")
    if packet[9] != _TCP_PROTOCOL or len(tcp) < _LEAST_TCP_HEADER:
        return None
    sequence, words, flags = _TCP.unpack_from(tcp)
    size = (words >> 4) * 4
    payload = length - (len(packet) - len(tcp)) - size
    if not _LEAST_TCP_HEADER <= size <= len(tcp) or payload < 0:
        return None
    capable, key, token, mapping = False, None, None, None
    for option in _multipath_options(tcp[_LEAST_TCP_HEADER:size]):
        subtype = option[2] >> 4
        if subtype == _DSS:
            mapping = _mapping(option)
        elif subtype == _MP_JOIN and flags & (SYN | ACK) == SYN:
            token = option[_TOKEN]
        elif subtype == _MP_CAPABLE:
            capable, key = True, option[_KEY] or None
            if first_data := int.from_bytes(option[_FIRST_DATA_LENGTH], "big"):
                mapping = Mapping(1, first_data, None)
    source, target = packet[12:16] + tcp[:2], packet[16:20] + tcp[2:4]
    return Segment(source, target, flags, sequence, payload, capable, key, token, mapping)


def _multipath_options(options: bytes) -> list[bytes]:
    found, at = [], 0
    while at + 1 < len(options) and (kind := options[at]) != _END_OF_OPTIONS:
        size = 1 if kind == _PADDING else max(options[at + 1], 2)
        if kind == _MULTIPATH and size >= 4 and at + size <= len(options):
            found.append(options[at : at + size])
        at += size
    return found


def _mapping(option: bytes) -> Mapping | None:
    """None too for a DATA_FIN without data, and for the infinite mapping that ends multipath."""
    flags, at = option[3], 4
    if flags & _HAS_ACK:
        at += 8 if flags & _LONG_ACK else 4
    layout, bits = ("!QIH", 64) if flags & _LONG_MAPPING else ("!IIH", 32)
    if not flags & _HAS_MAPPING or len(option) < at + struct.calcsize(layout):
        return None
    data_sequence, in_subflow, length = struct.unpack_from(layout, option, at)
    if flags & _DATA_FIN:
        length -= 1
    return Mapping(in_subflow, length, data_sequence, bits) if length > 0 else None
