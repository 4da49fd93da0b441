"""Generated traffic behind NAT, where only the client can open a connection, and must again
when the gateway has ended it. One connection carries both directions.

It knows nothing of the plan: a client redials when TCP is reset, and a UDP client keeps its way
through the NAT open with empty datagrams, as real ones do.
"""

import contextlib
import heapq
import selectors
import socket
import struct
import time
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from ...description.gateway import Service
from .sockets import MOST_AT_ONCE, Served, offset, open_socket

_MAX_PACING_RATE, _NOT_SENT_LOW_WATER, _TIMESTAMP_OPTION = 47, 25, 12
_ROUND_SECONDS = 0.05  # between looks at every flow
_KEEP_SECONDS, _KEEP_PACKETS = 0.25, 8  # between a UDP client's signs of life: the longer
_FORGET = 3  # signs of life that may be missing before a server stops sending
_ZEROS = memoryview(bytes(1 << 20))
_OTHER = {"up": "down", "down": "up"}


@dataclass(eq=False)
class _Flow:
    index: int  # of its service
    service: Service
    host: Any
    source: str
    target: tuple[str, int]
    ends: dict[str, socket.socket] = field(default_factory=dict)  # by the direction that they send
    unsent: dict[str, int] = field(default_factory=lambda: {"up": 0, "down": 0})
    peer: tuple[str, int] | None = None  # its client, as the server sees it
    heard: dict[str, float] = field(default_factory=lambda: {"up": 0.0, "down": 0.0})
    poked: float = 0

    def paced(self, direction: str) -> bool:
        """Whether the kernel keeps its rate, where otherwise we send each packet."""
        return self.service.paced(direction)

    @property
    def patience(self) -> float:
        """The silence after which its client gives a sign of life."""
        gap = float(1 / self.service.flow_packets("down"))
        return max(_KEEP_SECONDS, gap * (1 if self.service.sparse("down") else _KEEP_PACKETS))


