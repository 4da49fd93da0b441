"""Cuts packets to a link's MTU, which a bridge will not do: each read from a tap is written back.

Arguments: the shared state's file, which it has no use for, then DESCRIPTOR,MTU for each tap.
"""

import os
import select
import struct
import sys
from collections.abc import Iterator

from .shared_state import FRAME_BYTES

_ETHERNET = 14  # bytes of header
_MORE = 0x2000  # IPv4's flag that more fragments follow
_OFFSET = 0x1FFF  # and beside it a fragment's place, in eights of bytes


def cut(frame: bytes, mtu: int) -> Iterator[bytes]:
    """An IPv4 frame as fragments. "Don't fragment" is cleared, as tunnels clear it."""
    header = (frame[_ETHERNET] & 0x0F) * 4
    length, _, flags = struct.unpack_from("!HHH", frame, _ETHERNET + 2)
    data, step = frame[_ETHERNET + header : _ETHERNET + length], (mtu - header) // 8 * 8
    start = 0
    while start < len(data):
        last = len(data) - start <= mtu - header
        piece = data[start:] if last else data[start : start + step]
        place = (flags & _OFFSET) + start // 8 | (flags & _MORE if last else _MORE)
        head = bytearray(frame[_ETHERNET : _ETHERNET + header])
        struct.pack_into("!H", head, 2, header + len(piece))
        struct.pack_into("!H", head, 6, place)
        head[10:12] = bytes(2)
        # The sum of 16-bit words with their carries is the whole number's remainder.
        struct.pack_into("!H", head, 10, -int.from_bytes(head, "big") % 0xFFFF)
        yield frame[:_ETHERNET] + head + piece
        start += len(piece)


def main() -> None:
    mtus = {int(tap): int(mtu) for tap, mtu in (word.split(",") for word in sys.argv[2:])}
    poller = select.poll()
    for tap in mtus:
        poller.register(tap, select.POLLIN)
    while True:
        for tap, _ in poller.poll():
            for fragment in cut(os.read(tap, FRAME_BYTES), mtus[tap]):
                os.write(tap, fragment)


if __name__ == "__main__":
    main()
