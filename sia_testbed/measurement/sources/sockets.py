"""What our own senders share: their sockets, and the thread that serves them."""

import selectors
import socket
import threading
from abc import ABC, abstractmethod
from typing import Any

from ...description.gateway import Service
from ...emulation.multipath import IPPROTO_MPTCP
from ...emulation.nodes import in_network_of

TURN_SECONDS = 0.02
MOST_AT_ONCE = 200  # packets, before the receivers get their turn
_GOLDEN = 0.618


def open_socket(service: Service, host: Any, address: tuple[str, int]) -> socket.socket:
    tcp = service.protocol == "tcp"
    with in_network_of(host):
        kind = socket.SOCK_STREAM if tcp else socket.SOCK_DGRAM
        made = socket.socket(type=kind, proto=IPPROTO_MPTCP if service.multipath else 0)
    made.setblocking(False)
    if tcp:
        made.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        made.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, service.congestion.encode())
    else:
        made.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 22)
    made.bind(address)
    return made


def offset(number: int) -> float:
    """A part of the gap between packets, so that services of one period send at different times."""
    return 0.05 + 0.7 * (number * _GOLDEN % 1)


class Served(ABC):
    """Each socket is registered with what to call when it is ready."""

    def __init__(self) -> None:
        self._selector = selectors.DefaultSelector()
        self._lock = threading.Lock()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._failure: Exception | None = None

    @property
    def thread_id(self) -> int | None:
        return self._thread.native_id

    def check(self) -> None:
        if self._failure:
            raise self._failure

    @abstractmethod
    def _send_due(self) -> float:
        """Returns the time until there is more to do."""

    def _serve(self) -> None:
        try:
            while True:
                with self._lock:
                    wait = self._send_due()
                for key, events in self._selector.select(min(max(wait, 0), TURN_SECONDS)):
                    with self._lock:
                        key.data(key.fileobj, events)
        except Exception as error:
            self._failure = error
