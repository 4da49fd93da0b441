"""A host's open subflows, from the kernel's socket diagnostics, as `ss` reads them."""

from __future__ import annotations

import socket
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ..packets import TCP, Key
from .netlink import dump, unpacked

MAPPED = bytes(10) + b"\xff\xff"  # before an IPv4 address, on a socket for both families

# From linux/sock_diag.h, linux/inet_diag.h and linux/mptcp.h.
_SOCK_DIAG, _BY_FAMILY = 4, 20
_REQUEST = struct.Struct("=BBBxI48x")  # family, protocol, the details wanted, states
_SOCKET = struct.Struct("!4xHH16s16s32x")  # its ports and addresses; attributes follow
_WITH_INFO = 1 << 1
_OPEN_STATES = 1 << 1 | 1 << 8  # ESTABLISHED and CLOSE_WAIT
_UPPER_LAYER, _MPTCP = 19, 3  # an attribute, and one within it
_TOKEN, _FLAGS = 2, 8  # and those within that
_CAPABLE, _JOINED, _FULLY_ESTABLISHED = 1 << 0, 1 << 2, 1 << 6


class Listed(NamedTuple):
    token: int  # of its connection, on this host
    key: Key  # as this host sends on it
    mapped: bool  # whether its socket is for both families
    first: bool  # whether it opened its connection
    established: bool  # fully, in Multipath TCP's sense


def open_subflows(namespace: Path) -> Iterator[Listed]:
    """Those of IPv4. A connection that fell back to plain TCP has none."""
    for family in (socket.AF_INET, socket.AF_INET6):
        request, mapped = (
            _REQUEST.pack(family, TCP, _WITH_INFO, _OPEN_STATES),
            family != socket.AF_INET,
        )
        for message in dump(namespace, _SOCK_DIAG, _BY_FAMILY, request):
            if subflow := _listed(message, mapped=mapped):
                yield subflow


def _listed(message: bytes, *, mapped: bool) -> Listed | None:
    source_port, destination_port, *addresses = _SOCKET.unpack_from(message)
    upper_layer = unpacked(unpacked(message[_SOCKET.size :]).get(_UPPER_LAYER, b""))
    if _MPTCP not in upper_layer or (mapped and not addresses[0].startswith(MAPPED)):
        return None
    values = unpacked(upper_layer[_MPTCP])
    token, flags = struct.unpack("=II", values[_TOKEN] + values[_FLAGS])
    if not flags & (_CAPABLE | _JOINED):
        return None
    source, destination = (
        socket.inet_ntoa(each[-4:] if mapped else each[:4]) for each in addresses
    )
    key = Key(TCP, source, destination, source_port, destination_port)
    return Listed(token, key, mapped, not flags & _JOINED, bool(flags & _FULLY_ESTABLISHED))
