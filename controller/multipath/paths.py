"""The path manager of one service: it has its connections open and close their subflows.

The gateway decides, by the near host's events. Only that host dials. But both must close a subflow,
since a dead link would not bring the other the news. A link is known by its switch port, and an end
by the direction in which it sends: the near one is "up".
"""

from __future__ import annotations

import functools
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field

from ..openflow.bridge import Bridge
from ..openflow.flow_table import FlowTable
from ..packets import Key
from ..rules import Link, Service
from .connection import Connection
from .host import Event, Happened, Host
from .swings import Swings


@dataclass
class _Orders:
    """For each end: subflows, as seen going up."""

    cut_off: list[Key] = field(default_factory=list)
    close: list[Key] = field(default_factory=list)
    restore: list[Key] = field(default_factory=list)


class Paths:
    """`hosts` and `bridges` are by the direction in which they send."""

    def __init__(
        self,
        service: Service,
        hosts: dict[str, Host],
        bridges: dict[str, Bridge],
        table: FlowTable,
    ) -> None:
        assert service.multipath
        self._service, self._addresses = service, service.multipath.addresses
        self._hosts, self._bridges, self._table = hosts, bridges, table
        self._connections: dict[int, Connection] = {}  # by the near host's token
        self._wanted: dict[int, float] = {}  # each link's round trip, by port
        self._live: set[int] = set()  # at the last `follow`
        self._passing: set[int] = set()  # the links to which its packets may still go
        self._swings = Swings()

    def follow(self, service: Service, links: tuple[Link, ...], live: set[int], now: float) -> None:
        carrying = self._table.ports_of(service)
        # Unlike whole flows, no part stays on a suspect link while a live one has a share: what
        # was lost there would hold up all the rest.
        wanted = (carrying & live) or carrying
        self._wanted = {link.port: 2 * link.delay for link in links if link.port in wanted}
        self._passing = (wanted | live) if wanted else set()
        # A link that was silent may have been its only one, and so have kept its subflows.
        revived, self._live = live - self._live, live
        planned = sum((Counter(d.shares) for d in service.demands.values()), Counter[int]())
        swung = self._swings.follow({port: planned[port] for port in wanted if planned[port]})
        for connection in self._connections.values():
            connection.keep_to(wanted - revived)
            connection.reinforce(swung.up)
            connection.rest(swung.down if len(wanted) > 1 else set(), now)

    def keep_up(self, now: float) -> Callable[[], None] | None:
        """Returns what the far end is to do, once a probe has brought it the news."""
        orders = _Orders()
        for end, host in self._hosts.items():
            for event in host.events():  # the far host must read its own, to close subflows
                if end == "up":
                    self._note(event, orders)
        for token, connection in self._connections.items():
            self._look_after(token, connection, orders, now)
        self._carry_out(orders, "up")
        return functools.partial(self._carry_out, orders, "down") if orders != _Orders() else None

    def _note(self, event: Event, orders: _Orders) -> None:
        what, token, subflow = event
        if what is Happened.CREATED and subflow and subflow.destination == self._service.address:
            self._connections[token] = Connection(subflow)
        if not (connection := self._connections.get(token)):
            return
        ports = {address: port for port, address in self._addresses.items()}
        if what is Happened.CLOSED:
            del self._connections[token]
            if connection.first in connection.cut_off:  # a new connection may get its TCP port
                orders.restore.append(connection.first)
        elif what is Happened.ESTABLISHED:
            connection.ready = True
        elif what is Happened.SUBFLOW_OPENED and subflow and subflow.source in ports:
            connection.opened(subflow, ports[subflow.source])
        elif what is Happened.SUBFLOW_CLOSED and subflow:
            connection.closed(subflow)

    def _look_after(self, token: int, connection: Connection, orders: _Orders, now: float) -> None:
        if port := self._table.port_of(connection.first):
            connection.first_is_on(port)
        connection.keep_to(set(self._wanted))
        for port in connection.to_open(self._wanted, now):
            self._hosts["up"].open(token, connection.first, self._addresses[port], port)
        orders.cut_off += connection.to_cut_off(self._passing)
        for subflow in connection.to_close():
            connection.closed(subflow)
            orders.close.append(subflow)

    def _carry_out(self, orders: _Orders, end: str) -> None:
        if bridge := self._bridges.get(end):
            for subflow in orders.cut_off:
                bridge.cut_off(subflow)
            for subflow in orders.restore:
                bridge.restore(subflow)
        if host := self._hosts.get(end):
            for subflow in orders.close:
                host.close(subflow if end == "up" else subflow.reversed())
