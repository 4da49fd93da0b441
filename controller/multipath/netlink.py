"""Netlink in a host's network namespace. No library: Ryu's own Python would lack it."""

from __future__ import annotations

import contextlib
import ctypes
import errno
import os
import socket
import struct
from collections.abc import Iterator
from pathlib import Path

# From linux/netlink.h and linux/genetlink.h.
_GENERIC = 16
_PLAIN_HEADER = struct.Struct("=IHHII")  # length, type, flags, number, sender
_HEADER = struct.Struct("=IHHIIBBH")  # length, family, flags, number, sender; command, version
_ATTRIBUTE = struct.Struct("=HH")  # length and type
_REQUEST_WITH_ANSWER, _REQUEST_FOR_ALL = 0x5, 0x301
_ERROR, _ERROR_AT = 2, 16  # the type of the message that ends an answer, and where its code is
_DONE = 3  # the type of the one that ends a dump, which has its code there too
NESTED = 0x8000
_SOL_NETLINK, _JOIN_GROUP = 270, 1
_DIRECTORY, _GET_FAMILY = 0x10, 3
_FAMILY_ID, _FAMILY_NAME, _GROUPS = 1, 2, 7
_GROUP_NAME, _GROUP_ID = 1, 2
_SO_RCVBUFFORCE = 33  # from asm-generic/socket.h
_EVENT_BYTES = 1 << 23  # about 20,000 events, three for each connection of a burst
_MESSAGE_BYTES = 8192
_DUMP_BYTES = 32_768  # the most that the kernel puts in one datagram

Attributes = dict[int, bytes]


class EventsLost(Exception):
    """The socket's buffer was full."""


def packed(attributes: Attributes) -> bytes:
    return b"".join(
        _ATTRIBUTE.pack(_ATTRIBUTE.size + len(value), kind) + value + bytes(-len(value) % 4)
        for kind, value in attributes.items()
    )


def unpacked(data: bytes) -> Attributes:
    found, at = {}, 0
    while at < len(data):
        length, kind = _ATTRIBUTE.unpack_from(data, at)
        found[kind & ~NESTED] = data[at + _ATTRIBUTE.size : at + length]
        at += length + -length % 4
    return found


class Family:
    """One of the kernel's, with its commands and one group of its events."""

    def __init__(self, namespace: Path, name: str, group: str) -> None:
        with inside(namespace):
            self._commands = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, _GENERIC)
            self._events = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, _GENERIC)
        about = self._ask(_DIRECTORY, _GET_FAMILY, {_FAMILY_NAME: f"{name}\0".encode()})
        (self._id,) = struct.unpack("=H", about[_FAMILY_ID])
        groups = map(unpacked, unpacked(about[_GROUPS]).values())
        wanted = next(each for each in groups if each[_GROUP_NAME] == f"{group}\0".encode())
        self._events.bind((0, 0))
        try:
            self._events.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, _EVENT_BYTES)
        except PermissionError:  # all but the machine's own root are held to net.core.rmem_max
            self._events.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _EVENT_BYTES)
        self._events.setsockopt(_SOL_NETLINK, _JOIN_GROUP, wanted[_GROUP_ID])
        self._events.setblocking(False)

    def command(self, number: int, attributes: Attributes) -> None:
        """Raises OSError if the kernel refuses it."""
        self._ask(self._id, number, attributes)

    def events(self) -> Iterator[tuple[int, Attributes]]:
        """Those since the last call, each with its type. After the last, it raises EventsLost if
        the kernel has dropped any."""
        lost = False
        while True:
            try:
                message = self._events.recv(_MESSAGE_BYTES)
            except BlockingIOError:
                break
            except OSError as error:
                if error.errno != errno.ENOBUFS:
                    raise
                lost = True
            else:
                yield _HEADER.unpack_from(message)[5], unpacked(message[_HEADER.size :])
        if lost:
            raise EventsLost

    def _ask(self, family: int, command: int, attributes: Attributes) -> Attributes:
        body = packed(attributes)
        size = _HEADER.size + len(body)
        self._commands.send(
            _HEADER.pack(size, family, _REQUEST_WITH_ANSWER, 0, 0, command, 1, 0) + body
        )
        answer: Attributes = {}
        while _HEADER.unpack_from(message := self._commands.recv(_MESSAGE_BYTES))[1] != _ERROR:
            answer = unpacked(message[_HEADER.size :])
        _raise_its_error(message)
        return answer


def dump(namespace: Path, protocol: int, kind: int, request: bytes) -> Iterator[bytes]:
    """The body of each message with which the kernel answers a request for a whole table."""
    with inside(namespace):
        kernel = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, protocol)
    with kernel:
        size = _PLAIN_HEADER.size + len(request)
        kernel.send(_PLAIN_HEADER.pack(size, kind, _REQUEST_FOR_ALL, 0, 0) + request)
        messages = b""
        while messages := messages or kernel.recv(_DUMP_BYTES):
            size, kind, *_ = _PLAIN_HEADER.unpack_from(messages)
            if kind in (_DONE, _ERROR):
                _raise_its_error(messages)
                return
            yield messages[_PLAIN_HEADER.size : size]
            messages = messages[size + -size % 4 :]


def _raise_its_error(message: bytes) -> None:
    if code := -struct.unpack_from("=i", message, _ERROR_AT)[0]:
        raise OSError(code, os.strerror(code))


@contextlib.contextmanager
def inside(namespace: Path) -> Iterator[None]:
    """What this thread opens meanwhile belongs to that namespace."""

    def enter(descriptor: int) -> None:
        if ctypes.CDLL(None, use_errno=True).setns(descriptor, 0):
            raise OSError(ctypes.get_errno(), f"cannot enter the network namespace {namespace}")

    with open("/proc/thread-self/ns/net", "rb") as ours, namespace.open("rb") as its:
        enter(its.fileno())
        try:
            yield
        finally:
            enter(ours.fileno())
