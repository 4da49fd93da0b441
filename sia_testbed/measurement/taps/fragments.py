"""Puts fragments together at each tap, since a link or a router may cut a datagram anew."""

import struct
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...description.gateway import IP_HEADER
from .headers import FIELD_AT, FRAGMENT_OFFSET, IPV4, MORE_FRAGMENTS, fields
from .packet_ring import FRAME, Frames

_IP = struct.Struct("!HHHxc2x8s")  # length, identifier, fragment, protocol, both addresses
_MOST_UNFINISHED = 2_000  # more than the links' queues can have begun at one time
_MOST_DISTANCE = 1_000  # fragments, past which an identifier has come round (as ipfrag_max_dist)


@dataclass(slots=True)
class _Datagram:
    head: bytes  # of its first fragment, once that has come
    serial: int  # of the fragment that began it, among those between its hosts
    offsets: set[int]  # of its fragments, so that a copy's bytes count once
    time: float = 0  # of its last
    frames: int = 0
    frame_bytes: int = 0
    seen: int = 0  # bytes past the IP header
    size: int | None = None


class Reassembly:
    def __init__(self) -> None:
        self._unfinished: dict[tuple[int, bytes, int], _Datagram] = {}
        self._serials: dict[tuple[int, bytes], int] = {}

    def whole(self, frames: Frames) -> tuple[Frames, NDArray[np.int64]]:
        """Each datagram stands as one frame, in the place of its last fragment. Also returns how
        many frames each stands for."""
        head, counts = fields(frames), np.ones(len(frames), dtype=np.int64)
        cut = head["fragment"] & (MORE_FRAGMENTS | FRAGMENT_OFFSET) != 0
        at = np.flatnonzero(cut & (head["ether_type"] == IPV4))
        columns = (frames[name][at].tolist() for name in ("place", "time", "length"))
        counts[at] = 0
        for n, *sighting in zip(at.tolist(), *columns, strict=True):
            if datagram := self._add(frames["head"][n].tobytes(), *sighting):
                frames["head"][n] = np.frombuffer(datagram.head, np.uint8)
                counts[n], frames["length"][n] = datagram.frames, datagram.frame_bytes
                head["length"][n] = min(datagram.seen + IP_HEADER, 0xFFFF)
        return frames.compress(counts > 0), counts[counts > 0]

    def remains(self, *, everything: bool = False) -> tuple[Frames, NDArray[np.int64]]:
        """As `whole`, of datagrams that are given up. They took room, but are of no service."""
        oldest = list(self._unfinished)[: None if everything else -_MOST_UNFINISHED]
        frames, counts = np.zeros(len(oldest), FRAME), np.zeros(len(oldest), np.int64)
        for n, key in enumerate(oldest):
            datagram = self._unfinished.pop(key)
            frames[n] = key[0], datagram.time, datagram.frame_bytes, 0
            counts[n] = datagram.frames
        return frames, counts

    def _add(self, head: bytes, place: int, time: float, frame_bytes: int) -> _Datagram | None:
        """Returns the fragment's datagram, if that is whole now."""
        length, identifier, fragment, protocol, hosts = _IP.unpack_from(head, FIELD_AT["length"])
        path, key = (place, protocol + hosts), (place, protocol + hosts, identifier)
        self._serials[path] = serial = self._serials.get(path, 0) + 1
        datagram = self._unfinished.get(key)
        if datagram and serial - datagram.serial > _MOST_DISTANCE:
            self._unfinished[(*path, -serial)] = self._unfinished.pop(key)  # where none joins it
            datagram = None
        if not datagram:
            datagram = self._unfinished[key] = _Datagram(head, serial, set())
        datagram.time, datagram.frames = time, datagram.frames + 1
        datagram.frame_bytes += frame_bytes
        offset = 8 * (fragment & FRAGMENT_OFFSET)
        if offset not in datagram.offsets:
            datagram.offsets.add(offset)
            datagram.seen += length - IP_HEADER
        if not offset:
            datagram.head = head
        if not fragment & MORE_FRAGMENTS:
            datagram.size = offset + length - IP_HEADER
        return self._unfinished.pop(key) if datagram.seen == datagram.size else None
