"""A host's TCP sockets, as its kernel lists them."""

from __future__ import annotations

import socket
import struct
from pathlib import Path

from ..packets import TCP, Key
from .netlink import inside

_LISTS = Path("/proc/thread-self/net/tcp"), Path("/proc/thread-self/net/tcp6")
_IPV4_DIGITS = 8  # the last of an address, also on a socket for both families


def holding_data(namespace: Path) -> set[Key]:
    """Those with bytes that are unsent or unacknowledged, as that host sends on them."""
    with inside(namespace):
        lists = [each.read_text() for each in _LISTS if each.exists()]
    return {key for text in lists for key in listed_as_holding(text)}


def listed_as_holding(text: str) -> list[Key]:
    found = []
    for line in text.splitlines()[1:]:
        _, local, remote, _, queues, *_ = line.split()
        if int(queues.partition(":")[0], 16):
            (source, source_port), (destination, destination_port) = _end(local), _end(remote)
            found.append(Key(TCP, source, destination, source_port, destination_port))
    return found


def _end(text: str) -> tuple[str, int]:
    """The address is written as a number in this machine's byte order."""
    address, port = text.split(":")
    return socket.inet_ntoa(struct.pack("=I", int(address[-_IPV4_DIGITS:], 16))), int(port, 16)
