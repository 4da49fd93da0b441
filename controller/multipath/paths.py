"""The path manager of one service: it has its connections open, retire and close their subflows.

The gateway decides, by the near host's events. Only that host dials. But both must retire or close
a subflow, since a dead link would not bring the other the news. A link is known by its switch port,
and an end by the direction in which it sends: the near one is "up".
"""

from __future__ import annotations

import functools
from collections import Counter
from collections.abc import Callable

from ..links.reports import BYTES_PER_KBIT
from ..openflow.bridge import Bridge
from ..openflow.flow_table import FlowTable
from ..packets import Key
from ..rules import Link, Service
from .connection import Closing, Connection, Orders
from .host import Event, Happened, Host
from .swings import Swings
from .wanted import Wanted, wanted_links

_CHOKED = 1 / 4  # of a share: its queue of a tenth of a second or two then takes over half of one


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
        self._service, self._multipath = service, service.multipath
        self._ports = {address: port for port, address in service.multipath.addresses.items()}
        self._hosts, self._bridges, self._table = hosts, bridges, table
        self._connections: dict[int, Connection] = {}  # by the near host's token
        self._links: tuple[Link, ...] = ()
        self._live: set[int] = set()
        self._kbit: dict[int, float] = {}  # of its shares at the last `follow`, by port
        self._swings = Swings()
        self._answers: list[tuple[float, bytes, int]] = []  # held: until when, a frame, its port

    def follow(self, service: Service, links: tuple[Link, ...], live: set[int], now: float) -> None:
        """To be called when the plan or a link's health has changed."""
        revived = live - self._live
        self._service, self._links, self._live = service, links, live
        wanted = self._wanted()
        # A silent link that is still wanted has no live one beside it, and so keeps its subflows.
        left_for_dead = {link.port for link in links} - live - wanted.keys()
        planned = sum((Counter(d.shares) for d in service.demands.values()), Counter[int]())
        shares = {port: planned[port] for port in wanted if planned[port]}
        swung = self._swings.follow(shares, {p for p, link in wanted.items() if link.mainstay})
        before, self._kbit = self._kbit, self._table.kbit_of(service)
        # With no other link, what is sent again would only wait in the same queue.
        choked = {port for port in self._choked(before) if wanted.keys() - {port}}
        for connection in self._connections.values():
            connection.lose(left_for_dead | revived | choked, now)
            connection.reinforce(swung.up)
            connection.rest(swung.down if len(wanted) > 1 else set(), now)

    def _choked(self, kbit: dict[int, float]) -> set[int]:
        """The links that have become far slower than the shares that they had. What waits for one
        would hold up the rest for longer than it takes to send it again."""
        busiest = max(self._service.demands, key=lambda way: self._service.demands[way].kbit)
        rooms = {link.port: link.room[busiest] for link in self._links}
        return {port for port, share in kbit.items() if rooms[port] < share * _CHOKED}

    def answered(self, subflow: Key, frame: bytes, now: float) -> None:
        """The far host has answered a subflow's handshake, and its bridge has handed us that."""
        if subflow.destination == self._service.address and subflow.source in self._ports:
            port = self._ports[subflow.source]
            link = self._wanted().get(port)
            self._answers.append((now + (link.hold if link else 0), frame, port))
            self._let_answers_go(now)

    def keep_up(self, now: float) -> Callable[[], None] | None:
        """Returns what the far end is to do, once a probe has brought it the news."""
        self._let_answers_go(now)
        orders = Orders()
        for end, host in self._hosts.items():
            for event in host.events():  # the far host must read its own, to know its subflows
                if end == "up":
                    self._note(event, orders, now)
        wanted = self._wanted()
        for token, connection in self._connections.items():
            if port := self._table.port_of(connection.first):
                connection.first_is_on(port)
            connection.keep_to(wanted, orders, now)
            for port in connection.to_open(wanted, now):
                source = self._multipath.addresses[port]
                self._hosts["up"].open(token, connection.first, source, port)
        self._carry_out(orders, "up")
        return functools.partial(self._carry_out, orders, "down") if orders != Orders() else None

    def _wanted(self) -> dict[int, Wanted]:
        packets_a_kbit = BYTES_PER_KBIT / self._multipath.packet / max(len(self._connections), 1)
        shares = self._table.kbit_of(self._service)
        packets = {port: kbit * packets_a_kbit for port, kbit in shares.items()}
        return wanted_links(packets, self._links, self._live)

    def _let_answers_go(self, now: float) -> None:
        for until, frame, port in self._answers:
            if until <= now and (bridge := self._bridges.get("down")):
                bridge.send(frame, port)
        self._answers = [answer for answer in self._answers if answer[0] > now]

    def _note(self, event: Event, orders: Orders, now: float) -> None:
        what, token, subflow = event
        if what is Happened.CREATED and subflow and subflow.destination == self._service.address:
            self._connections[token] = Connection(subflow)
            self._table.set_ended(subflow, ended=False)
        if not (connection := self._connections.get(token)):
            return
        if what is Happened.CLOSED:
            self._connections.pop(token).ended(orders)
            self._table.set_ended(connection.first, ended=True)
        elif what is Happened.ESTABLISHED:
            connection.ready = True
        elif what is Happened.SUBFLOW_OPENED and subflow and subflow.source in self._ports:
            link = next(link for link in self._links if link.port == self._ports[subflow.source])
            connection.opened(subflow, link.port, 2 * link.delay, now)
        elif what is Happened.SUBFLOW_CLOSED and subflow:
            connection.closed(subflow)

    def _carry_out(self, orders: Orders, end: str) -> None:
        host, bridge = self._hosts.get(end), self._bridges.get(end)
        stuck = host.holding(orders.close_if_holding) if host else []
        if bridge:
            # The kernel closes gently: it would go on to send all that a subflow holds.
            for subflow in (*orders.cut_off, *stuck):
                bridge.cut_off(subflow)
            for subflow in orders.restore:
                bridge.restore(subflow)
        if host:
            for subflow in orders.retire:
                host.set_backup(subflow, backup=True)
            for closing in orders.close:
                self._close(closing, host, end)
            for subflow in stuck:
                host.close(subflow)

    def _close(self, closing: Closing, host: Host, end: str) -> None:
        """Each closing has the kernel send a copy of all that is under way, and one copy is enough.
        So the subflows that stay are made backups while all but the last are closed. The kernel
        then deals those copies to the last, which is cut off, and they go with it.

        The other host is told of a backup too, and would keep off it for good if it missed the
        news that it is none any more. So this is done only if that host has nothing to send.
        """
        *earlier, last = closing.lost
        sends_alone = self._service.demands.keys() == {end}
        sheltered = closing.staying if earlier and sends_alone else []
        for subflow in sheltered:
            host.set_backup(subflow, backup=True)
        for subflow in earlier:
            host.close(subflow)
        for subflow in sheltered:
            host.set_backup(subflow, backup=False)
        host.close(last)
