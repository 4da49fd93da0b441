"""What the meters are set to from moment to moment, and what the switch has dropped."""

from __future__ import annotations

from collections import Counter, deque
from dataclasses import replace
from typing import Any

from ..placement.placement import rescued
from ..rules import Limit, Service
from .bridge import METERS_PER_SERVICE

_CONNECTION_KBIT = 6  # one way: a handshake, a request's headers, and the close
_MOMENTS = 20  # into which a second is cut
_STREAM_MOMENTS = 5  # of those: connections that open in fewer came all at once, and will last
_LEAP = 1.25  # by which the allowance grows, since a meter that is set anew fills up


class Connections:
    """A plan counts no handshakes, which a stream of short TCP connections is full of."""

    def __init__(self) -> None:
        self.allowed = 0  # a second
        self._opened: deque[float] = deque()

    def opened(self, now: float) -> bool:
        """True if the allowance grew."""
        self._opened.append(now)
        while now - self._opened[0] > 1:
            self._opened.popleft()
        stream = len({int(time * _MOMENTS) for time in self._opened}) >= _STREAM_MOMENTS
        if not stream or len(self._opened) <= self.allowed:
            return False
        self.allowed = int(len(self._opened) * _LEAP)
        return True


def limit_now(service: Service, limit: Limit, usable: set[int], connections: int) -> Limit:
    """A dead link's allowance follows its flows, and handshakes take what is spare."""
    ports = {**limit.ports, **rescued(limit.ports, service, usable)}
    extra = connections * _CONNECTION_KBIT
    return replace(
        limit,
        kbit=limit.kbit + extra,
        ports={port: kbit + min(extra, limit.spare.get(port, 0)) for port, kbit in ports.items()},
        buckets={**limit.buckets, **rescued(limit.buckets, service, usable)},
    )


class Drops:
    """Packets by (service number, direction, cause), since the start."""

    def __init__(self) -> None:
        self.totals: Counter[tuple[int, str, str]] = Counter()
        self._last: dict[object, int] = {}

    def read_meters(self, direction: str, meters: list[Any]) -> None:
        for meter in meters:
            service, link = divmod(meter.meter_id, METERS_PER_SERVICE)
            dropped = sum(band.packet_band_count for band in meter.band_stats)
            self._read((service, direction, "link_meter" if link else "meter"), link, dropped)

    def read_shed(self, direction: str, rules: list[Any]) -> None:
        for rule in rules:
            self._read((rule.cookie >> 2, direction, "shed"), 0, rule.packet_count)

    def _read(self, place: tuple[int, str, str], which: int, count: int) -> None:
        last = self._last.get((place, which), 0)
        self._last[place, which] = count
        if new := count - last if count >= last else count:  # a meter that is set starts from 0
            self.totals[place] += new
