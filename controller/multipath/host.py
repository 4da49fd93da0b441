"""A host's Multipath TCP, through the kernel's interface for path managers (Linux 5.19)."""

from __future__ import annotations

import enum
import errno
import os
import socket
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ..packets import TCP, Key
from .netlink import NESTED, Attributes, Family, packed
from .sockets import holding_data

# From linux/mptcp.h.
_SET_FLAGS, _OPEN_SUBFLOW, _CLOSE_SUBFLOW = 7, 10, 11  # commands
_LOCAL, _TOKEN, _REMOTE = 1, 4, 6  # their attributes
_FAMILY, _ID, _ADDRESS, _ADDRESS_6, _PORT, _FLAGS = range(1, 7)  # those of an end of a subflow
_BACKUP = 1 << 2  # one of those flags
_EVENT_TOKEN = 1
_EVENT_ADDRESSES, _EVENT_ADDRESSES_6, _EVENT_PORTS = (5, 7), (6, 8), (9, 10)  # its own end first
_IPV4_BYTES = 4
_MAPPED = bytes(10) + b"\xff\xff"  # before an IPv4 address, on a socket for both families
_OF_EVERY_CONNECTION = (errno.EPERM, errno.EOPNOTSUPP)  # other refusals are of one that has ended


class Happened(enum.IntEnum):
    CREATED = 1
    ESTABLISHED = 2  # and so ready for more subflows
    CLOSED = 3
    SUBFLOW_OPENED = 10
    SUBFLOW_CLOSED = 11


class Event(NamedTuple):
    what: Happened
    token: int  # of its connection, on this host
    subflow: Key | None  # as this host sends on it


class Host:
    """Subflows are known by their keys as seen going up."""

    def __init__(self, name: str, direction: str) -> None:
        """`name` is a network namespace's, in the folder SIA_HOSTS or else as `ip netns` has it.
        `direction` is that in which the host sends."""
        self._namespace = Path(os.environ.get("SIA_HOSTS", "/run/netns"), name)
        self._kernel = Family(self._namespace, "mptcp_pm", "mptcp_pm_events")
        self._direction = direction
        self._subflows: dict[int, dict[Key, bool]] = {}  # by token: whether each is mapped

    def events(self) -> Iterator[Event]:
        """Those since the last call. It must be called, for the host to know its subflows."""
        for kind, values in self._kernel.events():
            if kind not in list(Happened):
                continue
            (token,), subflow = struct.unpack("=I", values[_EVENT_TOKEN]), _subflow(values)
            if kind == Happened.CLOSED:
                self._subflows.pop(token, None)
            elif subflow and kind in (Happened.CREATED, Happened.SUBFLOW_OPENED):
                self._subflows.setdefault(token, {})[subflow] = _EVENT_ADDRESSES_6[0] in values
            yield Event(Happened(kind), token, subflow)

    def open(self, token: int, first: Key, source: str, number: int) -> None:
        """A subflow to where the `first` went. `number` stands for `source` in the handshake."""
        subflow = first._replace(source=source, source_port=0)
        mapped = self._subflows[token][first]
        self._command(_OPEN_SUBFLOW, token, subflow, {_ID: bytes([number])}, mapped=mapped)

    def set_backup(self, subflow: Key, *, backup: bool) -> None:
        """A backup delivers what it holds, and gets no more while the connection has another."""
        self._about(subflow, _SET_FLAGS, {_FLAGS: struct.pack("=I", _BACKUP if backup else 0)})

    def close(self, subflow: Key) -> None:
        """All that the connection has under way is then sent again on the others, at once."""
        self._about(subflow, _CLOSE_SUBFLOW, {})

    def holding(self, subflows: list[Key]) -> list[Key]:
        """Those of them on which this host still has data to deliver."""
        sockets = holding_data(self._namespace) if subflows else set()
        return [subflow for subflow in subflows if self._as_sent(subflow) in sockets]

    def _as_sent(self, subflow: Key) -> Key:
        return subflow if self._direction == "up" else subflow.reversed()

    def _about(self, subflow: Key, command: int, own: Attributes) -> None:
        key = self._as_sent(subflow)
        for token, subflows in self._subflows.items():
            if key in subflows:
                self._command(command, token, key, own, mapped=subflows[key])

    def _command(self, number: int, token: int, key: Key, own: Attributes, *, mapped: bool) -> None:
        attributes = {
            _TOKEN: struct.pack("=I", token),
            _LOCAL | NESTED: packed(_end(key.source, key.source_port, mapped=mapped) | own),
            _REMOTE | NESTED: packed(_end(key.destination, key.destination_port, mapped=mapped)),
        }
        try:
            self._kernel.command(number, attributes)
        except OSError as error:
            if error.errno in _OF_EVERY_CONNECTION:
                raise


def _end(address: str, port: int, *, mapped: bool) -> Attributes:
    family, raw = socket.AF_INET6 if mapped else socket.AF_INET, socket.inet_aton(address)
    where = {_ADDRESS_6: _MAPPED + raw} if mapped else {_ADDRESS: raw}
    return {_FAMILY: struct.pack("=H", family), **where, _PORT: struct.pack("=H", port)}


def _subflow(values: Attributes) -> Key | None:
    """None if the event names none, or one that is really of IPv6."""
    source, destination = (
        values.get(plain) or values.get(wide, b"").removeprefix(_MAPPED)
        for plain, wide in zip(_EVENT_ADDRESSES, _EVENT_ADDRESSES_6, strict=True)
    )
    if len(source) != _IPV4_BYTES:
        return None
    ports = (int.from_bytes(values[each], "big") for each in _EVENT_PORTS)
    return Key(TCP, socket.inet_ntoa(source), socket.inet_ntoa(destination), *ports)