class Dialler(Served):
    def __init__(self) -> None:
        super().__init__()
        self.received: dict[tuple[int, str], int] = {}
        self.broken: list[float] = []  # when
        self._flows: dict[int, list[_Flow]] = {}
        self._due: list[tuple[float, int, str, int]] = []  # when, the service, its way, the turn
        self._gaps: dict[tuple[int, str], float] = {}
        self._looked = 0.0
        self._scratch = bytearray(1 << 20)

    def listen(
        self, j: int, service: Service, ends: list[tuple[Any, str]], first_port: int
    ) -> None:
        (host, source), (server, address) = ends
        self.received |= {(j, direction): 0 for direction in service.directions}
        self._flows[j] = []
        for port in range(first_port, first_port + service.flows):
            self._flows[j].append(flow := _Flow(j, service, host, source, (address, port)))
            own = self._open(flow, server, flow.target)
            if service.protocol == "tcp":
                own.listen()
                self._selector.register(own, selectors.EVENT_READ, partial(self._accept, flow))
            else:
                self._adopt(flow, "down", own)

    def start(self) -> None:
        if not self._flows or self._thread.ident is not None:
            return
        for j, flows in self._flows.items():
            for flow in flows:
                self._dial(flow)
            for direction in flows[0].service.directions:
                if not flows[0].paced(direction):
                    gap = self._gaps[j, direction] = float(
                        1 / flows[0].service.flow_packets(direction) / len(flows)
                    )
                    heapq.heappush(self._due, (time.monotonic() + offset(j) * gap, j, direction, 0))
        self._thread.start()

    def hush_sparse(self) -> None:
        with self._lock:
            self._due = sorted(
                e for e in self._due if not self._flows[e[1]][0].service.sparse(e[2])
            )

    def _open(self, flow: _Flow, host: Any, address: tuple[str, int]) -> socket.socket:
        made = open_socket(flow.service, host, address)
        if flow.paced("up") or flow.paced("down"):
            made.setsockopt(
                socket.IPPROTO_TCP, socket.TCP_MAXSEG, flow.service.packet + _TIMESTAMP_OPTION
            )
        return made

    def _dial(self, flow: _Flow) -> None:
        own = self._open(flow, flow.host, (flow.source, 0))
        own.connect_ex(flow.target)
        flow.heard["down"] = time.monotonic() if flow.service.protocol == "tcp" else 0
        self._adopt(flow, "up", own)

    def _accept(self, flow: _Flow, listener: socket.socket, _: int) -> None:
        with contextlib.suppress(OSError):
            connection = listener.accept()[0]
            connection.setblocking(False)
            self._adopt(flow, "down", connection)

    def _adopt(self, flow: _Flow, direction: str, own: socket.socket) -> None:
        self._drop(flow, direction)
        flow.ends[direction], events = own, selectors.EVENT_READ
        if flow.paced(direction):
            rate = round(flow.service.flow_rate(direction) * 125_000)
            own.setsockopt(socket.SOL_SOCKET, _MAX_PACING_RATE, struct.pack("@L", rate))
            own.setsockopt(socket.IPPROTO_TCP, _NOT_SENT_LOW_WATER, max(rate // 20, 16_384))
            events |= selectors.EVENT_WRITE
        self._selector.register(own, events, partial(self._ready, flow, direction))

    def _drop(self, flow: _Flow, direction: str) -> None:
        if old := flow.ends.pop(direction, None):
            self._selector.unregister(old)
            old.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
            old.close()

    def _ready(self, flow: _Flow, direction: str, own: socket.socket, events: int) -> None:
        if flow.ends.get(direction) is not own:
            return
        try:
            if events & selectors.EVENT_WRITE:
                # Whole segments, since a short one would be sent as it is.
                own.send(_ZEROS[: len(_ZEROS) // flow.service.packet * flow.service.packet])
            for _ in range(MOST_AT_ONCE if events & selectors.EVENT_READ else 0):
                self._receive(flow, _OTHER[direction], own)
        except BlockingIOError:
            return
        except OSError:
            if flow.service.protocol == "tcp":
                self._drop(flow, direction)
                self.broken += [time.monotonic()] * (direction == "up")

    def _receive(self, flow: _Flow, direction: str, own: socket.socket) -> None:
        size, sender = own.recvfrom_into(self._scratch, 0, socket.MSG_TRUNC)
        if not size and flow.service.protocol == "tcp":
            raise ConnectionResetError
        flow.heard[direction] = time.monotonic()
        if (flow.index, direction) in self.received:
            self.received[flow.index, direction] += size
        if direction == "up" and flow.service.protocol == "udp" and sender != flow.peer:
            self.broken += [time.monotonic()] * (flow.peer is not None)
            flow.peer = sender

    def _send_due(self) -> float:
        now = time.monotonic()
        if now - self._looked >= _ROUND_SECONDS:
            self._looked = now
            for flow in (flow for flows in self._flows.values() for flow in flows):
                self._look_after(flow, now)
        for _ in range(MOST_AT_ONCE):
            if not self._due or self._due[0][0] > now:
                break
            when, j, direction, turn = self._due[0]
            heapq.heapreplace(self._due, (when + self._gaps[j, direction], j, direction, turn + 1))
            flow = self._flows[j][turn % len(self._flows[j])]
            self._send(flow, direction, flow.service.packet, now)
        return self._due[0][0] - time.monotonic() if self._due else _ROUND_SECONDS

    def _look_after(self, flow: _Flow, now: float) -> None:
        service = flow.service
        if "up" not in flow.ends:
            self._dial(flow)
        for direction, size in flow.unsent.items():
            if size:
                self._send(flow, direction, 0, now)
        if not service.down or (service.up and not service.sparse("up")):
            return
        # Only a packet of the client's shows that the gateway has ended a connection.
        starved = (
            now - flow.heard["down"]
            > flow.patience * (2 if service.protocol == "tcp" else 1) - _KEEP_SECONDS
        )
        if service.protocol == "udp" and now - flow.poked > flow.patience * (0.4 if starved else 1):
            flow.poked = now
            self._send(flow, "up", 0, now)
        elif service.protocol == "tcp" and starved and flow.poked < flow.heard["down"]:
            flow.poked = now
            self._send(flow, "up", 1, now)

    def _send(self, flow: _Flow, direction: str, size: int, now: float) -> None:
        own = flow.ends.get(direction)
        with contextlib.suppress(OSError):  # the verdict will see that it was not sent
            if flow.service.protocol == "tcp":
                flow.unsent[direction] += size
                flow.unsent[direction] -= own.send(_ZEROS[: flow.unsent[direction]]) if own else 0
            elif own and direction == "up":
                own.send(_ZEROS[:size])
            elif own and flow.peer and now - flow.heard["up"] < _FORGET * flow.patience:
                own.sendto(_ZEROS[:size], flow.peer)
