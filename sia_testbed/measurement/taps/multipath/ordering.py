"""Puts the pieces of a stream of bytes in order, as a receiver does."""

import bisect
from operator import attrgetter
from typing import NamedTuple

MOST_WAITING = 100_000  # pieces: Linux's largest receive buffer holds a quarter as many full ones


class Piece(NamedTuple):
    start: int
    end: int
    packet: int  # the identity of the one that brought it


def unwrapped(number: int, bits: int, near: int) -> int:
    """The position nearest to another, of those that end in these bits."""
    half = 1 << (bits - 1)
    return near + (number - near + half) % (2 * half) - half


class Ordering:
    def __init__(self) -> None:
        self.position = 0  # all before it has come
        self._waiting: list[Piece] = []  # in order, and none overlaps another

    def add(self, piece: Piece) -> list[Piece]:
        """Those that are in order now. Each byte is in the piece that brought it first."""
        if piece.start == self.position and not self._waiting:
            self.position = piece.end
            return [piece]
        if piece.start <= self.position or len(self._waiting) < MOST_WAITING:
            self._keep_what_is_new(piece)
        count = 0
        while count < len(self._waiting) and self._waiting[count].start == self.position:
            self.position = self._waiting[count].end
            count += 1
        ready = self._waiting[:count]
        del self._waiting[:count]
        return ready

    def _keep_what_is_new(self, piece: Piece) -> None:
        waiting, start = self._waiting, max(piece.start, self.position)
        n = bisect.bisect_right(waiting, start, key=attrgetter("end"))
        while start < piece.end:
            if n == len(waiting) or start < waiting[n].start:
                end = piece.end if n == len(waiting) else min(piece.end, waiting[n].start)
                waiting.insert(n, Piece(start, end, piece.packet))
            start = waiting[n].end
            n += 1
