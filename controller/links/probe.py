"""The frames that the two ends send each other: probes, and the padding of a packet train."""

from __future__ import annotations

import math
import struct
from typing import NamedTuple

PROBE_TYPE = 0x88B5  # IEEE's EtherType for local experiments
PADDING_TYPE = 0x88B6  # and its second
PROBE_BYTES = 60  # Ethernet's least, so nothing is gained by saying less
ROUND_SECONDS = 0.04  # between two probes, on a link that has room for so many
SAVING = 0.1  # of a probe for each ordinary one, which the plan leaves for urgent ones and padding
NUMBERS = 1 << 16  # after which a probe's number comes round again, and a count of packets
SIZES = 1 << 32  # and a count of bytes

_ADDRESSES = bytes.fromhex("02000000510a 02000000510b")
_ETHERNET = _ADDRESSES + struct.pack("!H", PROBE_TYPE)
_HEAD = struct.Struct("!HdIBB")
_REPORT = struct.Struct("!HeeIHeB")
_LARGEST_HALF = 65_504  # that a float of two bytes holds
_LOSS_STEPS = 254  # of a loss's square root, so that a small loss is finely told in one byte
_URGENT = 1
_LOST = 2


class Report(NamedTuple):
    """What an end knows of one link."""

    heard: int  # the number of the last probe that came in
    wait: float  # the seconds for which that was queued on its way
    age: float  # the seconds since it came; infinite if none has
    size: int  # the bytes of all that has come in, with the link's framing
    packets: int
    kbit: float | None  # that the link carries from this end. None is as declared
    loss: float | None  # on the way to this end, likewise

    def pack(self) -> bytes:
        loss = 0 if self.loss is None else 1 + round(math.sqrt(self.loss) * _LOSS_STEPS)
        wait, age, mbit = map(_half, (self.wait, self.age, (self.kbit or 0) / 1000))
        counts = self.size % SIZES, self.packets % NUMBERS
        return _REPORT.pack(self.heard, wait, age, *counts, mbit, loss)

    @classmethod
    def read(cls, frame: bytes, at: int) -> Report:
        heard, wait, age, size, packets, mbit, code = _REPORT.unpack_from(frame, at)
        loss = ((code - 1) / _LOSS_STEPS) ** 2 if code else None
        return cls(heard, wait, age, size, packets, mbit * 1000 or None, loss)


class Probe(NamedTuple):
    number: int  # counted for each link
    time: float  # by the sender's clock, which says nothing of the receiver's
    silent: int  # a bit for each link on which the sender hears nothing
    lost: bool  # whether probes went missing in its last silence, or were only late
    urgent: bool  # it carries news, and wants an answer at once
    own: Report  # of the link that it crosses
    other_link: int  # and of another, whose own probes may be stuck in its queue
    other: Report

    def frame(self) -> bytes:
        flags = _URGENT * self.urgent | _LOST * self.lost
        head = _HEAD.pack(self.number, self.time, self.silent, flags, self.other_link)
        return _ETHERNET + head + self.own.pack() + self.other.pack()

    @classmethod
    def read(cls, frame: bytes) -> Probe:
        frame, at = frame.ljust(PROBE_BYTES, b"\0"), len(_ETHERNET)
        number, time, silent, flags, other_link = _HEAD.unpack_from(frame, at)
        own, other = (Report.read(frame, at + _HEAD.size + n * _REPORT.size) for n in (0, 1))
        lost, urgent = bool(flags & _LOST), bool(flags & _URGENT)
        return cls(number, time, silent, lost, urgent, own, other_link, other)


class Padding(NamedTuple):
    """Frames that are sent back to back. The other end counts them, and drops them."""

    size: int  # the bytes of each
    frames: int

    def frame(self) -> bytes:
        return (_ADDRESSES + struct.pack("!H", PADDING_TYPE)).ljust(self.size, b"\0")


def is_probe(frame: bytes) -> bool:
    return frame.startswith(_ETHERNET)


def _half(value: float) -> float:
    return value if math.isinf(value) else min(value, _LARGEST_HALF)
