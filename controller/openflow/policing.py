"""What the meters are set to from moment to moment."""

from __future__ import annotations

from collections import deque
from dataclasses import replace

from ..placement.placement import rescued
from ..rules import Limit, Service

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
