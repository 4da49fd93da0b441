"""Puts fragments together at each tap, since a link or a router may cut a datagram anew."""

import struct
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...description.gateway import ETHERNET_HEADER, IP_HEADER
from .headers import FIELD_AT, FRAGMENT_OFFSET, IPV4, MORE_FRAGMENTS, fields
from .packet_ring import FRAME, Frames

_MOST_UNFINISHED = 2_000  # far fewer than there are IP identifiers, so none comes round again


@dataclass
class _Datagram:
    head: bytes  # of its first fragment, once that has come
    time: float = 0  # of its last
    frames: int = 0
    seen: int = 0  # bytes past the IP header
    size: int | None = None

    @property
    def frame_bytes(self) -> int:
        return self.seen + self.frames * (ETHERNET_HEADER + IP_HEADER)


class Reassembly:
    def __init__(self) -> None:
        self._unfinished: dict[tuple[int, bytes], _Datagram] = {}

    def whole(self, frames: Frames) -> tuple[Frames, NDArray[np.int64]]:
        """Each datagram stands as one frame, in the place of its last fragment. Also returns how
        many frames each stands for."""
        head, counts = fields(frames), np.ones(len(frames), dtype=np.int64)
        cut = head["fragment"] & (MORE_FRAGMENTS | FRAGMENT_OFFSET) != 0
        for n in np.flatnonzero(cut & (head["ether_type"] == IPV4)).tolist():
            datagram = self._add(
                int(frames["place"][n]), frames["time"][n], frames["head"][n].tobytes()
            )
            counts[n] = datagram.frames if datagram else 0
            if datagram:
                joined = bytearray(datagram.head)
                struct.pack_into("!H", joined, FIELD_AT["length"], datagram.seen + IP_HEADER)
                frames["head"][n], frames["length"][n] = joined, datagram.frame_bytes
        return frames[counts > 0], counts[counts > 0]

    def remains(self, *, everything: bool = False) -> Frames:
        """Of the datagrams that are given up. They took room on a link, but are of no service."""
        oldest = list(self._unfinished)[: None if everything else -_MOST_UNFINISHED]
        frames = np.zeros(len(oldest), FRAME)
        for n, key in enumerate(oldest):
            datagram = self._unfinished.pop(key)
            frames[n] = key[0], datagram.time, datagram.frame_bytes, 0
        return frames

    def _add(self, place: int, time: float, head: bytes) -> _Datagram | None:
        """Returns the fragment's datagram, if that is whole now."""
        length, number, fragment = struct.unpack_from("!HHH", head, FIELD_AT["length"])
        ends = head[FIELD_AT["source"] : FIELD_AT["source_port"]]
        key = place, struct.pack("!HB", number, head[FIELD_AT["protocol"]]) + ends
        datagram = self._unfinished.setdefault(key, _Datagram(head))
        datagram.time, datagram.frames = time, datagram.frames + 1
        datagram.seen += length - IP_HEADER
        if not fragment & FRAGMENT_OFFSET:
            datagram.head = head
        if not fragment & MORE_FRAGMENTS:
            datagram.size = (fragment & FRAGMENT_OFFSET) * 8 + length - IP_HEADER
        return self._unfinished.pop(key) if datagram.seen == datagram.size else None
