"""One end's path manager, for one service: which subflows to open, and which to close.

It is told the links to use, and nothing of their shares. Only the end that dialled can open a
subflow. Both must close one, since a dead link would not bring the other the news.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from ..packets import TCP, Key
from ..rules import Service
from .host import Event, Happened, Host, Subflow

_HANDSHAKE_SECONDS = 1.0  # besides its two round trips, after which another is tried
_MOST_DOUBLINGS = 5  # of that wait, for a server that refuses every subflow


@dataclass
class _Connection:
    first: Subflow
    ready: bool = False  # for further subflows
    # The link of each subflow, by port. The first has none until the flow table has placed it.
    links: dict[Subflow, int | None] = field(default_factory=dict)
    spent: set[Subflow] = field(default_factory=set)  # that have been cut off, or moved
    tries: dict[int, tuple[int, float]] = field(default_factory=dict)  # by port: count and time

    @property
    def served(self) -> set[int | None]:
        return {port for subflow, port in self.links.items() if subflow not in self.spent}


class Paths:
    """`direction` is that in which this end sends. `placed` gives the port of an ordinary flow,
    which a connection's first subflow is."""

    def __init__(
        self,
        service: Service,
        direction: str,
        host: Host,
        placed: Callable[[Key], int | None],
        delays: dict[int, float],
    ) -> None:
        assert service.multipath
        self._address, self._own_addresses = service.address, service.multipath.addresses
        self._ports = {address: port for port, address in self._own_addresses.items()}
        self._near, self._host, self._placed, self._delays = direction == "up", host, placed, delays
        self._connections: dict[int, _Connection] = {}
        self._wanted: set[int] = set()
        self._now = 0.0

    def follow(self, wanted: set[int]) -> None:
        self._wanted = wanted
        self.keep_up(self._now)

    def keep_up(self, now: float) -> None:
        self._now = now
        for event in self._host.events():
            self._note(event)
        for token, connection in self._connections.items():
            self._find_the_spent(connection)
            if self._near and connection.ready:
                self._open_the_missing(token, connection)
            # A connection without any subflow may end, so the last waits for its successor.
            if connection.served - {None}:
                self._close_the_spent(token, connection)

    def _note(self, event: Event) -> None:
        what, token, subflow = event
        if what is Happened.CREATED and subflow and self._key(subflow).destination == self._address:
            self._connections[token] = _Connection(subflow, links={subflow: None})
        if not (connection := self._connections.get(token)):
            return
        if what is Happened.CLOSED:
            del self._connections[token]
        elif what is Happened.ESTABLISHED:
            connection.ready = True
        elif what is Happened.SUBFLOW_OPENED and subflow:
            if port := self._ports.get(self._key(subflow).source):
                connection.links[subflow] = port
                connection.tries.pop(port, None)
        elif what is Happened.SUBFLOW_CLOSED and subflow:
            connection.links.pop(subflow, None)
            connection.spent.discard(subflow)

    def _find_the_spent(self, connection: _Connection) -> None:
        """One that was cut off has backed off, so a new one is back at its rate far sooner."""
        first, links = connection.first, connection.links
        if first in links and (port := self._placed(self._key(first))):
            if links[first] not in (None, port):
                connection.spent.add(first)
            links[first] = port
        connection.spent |= {s for s, port in links.items() if port and port not in self._wanted}

    def _open_the_missing(self, token: int, connection: _Connection) -> None:
        connection.tries = {p: each for p, each in connection.tries.items() if p in self._wanted}
        for port in sorted(self._wanted - connection.served):
            tries, last = connection.tries.get(port, (0, -math.inf))
            patience = _HANDSHAKE_SECONDS + 4 * self._delays[port]
            if self._now - last >= patience * 2 ** min(tries - 1, _MOST_DOUBLINGS):
                connection.tries[port] = tries + 1, self._now
                subflow = connection.first._replace(here=(self._own_addresses[port], 0))
                self._host.open(token, subflow, port)

    def _close_the_spent(self, token: int, connection: _Connection) -> None:
        while connection.spent:
            self._host.close(token, subflow := connection.spent.pop())
            del connection.links[subflow]

    def _key(self, subflow: Subflow) -> Key:
        """As seen going up."""
        near, far = (subflow.here, subflow.there)[:: 1 if self._near else -1]
        return Key(TCP, near[0], far[0], near[1], far[1])
