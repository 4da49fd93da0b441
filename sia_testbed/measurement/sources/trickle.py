"""Generated traffic that iperf cannot make: sparse flows, and very small or very large packets.

One thread sends and receives on sockets of the hosts. A service's flows take turns, evenly spread
over the gap between a flow's packets. Like iperf, it is told nothing of the plan.
"""

import contextlib
import heapq
import itertools
import selectors
import socket
import time
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from ...description.gateway import Service
from .sockets import MOST_AT_ONCE, TURN_SECONDS, Served, offset, open_socket


@dataclass(eq=False)
class Stream:
    """A service's flows in one direction."""

    service: Service
    gap: float  # between two packets, of any flow
    target: tuple[str, int]
    received: int = 0
    flows: list[socket.socket] = field(default_factory=list)
    unsent: dict[socket.socket, int] = field(default_factory=dict)  # by TCP flow, once it connects


class Trickle(Served):
    def __init__(self) -> None:
        super().__init__()
        self._due: list[tuple[float, int, Stream, int]] = []  # when, a tie-break, and the turn
        self._order = itertools.count()
        self._streams: list[Stream] = []

    def listen(
        self, service: Service, direction: str, host: Any, target: tuple[str, int]
    ) -> Stream:
        stream = Stream(service, float(1 / service.flow_packets(direction) / service.flows), target)
        receiver = open_socket(service, host, target)
        if tcp := service.protocol == "tcp":
            receiver.listen(service.flows)
        with self._lock:
            self._selector.register(
                receiver, selectors.EVENT_READ, partial(self._receive, stream, tcp)
            )
            self._streams.append(stream)
        if self._thread.ident is None:
            self._thread.start()
        return stream

    def start(self, stream: Stream, host: Any, source: str) -> None:
        flows = [
            open_socket(stream.service, host, (source, 0)) for _ in range(stream.service.flows)
        ]
        with self._lock:
            stream.flows, stream.unsent = flows, {}
            first = time.monotonic() + offset(self._streams.index(stream)) * stream.gap
            heapq.heappush(self._due, (first, next(self._order), stream, 0))

    def stop(self, stream: Stream, *, close: bool) -> None:
        """Unless `close`, what TCP has been given still goes out."""
        with self._lock:
            self._due = sorted(entry for entry in self._due if entry[2] is not stream)
            for flow in stream.flows if close else ():
                stream.unsent.pop(flow, None)
                flow.close()

    def _send_due(self) -> float:
        for _ in range(MOST_AT_ONCE):
            if not self._due or self._due[0][0] > time.monotonic():
                break
            when, order, stream, turn = self._due[0]
            heapq.heapreplace(self._due, (when + stream.gap, order, stream, turn + 1))
            _send(stream, stream.flows[turn % len(stream.flows)])
        for stream in self._streams:
            for flow, size in stream.unsent.items():
                with contextlib.suppress(OSError):  # still connecting, or its buffer is full
                    stream.unsent[flow] -= size and flow.send(bytes(min(size, 65_536)))
        return self._due[0][0] - time.monotonic() if self._due else TURN_SECONDS

    def _receive(self, stream: Stream, listening: bool, receiver: Any, _: int) -> None:
        try:
            while listening:
                connection = receiver.accept()[0]
                connection.setblocking(False)
                self._selector.register(
                    connection, selectors.EVENT_READ, partial(self._receive, stream, False)
                )
            while size := len(receiver.recv(65_536)):
                stream.received += size
        except BlockingIOError:
            return
        except ConnectionError:
            if listening:
                return
        self._selector.unregister(receiver)
        receiver.close()


def _send(stream: Stream, flow: socket.socket) -> None:
    if stream.service.protocol == "udp":
        with contextlib.suppress(BlockingIOError):  # the verdict will see that it was not sent
            flow.sendto(bytes(stream.service.packet), stream.target)
        return
    if flow not in stream.unsent:
        flow.connect_ex(stream.target)
    stream.unsent[flow] = stream.unsent.get(flow, 0) + stream.service.packet
