"""The shapers' own counts of their queues. By netlink: starting `tc` takes too long."""

import socket
import struct
from collections.abc import Iterator

from ..boundary.recording import Queue

_GET_QDISC, _DUMP, _DONE, _STATS = 38, 0x301, (2, 3), 3
_SHAPED_CLASS = 0x10001  # 1:1, the parent of the queue. What skips the queue is not counted there.
_TC_STATS = struct.Struct("=QIIIIIII")


class Queues:
    def __init__(self, devices: dict[str, tuple[int, str]]) -> None:
        self._places = {socket.if_nametoindex(name): place for name, place in devices.items()}
        self._socket = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)
        self._socket.settimeout(5)

    def read(self) -> dict[tuple[int, str], Queue]:
        self._socket.send(struct.pack("=IHHII20x", 36, _GET_QDISC, _DUMP, 0, 0))
        found = {}
        for message in self._replies():
            device, _, parent = struct.unpack_from("=iII", message, 4)
            at = 20
            while device in self._places and parent == _SHAPED_CLASS and at < len(message):
                length, kind = struct.unpack_from("=HH", message, at)
                if kind == _STATS:
                    carried, _, drops, *_, waiting = _TC_STATS.unpack_from(message, at + 4)
                    found[self._places[device]] = Queue(drops, waiting, carried)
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
