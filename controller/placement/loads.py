"""Balances a program's lasting flows by their measured rates."""

from __future__ import annotations

from ..rules import Demand
from .flows import Flow

_REST_SECONDS = 1.0  # between two moves of one flow, in which its rate is measured anew
_TRIGGER = 0.025  # a link's error, of the service's demand: just within the usual tolerance
_GOAL = 0.01  # well under that, so that the next move is not due at once
_CANDIDATES = 40  # the largest flows: every pair of them is weighed for a swap
_LEAST_GAIN = 0.05  # of the squared errors: a move that mends less is not worth its reordering


class Loads:
    """How far each link is above its share, as a part of the demand."""

    def __init__(
        self, flows: list[Flow], demand: Demand, shares: dict[int, int], *, borrows: bool
    ) -> None:
        rates = {flow: flow.kbit() for flow in flows}
        busy = [rate for rate in rates.values() if rate]
        guess = sum(busy) / len(busy) if busy else demand.kbit / max(demand.flows, 1)
        self.size = {
            f: (guess if rate is None else rate) / demand.kbit for f, rate in rates.items()
        }
        total = sum(self.size.values())
        self.ports = sorted(shares)
        self.excess: dict[int | None, float] = {
            port: sum(size for flow, size in self.size.items() if flow.port == port)
            - total * shares[port] / sum(shares.values())
            for port in self.ports
        }
        self._in_proportion = self.excess
        if borrows and total > 1:
            self._only_shortfalls(shares)

    def _only_shortfalls(self, shares: dict[int, int]) -> None:
        """A program that borrows takes what each link has spare. Only a link on which it is short
        of its share needs flows, from those on which it has more."""
        over = {
            port: sum(size for flow, size in self.size.items() if flow.port == port)
            - shares[port] / sum(shares.values())
            for port in self.ports
        }
        short = -sum(min(each, 0) for each in over.values())
        part = short / max(sum(max(each, 0) for each in over.values()), short, _GOAL)
        self.excess = {port: each * part if each > 0 else each for port, each in over.items()}

    def best_port(self) -> int | None:
        return min(self.ports, key=lambda p: (self.excess[p], self._in_proportion[p]), default=None)

    def place_strays(self) -> None:
        for flow in self._largest_first():
            if flow.port not in self.ports:
                self._move(flow, self.best_port())

    def furthest_over(self) -> int | None:
        """The port most above its share, if any is far enough off to act on."""
        if self._worst() < _TRIGGER:
            return None
        return max(self.ports, key=lambda port: self.excess[port])

    def balance(self, now: float) -> None:
        rested = [f for f in self._largest_first() if now - f.moved >= _REST_SECONDS and f.lasting]
        rested = rested[:_CANDIDATES]
        while self._worst() > _GOAL:
            moves = [(f, port, None) for f in rested for port in self.ports if port != f.port]
            swaps = [
                (f, g.port, g) for f in rested for g in rested if (f.port or 0) < (g.port or 0)
            ]
            # A swap disturbs two flows, so it has to gain twice as much.
            best = max(
                [*moves, *swaps], key=lambda m: self._gain(*m) / (2 if m[2] else 1), default=None
            )
            error = sum(excess**2 for excess in self.excess.values())
            if best is None or self._gain(*best) < max(error * _LEAST_GAIN, _GOAL**2):
                return
            flow, port, other = best
            if other:
                self._move(other, flow.port)
                rested.remove(other)
            self._move(flow, port)
            rested.remove(flow)

    def _largest_first(self) -> list[Flow]:
        return sorted(self.size, key=lambda flow: -self.size[flow])

    def _worst(self) -> float:
        return max(map(abs, self.excess.values()), default=0)

    def _gain(self, flow: Flow, port: int | None, other: Flow | None) -> float:
        """How much the sum of squared errors falls if `flow` goes to `port`, and `other` back."""
        net = self.size[flow] - (self.size[other] if other else 0)
        return 2 * net * (self.excess[flow.port] - self.excess[port] - net)

    def _move(self, flow: Flow, port: int | None) -> None:
        for place, sign in ((flow.port, -1), (port, 1)):
            if place in self.excess:
                self.excess[place] += sign * self.size[flow]
        flow.port = port
