"""A host's Multipath TCP, through the kernel's interface for path managers (Linux 5.19)."""

from __future__ import annotations

import contextlib
import enum
import errno
import os
import socket
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from .netlink import NESTED, Attributes, Family, packed

# From linux/mptcp.h.
_OPEN_SUBFLOW, _CLOSE_SUBFLOW = 10, 11
_LOCAL, _TOKEN, _REMOTE = 1, 4, 6  # of a command
_FAMILY, _ID, _ADDRESS, _PORT = 1, 2, 3, 5  # of an end in it
_EVENT_TOKEN = 1
_EVENT_ENDS = (5, 9), (7, 10)  # the address and the port of this end, and of the other
_EVENT_ENDS_6 = 6, 8  # the addresses on a socket for both families, which map IPv4 into IPv6
_MAPPED = bytes(10) + b"\xff\xff"
_IN_EVERY_CASE = (errno.EPERM, errno.EOPNOTSUPP)  # other refusals are of one connection

Address = tuple[str, int]


class Happened(enum.IntEnum):
    CREATED = 1
    ESTABLISHED = 2  # and so ready for more subflows
    CLOSED = 3
    SUBFLOW_OPENED = 10
    SUBFLOW_CLOSED = 11


class Subflow(NamedTuple):
    here: Address
    there: Address
    mapped: bool = False  # whether its socket is of IPv6, as many a server's is


class Event(NamedTuple):
    what: Happened
    token: int  # of its connection, on this host
    subflow: Subflow | None


class Host:
    def __init__(self, name: str) -> None:
        """`name` is a network namespace's, in the folder SIA_HOSTS or else as `ip netns` has it."""
        namespace = Path(os.environ.get("SIA_HOSTS", "/run/netns"), name)
        self._kernel = Family(namespace, "mptcp_pm", "mptcp_pm_events")

    def events(self) -> Iterator[Event]:
        for kind, values in self._kernel.events():
            if kind in list(Happened):
                (token,) = struct.unpack("=I", values[_EVENT_TOKEN])
                yield Event(Happened(kind), token, _subflow(values))

    def open(self, token: int, subflow: Subflow, number: int) -> None:
        """`number` stands for its own address in the handshake. Port 0 there is any."""
        self._command(_OPEN_SUBFLOW, token, subflow, {_ID: bytes([number])})

    def close(self, token: int, subflow: Subflow) -> None:
        """What it had not got acknowledged is then sent again on the others, at once."""
        self._command(_CLOSE_SUBFLOW, token, subflow, {})

    def release(self) -> None:
        self._kernel.close()

    def _command(self, number: int, token: int, subflow: Subflow, of_here: Attributes) -> None:
        attributes = {
            _TOKEN: struct.pack("=I", token),
            _LOCAL | NESTED: packed(_end(subflow.here, mapped=subflow.mapped) | of_here),
            _REMOTE | NESTED: packed(_end(subflow.there, mapped=subflow.mapped)),
        }
        with _unless_it_has_just_ended():
            self._kernel.command(number, attributes)


@contextlib.contextmanager
def _unless_it_has_just_ended() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno in _IN_EVERY_CASE:
            raise


def _end(end: Address, *, mapped: bool) -> Attributes:
    address = socket.inet_aton(end[0])
    family = socket.AF_INET6 if mapped else socket.AF_INET
    where = {_ADDRESS + 1: _MAPPED + address} if mapped else {_ADDRESS: address}
    return {_FAMILY: struct.pack("=H", family), **where, _PORT: struct.pack("=H", end[1])}


def _subflow(values: Attributes) -> Subflow | None:
    """None if the event names none, or one that is really of IPv6."""
    ends = []
    for (plain, port), wide in zip(_EVENT_ENDS, _EVENT_ENDS_6, strict=True):
        address = values.get(plain) or values.get(wide, b"").removeprefix(_MAPPED)
        if len(address) != 4:
            return None
        ends.append((socket.inet_ntoa(address), int.from_bytes(values[port], "big")))
    return Subflow(ends[0], ends[1], mapped=_EVENT_ENDS_6[0] in values)
