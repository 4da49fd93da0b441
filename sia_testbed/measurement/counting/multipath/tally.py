"""The running totals of one multipath service."""

import bisect
import math
import socket
from collections import Counter, defaultdict
from dataclasses import dataclass, field

from ....boundary.recording import (
    LASTING_SECONDS,
    Fallback,
    FallbackCause,
    Lasting,
    Multipath,
    Pause,
    Reordering,
)
from ....description.gateway import DIRECTIONS
from .ordering import Ordering, Piece

_PAUSE_SECONDS = 0.1  # a shorter one is only the gap between two bursts


@dataclass(eq=False)
class Life:
    """What is told of one connection, if it lasts."""

    began: float
    links: dict[int, list[float]] = field(default_factory=dict)  # when each got a new subflow


class Tally:
    def __init__(self) -> None:
        self.connections = 0  # that carried payload
        self.payload = Counter[tuple[int, str]]()  # bytes in order, by link and direction
        self._waits: dict[str, Counter[int]] = {
            direction: Counter[int]() for direction in DIRECTIONS
        }
        self._pauses: defaultdict[str, list[Pause]] = defaultdict(list)
        self._advanced: dict[str, float] = {}  # when anything last came in order
        self._sampled: list[float] = []
        self._waiting: defaultdict[str, Counter[tuple[int, int, int]]] = defaultdict(Counter)
        self._fallbacks: dict[FallbackCause, Fallback] = {}
        self._crossings: dict[tuple[int, bytes], float] = {}
        self._lasting: dict[Life, float] = {}  # with its last payload in order
        self._refused: dict[int, float] = {}

    def sampled(self, now: float) -> None:
        self._sampled.append(now)

    def in_order(
        self, direction: str, pieces: list[Piece], now: float, stream: Ordering, life: Life
    ) -> None:
        """`stream` has what still waits behind them."""
        if now - life.began >= LASTING_SECONDS:
            self._lasting[life] = now
        for start, end, link, came in pieces:
            self.payload[link, direction] += end - start
            self._waits[direction][round(max(now - came, 0) * 1000)] += end - start
            first, after = bisect.bisect(self._sampled, came), len(self._sampled)
            if came < now and first < after:
                self._waiting[direction][first, link, math.ceil(now - came)] += end - start
                self._waiting[direction][after, link, math.ceil(now - came)] -= end - start
        last = self._advanced.get(direction, -math.inf)
        if now - last >= _PAUSE_SECONDS:
            earliest = min([now, *(piece.time for piece in pieces), *stream.arrivals()])
            self._pauses[direction].append(Pause(last, now, max(earliest, last)))
        self._advanced[direction] = now

    def fell_back(self, cause: FallbackCause, now: float) -> None:
        known = self._fallbacks.get(cause, Fallback(cause, now, 0))
        self._fallbacks[cause] = known._replace(connections=known.connections + 1)

    def crossed(self, link: int, near_address: bytes, now: float, life: Life) -> None:
        self._crossings.setdefault((link, near_address), now)
        life.links.setdefault(link, []).append(now)

    def refused(self, link: int, now: float) -> None:
        self._refused.setdefault(link, now)

    def summary(self, started: float) -> Multipath:
        """With its times counted from `started`."""

        def reordering(direction: str) -> Reordering:
            last = Pause(self._advanced.get(direction, -math.inf), math.inf, math.inf)
            pauses = [Pause(*(t - started for t in p)) for p in (*self._pauses[direction], last)]
            return Reordering(
                dict(self._waits[direction]), tuple(pauses), dict(self._waiting[direction])
            )

        def lasting(life: Life, until: float) -> Lasting:
            links = {i: tuple(time - started for time in own) for i, own in life.links.items()}
            return Lasting(life.began - started, until - started, links)

        return Multipath(
            connections=self.connections,
            fallbacks=tuple(f._replace(time=f.time - started) for f in self._fallbacks.values()),
            crossings={
                (link, socket.inet_ntoa(address)): time - started
                for (link, address), time in self._crossings.items()
            },
            reordering={direction: reordering(direction) for direction in DIRECTIONS},
            lasting=tuple(lasting(life, until) for life, until in self._lasting.items()),
            refused={link: time - started for link, time in self._refused.items()},
        )
