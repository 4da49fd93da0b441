"""Which subflows one connection should open, retire and close. No kernel here.

To close any subflow has the kernel send again all that the connection has under way. That is the
cure for a link that failed, and a waste otherwise. So a subflow whose link still works is only
retired: it delivers what it holds, and is dealt no more. If it cannot deliver that, it is closed
after all.

    from               to         when
    WORKING            OUTGROWN   its share has risen far                          `reinforce`
    WORKING, OUTGROWN  SPENT      its share is gone, or has fallen far             `rest`, `keep_to`
    SPENT              RETIRED    a mainstay has a subflow to take over            `keep_to`
    all but RETIRED    LOST       its link has failed                              `lose`
    SPENT, RETIRED     LOST       no link carries the service, or too many retired `keep_to`
    LOST               closed     a mainstay has a subflow to take over            `keep_to`
"""

from __future__ import annotations

import enum
import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from ..packets import Key
from ..queues.ceilings import HANDOVER_SECONDS
from .wanted import Wanted

_HANDSHAKE_SECONDS = 1.0  # besides its two round trips, after which another is tried
_MOST_DOUBLINGS = 5  # of that wait, for a server that refuses every subflow
_MOST_ON_A_LINK = 3  # together they widen their windows fast enough without another
_JOINING_SECONDS = 0.04  # besides a round trip, from its opening until both ends may send on it
_MOST_RETIRED = 12  # the kernel looks at each one for every piece of data


class State(enum.Enum):
    WORKING = "it carries its link's share"
    OUTGROWN = "its share has risen far, so it works on beside a new one"
    SPENT = "its share is gone or has fallen far, so it is retired once it has a successor"
    RETIRED = "it is a backup, which the kernel uses only if no other is left"
    LOST = "it is of no use, so it is closed once it has a successor"


_IN_USE = (State.WORKING, State.OUTGROWN)


@dataclass
class _Subflow:
    port: int | None  # None until the flow table has placed a first subflow
    usable: float  # from when
    state: State = State.WORKING
    drained_by: float = math.inf  # when a retired one must hold nothing more


class Closing(NamedTuple):
    """Of one connection."""

    lost: list[Key]
    staying: list[Key]  # in use


@dataclass
class Orders:
    """For each end: subflows, as seen going up."""

    retire: list[Key] = field(default_factory=list)
    cut_off: list[Key] = field(default_factory=list)  # the gateway is to drop their packets
    restore: list[Key] = field(default_factory=list)  # and to let them pass again
    close: list[Closing] = field(default_factory=list)
    close_if_holding: list[Key] = field(default_factory=list)  # data, at that end


