"""The datagrams of users' programs that reached their host, but no socket.

A host counts them, and says which of its ports are open and which overflow. Generated traffic has
its receivers' own totals.
"""

import math
import socket
import time
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ...boundary.packets import Packets


@dataclass(frozen=True)
class _Refusal:
    start: float  # in seconds since 1970
    end: float
    datagrams: int
    sound_ports: list[int]  # were open, and dropped nothing


class Refusals:
    """Of one host. `ways` are the programs that it receives, each a service and a direction."""

    def __init__(self, folder: Path, ways: list[tuple[int, int]]) -> None:
        self._folder, self._ways = folder, ways  # the host's /proc/net
        self._time, self._refused = time.time(), self._count()
        self._drops: dict[int, int] = {}
        self._found: list[_Refusal] = []

    def look(self) -> None:
        refused, now = self._count(), time.time()
        if refused > self._refused:
            drops = self._drops_by_port()
            sound = [port for port, count in drops.items() if count == self._drops.get(port, 0)]
            self._found.append(_Refusal(self._time, now, refused - self._refused, sound))
            self._drops = drops
        self._time, self._refused = now, refused

    def mark(self, rows: Packets, weights: NDArray[np.int64]) -> None:
        """As many as were counted, of those that came for any other port than a sound one."""
        for j, down in self._ways if self._found else ():
            its_own = (rows["service"] == j) & (rows["direction"] == down)
            own = np.flatnonzero(its_own & (rows["protocol"] == socket.IPPROTO_UDP))
            own = own[np.argsort(rows["arrived"][own])]
            near, far = np.divmod(rows["flow"][own], 2**16)
            times, ports = rows["arrived"][own], near if down else far
            for each in self._found:
                then = slice(*np.searchsorted(times, (each.start, each.end)))
                suspects = own[then][~np.isin(ports[then], each.sound_ports)]
                count = math.ceil(each.datagrams / weights[j])
                # One may have come between the reading of the count and that of the clock.
                rows["refused"][suspects[: count + (len(suspects) == count + 1)]] = True

    def _count(self) -> int:
        lines = (self._folder / "snmp").read_text().splitlines()
        names, values = (line.split() for line in lines if line.startswith("Udp:"))
        return sum(int(values[names.index(name)]) for name in ("NoPorts", "InErrors"))

    def _drops_by_port(self) -> dict[int, int]:
        tables = (self._folder / name for name in ("udp", "udp6"))
        lines = (line for t in tables if t.exists() for line in t.read_text().splitlines()[1:])
        drops: Counter[int] = Counter()  # several sockets may share a port
        for _, address, *_, dropped in map(str.split, lines):
            drops[int(address[-4:], 16)] += int(dropped)
        return drops
