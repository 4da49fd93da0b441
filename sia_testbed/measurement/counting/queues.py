"""The shapers' own counts of their queues. By netlink: starting `tc` takes too long."""

import socket
import struct
from collections.abc import Iterator

from ...boundary.recording import OwnQueue

_GET_QDISC = 38  # from linux/rtnetlink.h
_DUMP = 0x301  # the flags of a request for all
_DONE = (2, 3)  # the types of an error, and of a dump's end
_STATS = 3  # the attribute that holds
_TC_STATS = struct.Struct("=QIIIIIII")
_ROOT = 0x10000  # HTB's handle 1:, whose classes are the parents of the queues


class Queues:
    """Of the network namespace in which it is made. `devices` has each one's link and direction."""

    def __init__(self, devices: dict[str, tuple[int, str]]) -> None:
        self._places = {socket.if_nametoindex(name): place for name, place in devices.items()}
        self._socket = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)
        self._socket.settimeout(5)

    def read(self) -> dict[tuple[int, str, int], OwnQueue]:
        """By link, direction and class."""
        self._socket.send(struct.pack("=IHHII20x", 36, _GET_QDISC, _DUMP, 0, 0))
        found = {}
        for message in self._replies():
            device, _, parent = struct.unpack_from("=iII", message, 4)
            at, number = 20, parent ^ _ROOT
            while device in self._places and number < _ROOT and at < len(message):
                length, kind = struct.unpack_from("=HH", message, at)
                if kind == _STATS:
                    carried, _, drops, *_, packets, waiting = _TC_STATS.unpack_from(message, at + 4)
                    found[(*self._places[device], number)] = OwnQueue(
                        drops, waiting, carried, packets
                    )
                at += (length + 3) & ~3
        return found

    def _replies(self) -> Iterator[bytes]:
        while True:
            data, at = self._socket.recv(65_536), 0
            while at < len(data):
                length, kind = struct.unpack_from("=IH", data, at)
                if kind in _DONE:
                    return
                yield data[at + 16 : at + length]
                at += (length + 3) & ~3
