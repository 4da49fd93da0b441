"""Which subflows one connection should open, and which it should close. No kernel here.

A subflow works until its link leaves the plan, fails, or has its share fall far. It is then
*spent*, and waits until the connection has another. Then it is *cut off*, so that the gateway drops
its packets, and closed. One whose share has risen far is *outgrown*: it works on beside a new one.
"""

from __future__ import annotations

import math

from ..packets import Key

_HANDSHAKE_SECONDS = 1.0  # besides its two round trips, after which another is tried
_MOST_DOUBLINGS = 5  # of that wait, for a server that refuses every subflow
_MOST_ON_A_LINK = 3  # together they widen their windows fast enough without another


class Connection:
    """Subflows are known by their keys as seen going up, and links by their ports."""

    def __init__(self, first: Key) -> None:
        self.first = first
        self.ready = False  # for further subflows
        self.links: dict[Key, int | None] = {first: None}  # until the flow table has placed it
        self.cut_off: set[Key] = set()  # whose packets the gateway drops
        # Those that are to be closed. One that has been out has backed off, so even on a link that
        # is back, a new one is at its rate far sooner.
        self._spent: set[Key] = set()
        self._outgrown: set[Key] = set()  # whose link is to get another beside them
        self._tries: dict[int, tuple[int, float]] = {}  # by port: how many, and the last

    def opened(self, subflow: Key, port: int) -> None:
        self.links[subflow] = port
        self._tries.pop(port, None)

    def closed(self, subflow: Key) -> None:
        self.links.pop(subflow, None)
        self._spent.discard(subflow)
        self._outgrown.discard(subflow)

    def first_is_on(self, port: int) -> None:
        """It is placed as any flow is, and so is moved when its link fails."""
        if self.first in self.links:
            if self.links[self.first] not in (None, port):
                self._spent.add(self.first)
            self.links[self.first] = port

    def keep_to(self, wanted: set[int]) -> None:
        self._spent |= {each for each, port in self.links.items() if port and port not in wanted}
        self._tries = {port: tries for port, tries in self._tries.items() if port in wanted}

    def reinforce(self, ports: set[int]) -> None:
        """Those that are there stay: to close one has all that is under way sent again."""
        for port in ports:
            working = {each for each, own in self.links.items() if own == port} - self._spent
            if len(working) < _MOST_ON_A_LINK:
                self._outgrown |= working

    def rest(self, ports: set[int], now: float) -> None:
        """Replace those that are there, after as long as a failed handshake waits. A new one would
        otherwise widen its window under the old ceiling, which stays that long."""
        self._spent |= {each for each, port in self.links.items() if port in ports}
        self._tries |= dict.fromkeys(ports, (1, now))

    def to_open(self, round_trips: dict[int, float], now: float) -> list[int]:
        """Of the wanted links, each with its round trip: those to try now. It notes each try."""
        fresh = self.links.keys() - self._spent - self._outgrown
        missing = round_trips.keys() - {self.links[each] for each in fresh}
        found = []
        for port in sorted(missing) if self.ready else ():
            tries, last = self._tries.get(port, (0, -math.inf))
            patience = _HANDSHAKE_SECONDS + 2 * round_trips[port]
            if now >= last + patience * 2 ** min(tries - 1, _MOST_DOUBLINGS):
                self._tries[port] = tries + 1, now
                found.append(port)
        return found

    def to_close(self) -> list[Key]:
        """A connection without any subflow may end, so the last ones wait for a successor."""
        return sorted(self._spent) if self.links.keys() - self._spent else []

    def to_cut_off(self, passing: set[int]) -> list[Key]:
        """Those to cut off now, which it notes. The kernel closes a subflow gently: it would go on
        to send all that it holds, which the others are sending again.

        A spent one that still waits is cut off too, unless its link is among the `passing`. The
        first subflow never waits on a wrong link, since the flow table moves it.
        """
        waiting = self._spent - {self.first}
        stranded = {each for each in waiting if self.links[each] not in passing}
        found = stranded.union(self.to_close()) - self.cut_off
        self.cut_off |= found
        return sorted(found)
