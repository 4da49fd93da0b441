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
from .netlink import NESTED, Attributes, EventsLost, Family, packed
from .sockets import holding_data
from .subflow_list import MAPPED, open_subflows

# From linux/mptcp.h.
_SET_FLAGS, _OPEN_SUBFLOW, _CLOSE_SUBFLOW = 7, 10, 11  # commands
_LOCAL, _TOKEN, _REMOTE = 1, 4, 6  # their attributes
_FAMILY, _ID, _ADDRESS, _ADDRESS_6, _PORT, _FLAGS = range(1, 7)  # those of an end of a subflow
_BACKUP = 1 << 2  # one of those flags
_EVENT_TOKEN = 1
_EVENT_ADDRESSES, _EVENT_ADDRESSES_6, _EVENT_PORTS = (5, 7), (6, 8), (9, 10)  # its own end first
_IPV4_BYTES = 4
_NO_SUBFLOWS_PORT = 1  # none is dialled from it, and 0 would stand for any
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


class _Known(NamedTuple):
    """A connection."""

    mapped: bool  # whether its socket is for both families
    subflows: set[Key]  # that are open, as this host sends on them


class Host:
    """Subflows are known by their keys as seen going up."""

    def __init__(self, name: str, direction: str) -> None:
        """`name` is a network namespace's, in the folder SIA_HOSTS or else as `ip netns` has it.
        `direction` is that in which the host sends."""
        self._namespace = Path(os.environ.get("SIA_HOSTS", "/run/netns"), name)
        self._kernel = Family(self._namespace, "mptcp_pm", "mptcp_pm_events")
        self._direction = direction
        self._connections: dict[int, _Known] = {}  # by token

    def events(self) -> Iterator[Event]:
        """Those since the last call. It must be called, for the host to know its subflows."""
        for event, mapped in self._told():
            if self._note(event, mapped=mapped):
                yield event

    def open(self, token: int, first: Key, source: str, number: int) -> None:
        """A subflow to where the `first` went. `number` stands for `source` in the handshake."""
        # Linux 6.1 keeps a retired subflow's backup flag on its address, and a new subflow would
        # inherit it. To name a port that no subflow has clears the flag on the address alone.
        address = first._replace(source=source, source_port=_NO_SUBFLOWS_PORT)
        self._command(_SET_FLAGS, token, address, _flags(backup=False))
        self._command(_OPEN_SUBFLOW, token, address._replace(source_port=0), {_ID: bytes([number])})

    def set_backup(self, subflow: Key, *, backup: bool) -> None:
        """A backup delivers what it holds, and gets no more while the connection has another."""
        self._about(subflow, _SET_FLAGS, _flags(backup=backup))

    def close(self, subflow: Key) -> None:
        """All that the connection has under way is then sent again on the others, at once."""
        self._about(subflow, _CLOSE_SUBFLOW, {})

    def holding(self, subflows: list[Key]) -> list[Key]:
        """Those of them on which this host still has data to deliver."""
        sockets = holding_data(self._namespace) if subflows else set()
        return [subflow for subflow in subflows if self._as_sent(subflow) in sockets]

    def _told(self) -> Iterator[tuple[Event, bool]]:
        """Each event, and whether its subflow is mapped."""
        try:
            for kind, values in self._kernel.events():
                if kind in list(Happened):
                    (token,) = struct.unpack("=I", values[_EVENT_TOKEN])
                    event = Event(Happened(kind), token, _subflow(values))
                    yield event, _EVENT_ADDRESSES_6[0] in values
        except EventsLost:
            yield from self._resynchronise()

    def _resynchronise(self) -> Iterator[tuple[Event, bool]]:
        """The events that lead from what is known to what the kernel lists now."""
        listed = sorted(open_subflows(self._namespace), key=lambda each: not each.first)
        tokens, subflows = {each.token for each in listed}, {(e.token, e.key) for e in listed}
        for token, (mapped, known) in list(self._connections.items()):
            if token not in tokens:
                yield Event(Happened.CLOSED, token, None), mapped
                continue
            for key in [key for key in known if (token, key) not in subflows]:
                yield Event(Happened.SUBFLOW_CLOSED, token, key), mapped
        for token, key, mapped, first, established in listed:
            yield Event(Happened.CREATED if first else Happened.SUBFLOW_OPENED, token, key), mapped
            if first and established:
                yield Event(Happened.ESTABLISHED, token, key), mapped

    def _note(self, event: Event, *, mapped: bool) -> bool:
        """False if it tells of a subflow that is known already, as it may after lost events."""
        what, token, subflow = event
        if what is Happened.CLOSED:
            self._connections.pop(token, None)
        elif subflow and what in (Happened.CREATED, Happened.SUBFLOW_OPENED):
            known = self._connections.setdefault(token, _Known(mapped, set())).subflows
            if subflow in known:
                return False
            known.add(subflow)
        elif subflow and what is Happened.SUBFLOW_CLOSED and token in self._connections:
            self._connections[token].subflows.discard(subflow)
        return True

    def _as_sent(self, subflow: Key) -> Key:
        return subflow if self._direction == "up" else subflow.reversed()

    def _about(self, subflow: Key, command: int, own: Attributes) -> None:
        key = self._as_sent(subflow)
        for token, connection in self._connections.items():
            if key in connection.subflows:
                self._command(command, token, key, own)

    def _command(self, number: int, token: int, key: Key, own: Attributes) -> None:
        mapped = self._connections[token].mapped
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


def _flags(*, backup: bool) -> Attributes:
    return {_FLAGS: struct.pack("=I", _BACKUP if backup else 0)}


def _end(address: str, port: int, *, mapped: bool) -> Attributes:
    family, raw = socket.AF_INET6 if mapped else socket.AF_INET, socket.inet_aton(address)
    where = {_ADDRESS_6: MAPPED + raw} if mapped else {_ADDRESS: raw}
    return {_FAMILY: struct.pack("=H", family), **where, _PORT: struct.pack("=H", port)}


def _subflow(values: Attributes) -> Key | None:
    """None if the event names none, or one that is really of IPv6."""
    source, destination = (
        values.get(plain) or values.get(wide, b"").removeprefix(MAPPED)
        for plain, wide in zip(_EVENT_ADDRESSES, _EVENT_ADDRESSES_6, strict=True)
    )
    if len(source) != _IPV4_BYTES:
        return None
    ports = (int.from_bytes(values[each], "big") for each in _EVENT_PORTS)
    return Key(TCP, socket.inet_ntoa(source), socket.inet_ntoa(destination), *ports)
