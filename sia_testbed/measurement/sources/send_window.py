"""How much a multipath sender may write now, by what its own socket says.

Its socket's buffer is sized for the worst of its links. Filled, it would add seconds of delay for
good, since the shares leave little room to catch up.
"""

import ctypes
import fcntl
import socket
import struct
from typing import NamedTuple

from ...emulation.multipath import turn_bytes
from ...model.windows import Window

_UNSENT = 0x894B  # SIOCOUTQNSD
_SOL_MPTCP, _EACH_TCP_INFO = 284, 2  # from linux/mptcp.h
_SUBFLOWS = struct.Struct("=4I")  # struct mptcp_subflow_data
_TCP_INFO = struct.Struct("=B23xI16xI72xQ16xII")  # struct tcp_info, as far as `_Subflow` has it
_ESTABLISHED = 1
_SYN_BYTES = 1  # as which it is acknowledged
_RETIRED_MS = 1000  # a subflow that has been dealt nothing for so long is a backup
_MOST_SUBFLOWS = 128  # four on every link
_TURNS = 4  # so that one subflow has work while the others have their turns
_LIBC = ctypes.CDLL(None)


class _Subflow(NamedTuple):
    state: int
    packets_under_way: int
    idle_ms: int  # since it last sent data
    acknowledged_bytes: int
    unsent_bytes: int
    least_microseconds: int  # of a round trip


def unsent(own: socket.socket) -> int:
    """The bytes that no subflow has taken yet."""
    return int(struct.unpack("i", fcntl.ioctl(own, _UNSENT, bytes(4)))[0])


def room(own: socket.socket, packet: int, window: Window) -> int:
    """In bytes. What only waits at the receiver, for a slow subflow, takes none."""
    subflows = _subflows(own)
    timed = (each.least_microseconds for each in subflows if _counts(each))
    most = window.packets(max(timed, default=0) / 10**6) * packet
    taken = sum(each.packets_under_way * packet + each.unsent_bytes for each in subflows)
    return most + _TURNS * turn_bytes() - taken


def is_confirmed(own: socket.socket) -> bool:
    """Whether the other end has acknowledged any data."""
    return any(each.acknowledged_bytes > _SYN_BYTES for each in _subflows(own))


def _counts(subflow: _Subflow) -> bool:
    """Whether the window must cover its round trip. That of a handshake may have been held up."""
    return subflow.acknowledged_bytes > _SYN_BYTES and subflow.idle_ms < _RETIRED_MS


def _subflows(own: socket.socket) -> list[_Subflow]:
    question = _SUBFLOWS.pack(_SUBFLOWS.size, 0, 0, _TCP_INFO.size)
    answer = ctypes.create_string_buffer(question, _SUBFLOWS.size + _MOST_SUBFLOWS * _TCP_INFO.size)
    size = ctypes.c_int(len(answer))
    # Python's own getsockopt cannot pass a question in.
    if _LIBC.getsockopt(own.fileno(), _SOL_MPTCP, _EACH_TCP_INFO, answer, ctypes.byref(size)):
        return []
    infos = _TCP_INFO.iter_unpack(answer.raw[_SUBFLOWS.size : size.value])
    # The first stays in the list once it is closed, with all that it held.
    return [each for each in map(_Subflow._make, infos) if each.state == _ESTABLISHED]
