"""Generated traffic over Multipath TCP. It is told a service's rate, and nothing of the plan.

iperf would not do: it leaves the pacing to the kernel, which paces each subflow on its own. Here
the near host dials, as one behind a real gateway must, and a connection carries both directions.
"""

import contextlib
import math
import selectors
import socket
import struct
import time
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from ...description.gateway import Gateway, Service
from ...model.windows import Window
from . import send_window
from .sockets import TURN_SECONDS, Served, open_socket

_WRITING_SECONDS = 0.005  # between two turns
_PIECE_SECONDS = 0.001  # of its rate in one write: a subflow with 1% then takes 0.1 s over it
# Of its rate: what waits unsent beyond this is skipped, as a live source would. After an outage it
# would otherwise take all the room that it is given, for minutes.
_BACKLOG_SECONDS = 0.1
_ZEROS = memoryview(bytes(1 << 22))
_OTHER = {"up": "down", "down": "up"}


@dataclass(eq=False)
class _End:
    """Of one connection."""

    index: int  # of its service
    direction: str  # in which it sends
    packet: int
    window: Window
    since: float = field(default_factory=time.monotonic)
    wary: bool = False  # until its first packet is acknowledged
    has_written: bool = False
    done: int = 0  # bytes that were written or skipped


class Multipath(Served):
    def __init__(self, gateway: Gateway) -> None:
        super().__init__()
        self._gateway = gateway
        self.received: dict[tuple[int, str], int] = {}
        self._dialling: dict[int, tuple[Any, str, tuple[str, int]]] = {}  # from where, and to where
        self._running: set[int] = set()
        self._ends: dict[socket.socket, _End] = {}
        self._written = 0.0
        self._scratch = bytearray(1 << 20)

    def listen(self, j: int, service: Service, ends: list[tuple[Any, str]], port: int) -> None:
        (host, source), (server, address) = ends
        self.received |= {(j, direction): 0 for direction in service.directions}
        self._dialling[j] = host, source, (address, port)
        listener = open_socket(service, server, (address, port))
        listener.listen(socket.SOMAXCONN)
        self._selector.register(listener, selectors.EVENT_READ, partial(self._accept, j, service))

    def follow(self, services: tuple[Service, ...]) -> None:
        """Dial for the services that have started, and hang up on those that have stopped."""
        with self._lock:
            for j, (host, source, target) in self._dialling.items():
                if services[j].running and j not in self._running:
                    self._running.add(j)
                    for _ in range(services[j].flows):
                        own = open_socket(services[j], host, (source, 0))
                        own.connect_ex(target)
                        self._adopt(j, services[j], "up", own)
                elif not services[j].running:
                    self._running.discard(j)
                    for own in [own for own, end in self._ends.items() if end.index == j]:
                        self._hang_up(own)
        if self._dialling and self._thread.ident is None:
            self._thread.start()

    def _accept(self, j: int, service: Service, listener: socket.socket, _: int) -> None:
        with contextlib.suppress(OSError):
            own = listener.accept()[0]
            own.setblocking(False)
            self._adopt(j, service, "down", own)
            if j not in self._running:
                self._hang_up(own)

    def _adopt(self, j: int, service: Service, direction: str, own: socket.socket) -> None:
        window = Window.of(self._gateway, service, direction)
        lossy = any(link.loss for link in self._gateway.uplinks if service.may_use(link))
        wary = lossy and direction == "up"
        self._ends[own] = _End(j, direction, service.packet, window, wary=wary)
        self._selector.register(own, selectors.EVENT_READ, self._receive)

    def _hang_up(self, own: socket.socket) -> None:
        """With a reset, or the kernel would go on to send all that it holds."""
        del self._ends[own]
        self._selector.unregister(own)
        own.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        own.close()

    def _receive(self, own: socket.socket, _: int) -> None:
        if not (end := self._ends.get(own)):
            return
        try:
            size = own.recv_into(self._scratch)
        except BlockingIOError:
            return
        except OSError:
            size = 0
        if size:
            self.received[end.index, _OTHER[end.direction]] += size
        else:  # the verdict will see that it fell silent
            self._hang_up(own)

    def _send_due(self) -> float:
        now = time.monotonic()
        if now >= self._written + _WRITING_SECONDS:
            self._written = now
            for own, end in self._ends.items():
                with contextlib.suppress(OSError):  # still connecting, or its buffer is full
                    _write(own, end, now)
        return self._written + _WRITING_SECONDS - now if self._ends else TURN_SECONDS


def _write(own: socket.socket, end: _End, now: float) -> None:
    """The kernel gives a subflow all that waits at once, up to 64 kB, however slow that one is. So
    a backlog waits here, and is written piece by piece."""
    packet, packets_a_second = end.packet, end.window.packets_a_second
    due = int((now - end.since) * packets_a_second) * packet
    backlog, piece = (
        math.ceil(packets_a_second * seconds) * packet
        for seconds in (_BACKLOG_SECONDS, _PIECE_SECONDS)
    )
    end.done = max(end.done, due - backlog)
    if end.done >= due:
        return
    if end.wary and not send_window.is_confirmed(own):
        # Only the first data repeats the handshake's last packet. If a burst took both, the next
        # would make the other end fall back to plain TCP.
        if not end.has_written:
            end.done, end.has_written = end.done + own.send(_ZEROS[:packet]), True
        return
    end.wary = False
    until = min(due, end.done + send_window.room(own, packet, end.window))
    while end.done < until and not send_window.unsent(own):
        end.done += own.send(_ZEROS[: min(due - end.done, piece)])