class Connection:
    """Subflows are known by their keys as seen going up, and links by their ports."""

    def __init__(self, first: Key) -> None:
        self.first = first
        self.ready = False  # for further subflows
        self._subflows = {first: _Subflow(None, -math.inf)}
        self._first_has_left = False  # whether it was retired or closed
        self._cut_off: set[Key] = set()
        self._tries: dict[int, tuple[int, float]] = {}  # by port: how many, and the next

    def opened(self, subflow: Key, port: int, round_trip: float, now: float) -> None:
        self._subflows[subflow] = _Subflow(port, now + round_trip + _JOINING_SECONDS)
        self._tries.pop(port, None)

    def closed(self, subflow: Key) -> None:
        self._subflows.pop(subflow, None)

    def ended(self, orders: Orders) -> None:
        """A new connection may get the TCP port of its first subflow, which may be cut off."""
        if self._first_has_left:
            orders.restore.append(self.first)

    def first_is_on(self, port: int) -> None:
        """It is placed as any flow is, and so is moved when its link leaves the plan."""
        if first := self._subflows.get(self.first):
            if first.port not in (None, port) and first.state in _IN_USE:
                first.state = State.SPENT
            first.port = port

    def lose(self, ports: set[int], now: float) -> None:
        """These links have failed or choked, or are back from a failure. A subflow that has
        been out has backed off, so even then a new one is at its rate far sooner."""
        for subflow in self._on(ports, *_IN_USE, State.SPENT):
            subflow.state = State.LOST
        for subflow in self._on(ports, State.RETIRED):
            subflow.drained_by = now

    def reinforce(self, ports: set[int]) -> None:
        for port in ports:
            in_use = self._on([port], *_IN_USE)
            for subflow in in_use if len(in_use) < _MOST_ON_A_LINK else ():
                subflow.state = State.OUTGROWN

    def rest(self, ports: set[int], now: float) -> None:
        """Replace those that are there, but not at once: a new one would widen its window under
        the old ceiling."""
        for subflow in self._on(ports, *_IN_USE):
            subflow.state = State.SPENT
        self._tries |= dict.fromkeys(ports, (0, now + HANDOVER_SECONDS))

    def to_open(self, wanted: dict[int, Wanted], now: float) -> list[int]:
        """The links to try now. It notes each try."""
        self._tries = {port: tries for port, tries in self._tries.items() if port in wanted}
        found = []
        for port in sorted(wanted) if self.ready else ():
            tries, due = self._tries.get(port, (0, now))
            if now >= due and not self._on([port], State.WORKING):
                patience = _HANDSHAKE_SECONDS + 2 * wanted[port].round_trip
                self._tries[port] = tries + 1, now + patience * 2 ** min(tries, _MOST_DOUBLINGS)
                found.append(port)
        return found

    def keep_to(self, wanted: dict[int, Wanted], orders: Orders, now: float) -> None:
        """Adds what is to be done now to `orders`."""
        self._mark_the_unwanted(wanted)
        if self._has_a_successor(wanted, now):
            self._hand_over(wanted, orders, now)
        # The first never waits on a wrong link, since the flow table moves it.
        for key in self._keys(State.LOST):
            if key != self.first and self._subflows[key].port not in wanted:
                self._cut(key, orders)

    def _mark_the_unwanted(self, wanted: dict[int, Wanted]) -> None:
        # With no link to carry it, the kernel would turn to its backups.
        stranded = not any(link.mainstay for link in wanted.values())
        for subflow in self._subflows.values():
            if subflow.port and subflow.port not in wanted and subflow.state in _IN_USE:
                subflow.state = State.SPENT
            if stranded and subflow.state in (State.SPENT, State.RETIRED):
                subflow.state = State.LOST
        retired = self._keys(State.RETIRED)
        for key in retired[: max(len(retired) - _MOST_RETIRED, 0)]:
            self._subflows[key].state = State.LOST

    def _has_a_successor(self, wanted: dict[int, Wanted], now: float) -> bool:
        mainstays = [port for port, link in wanted.items() if link.mainstay]
        return any(subflow.usable <= now for subflow in self._on(mainstays, *_IN_USE))

    def _hand_over(self, wanted: dict[int, Wanted], orders: Orders, now: float) -> None:
        if lost := self._keys(State.LOST):
            # What is sent again is dealt out 64 kB at a time, which a thin share must not get.
            thin = [port for port, link in wanted.items() if not link.mainstay]
            for subflow in self._on(thin, *_IN_USE):
                subflow.state = State.SPENT
        for key, subflow in self._subflows.items():
            if subflow.state is State.SPENT:
                subflow.state, subflow.drained_by = State.RETIRED, now + HANDOVER_SECONDS
                orders.retire.append(key)
            elif subflow.state is State.RETIRED and now >= subflow.drained_by:
                subflow.drained_by = math.inf
                orders.close_if_holding.append(key)
        self._first_has_left |= self.first in (*lost, *self._keys(State.RETIRED))
        if lost:
            orders.close.append(Closing(lost, self._keys(*_IN_USE)))
        for key in lost:
            self._cut(key, orders)
            self.closed(key)

    def _cut(self, key: Key, orders: Orders) -> None:
        if key not in self._cut_off:
            self._cut_off.add(key)
            orders.cut_off.append(key)

    def _keys(self, *states: State) -> list[Key]:
        """The oldest first."""
        return [key for key, subflow in self._subflows.items() if subflow.state in states]

    def _on(self, ports: Iterable[int], *states: State) -> list[_Subflow]:
        chosen = set(ports)
        return [s for s in self._subflows.values() if s.port in chosen and s.state in states]
