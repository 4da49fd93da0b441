"""Round trips through each service's own queues, where the gateway keeps such.

A ping goes from the service's host to the service's address, so the gateway queues it with that
service's packets. Its ICMP code names the link, and keeps it out of the service's counts.
"""

import contextlib
import math
import socket
import struct
import time

from ..boundary import pings
from ..boundary.recording import Sample
from ..emulation.network import Network
from ..emulation.nodes import in_network_of
from ..planning.rules.addresses import service_address

_ECHO = struct.Struct("!BBHHHd8x")  # type, code, checksum, identifier, service, and when it left
_REQUEST, _REPLY = 8, 0
_IDENTIFIER = 0x51A0
_IP_HEADER = 20
_TIMESTAMP = 29  # SO_TIMESTAMP: the kernel notes when a reply came, however late we read it
_TIME = struct.Struct("@ll")
_CARRYING_SECONDS = 2  # after its last packet, for which a link still counts as a service's
_LIMITED_WEIGHT = 3  # a service with a max_rtt gets so many times the pings of another

Pair = tuple[int, int]  # a link and a service


class ServicePings:
    def __init__(self, network: Network) -> None:
        self._network, self._gateway = network, network.gateway
        self._sockets: dict[tuple[str, str | None], socket.socket] = {}
        self._entered: dict[Pair, int] = {}
        self._carried: dict[Pair, float] = {}  # when each was last seen to
        self._pinged: dict[Pair, float] = {}
        self._due = [0.0] * len(self._gateway.uplinks)
        self._trips: dict[Pair, list[tuple[float, float]]] = {}

    def follow(self, sample: Sample) -> None:
        """Only the links that carry a service are pinged for it."""
        entered: dict[Pair, int] = {}
        for counter, (packets, _) in sample.counts.items():
            if counter.stage == "offered" and counter.link is not None:
                pair = counter.link, counter.service
                entered[pair] = entered.get(pair, 0) + packets
        now = time.time()
        self._carried |= {pair: now for pair, n in entered.items() if n != self._entered.get(pair)}
        self._entered = entered

    def keep_up(self) -> None:
        """Send those that are due, and read the replies."""
        now = time.time()
        for link, uplink in enumerate(self._gateway.uplinks):
            own = [pair for pair in self._carried if pair[0] == link and self._wants(pair, now)]
            if own and now >= self._due[link]:
                self._due[link] = now + pings.gap(uplink)
                self._send(max(own, key=lambda pair: self._overdue(pair, now)))
        for each in self._sockets.values():
            with contextlib.suppress(BlockingIOError):
                while True:
                    packet, notes, *_ = each.recvmsg(128, socket.CMSG_SPACE(_TIME.size))
                    self._note(packet[_IP_HEADER:], notes[0][2])

    def round_trips(self, started: float) -> dict[Pair, tuple[tuple[float, float], ...]]:
        """When each left, counted from the wall-clock time `started`, and its milliseconds."""
        return {
            pair: tuple((left - started, ms) for left, ms in trips)
            for pair, trips in self._trips.items()
        }

    def _wants(self, pair: Pair, now: float) -> bool:
        service = self._gateway.services[pair[1]]
        carrying = now - self._carried[pair] < _CARRYING_SECONDS
        return carrying and now - self._pinged.get(pair, -math.inf) >= pings.service_gap(service)

    def _overdue(self, pair: Pair, now: float) -> float:
        limited = self._gateway.services[pair[1]].max_rtt is not None
        return (now - self._pinged.get(pair, 0)) * (_LIMITED_WEIGHT if limited else 1)

    def _send(self, pair: Pair) -> None:
        link, service = pair
        sender = self._socket(link, service)
        left = self._pinged[pair] = time.time()
        echo = _ECHO.pack(_REQUEST, link + 1, 0, _IDENTIFIER, service, left)
        # The sum of 16-bit words with their carries is the whole number's remainder.
        checksum = struct.pack("!H", -int.from_bytes(echo, "big") % 0xFFFF)
        with contextlib.suppress(OSError):  # a router has no route by a link without carrier
            sender.sendto(echo[:2] + checksum + echo[4:], (service_address(service), 0))

    def _socket(self, link: int, service: int) -> socket.socket:
        host, device = self._network.service_ping_from(link, service)
        if (host.name, device) not in self._sockets:
            with in_network_of(host):
                opened = socket.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_ICMP)
            opened.setblocking(False)
            opened.setsockopt(socket.SOL_SOCKET, _TIMESTAMP, 1)
            if device:
                opened.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, device.encode())
            self._sockets[host.name, device] = opened
        return self._sockets[host.name, device]

    def _note(self, echo: bytes, stamp: bytes) -> None:
        kind, code, _, identifier, service, left = _ECHO.unpack_from(echo.ljust(_ECHO.size, b"\0"))
        if (kind, identifier) == (_REPLY, _IDENTIFIER) and code:
            seconds, microseconds = _TIME.unpack(stamp)
            ms = (seconds + microseconds / 10**6 - left) * 1000
            self._trips.setdefault((code - 1, service), []).append((left, ms))
