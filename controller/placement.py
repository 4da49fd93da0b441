"""Which link each flow of a service takes. No OpenFlow here."""

from __future__ import annotations

from collections import Counter, deque
from dataclasses import dataclass, field

from .packets import TCP, Key
from .rules import DIRECTIONS, Service

_WINDOW_SECONDS = 1.2  # over which a flow's rate is measured
_YOUNG_SECONDS = 0.2  # until which it is guessed
_REST_SECONDS = 1.0  # between two moves of one flow
_TRIGGER, _GOAL = 0.025, 0.01  # a link's error, as a part of the service's demand
_CANDIDATES = 40
_BUSY_BYTES = 3000  # expected between two polls, for their absence to mean something
_TCP_PATIENCE = 6  # polls for which one link must stay worst: TCP's rates swing by themselves


@dataclass(eq=False)
class Flow:
    key: Key  # as seen going up
    direction: str
    born: float
    port: int | None = None  # None is shed
    moved: float = -_REST_SECONDS
    installed: float = 0
    rules: set[str] = field(default_factory=set)  # the directions that have a rule
    counted: dict[str, deque[tuple[float, int]]] = field(default_factory=dict)

    def count(self, direction: str, now: float, total_bytes: int) -> None:
        """Take in a rule's byte counter. It outlives a move, though the rule's age does not."""
        history = self.counted.get(direction)
        if not history or total_bytes < history[-1][1]:
            history = self.counted[direction] = deque([(self.installed, 0)])
        history.append((now, total_bytes))
        while now - history[1][0] >= _WINDOW_SECONDS:
            history.popleft()

    def kbit(self, direction: str) -> float | None:
        history = self.counted.get(direction)
        if not history or (span := history[-1][0] - history[0][0]) < _YOUNG_SECONDS:
            return None
        sent = history[-1][1] - history[0][1]
        # A long flow that falls silent has ended. A short one counts for the whole window, so that
        # a series of short flows takes the links in turn.
        busy = sent / span * (history[-1][0] - history[-2][0]) > _BUSY_BYTES
        if busy and history[0][1] > 0 and history[-1][1] == history[-2][1]:
            while len(history) > 2:
                history.popleft()
            return 0
        return sent / span / 125


def apportion(weights: dict[int, int], total: int) -> dict[int, int]:
    """Whole parts of `total` by weight, the largest remainders rounded up."""
    whole = sum(weights.values())
    parts = {port: weight * total // whole for port, weight in weights.items()}
    by_remainder = sorted(weights, key=lambda port: -(weights[port] * total % whole))
    for port in by_remainder[: total - sum(parts.values())]:
        parts[port] += 1
    return parts


class Placement:
    def __init__(self, service: Service, usable: set[int]) -> None:
        self.service, self.usable = service, usable
        self.flows: dict[Key, Flow] = {}
        self._suspects: deque[int | None] = deque(maxlen=_TCP_PATIENCE)

    def shares(self, direction: str) -> dict[int, int]:
        """The planned flows by port. Those of dead links go to the largest live one."""
        demand = self.service.demands.get(direction)
        if demand and not demand.flows:
            # Planned as stopped: carry what it sends until the plan catches up with its start.
            return self._rescued({0: 1})
        return self._rescued(demand.shares if demand else {})

    def limits(self, direction: str) -> dict[int, int]:
        """The kbit/s that it may send on each port; they follow the flows of dead links."""
        limit = self.service.limits.get(direction)
        return {**limit.ports, **self._rescued(limit.ports)} if limit else {}

    def _rescued(self, planned: dict[int, int]) -> dict[int, int]:
        shares = {port: n for port, n in planned.items() if port in self.usable}
        refuge = next((port for port in self.service.ports if port in self.usable), None)
        if refuge is not None and (stranded := sum(planned.values()) - sum(shares.values())):
            shares[refuge] = shares.get(refuge, 0) + stranded
        return shares

    def add(self, key: Key, opened_from: str, now: float) -> Flow:
        """Place a new flow on the link that is furthest below its share."""
        demands = self.service.demands
        flow = Flow(key, opened_from if opened_from in demands else next(iter(demands)), now)
        self.flows[key] = flow
        if self.service.by_rate:
            flow.port = _Loads(self).best_port(flow)
        else:
            peers = self._flows_going(flow.direction)
            flow.port = _neediest(self._quotas(flow.direction, len(peers)), peers)
        return flow

    def settle(self, now: float) -> list[Flow]:
        """Move as few flows as the shares and the live links require; returns those moved."""
        before = {flow: flow.port for flow in self.flows.values()}
        if self.service.by_rate:
            self._settle_rates(now)
        else:
            for direction in self.service.demands:
                self._settle_counts(direction)
        moved = [flow for flow, port in before.items() if flow.port != port]
        for flow in moved:
            flow.moved = now
        return moved

    def _flows_going(self, direction: str) -> list[Flow]:
        return [flow for flow in self.flows.values() if flow.direction == direction]

    def _quotas(self, direction: str, flows: int) -> dict[int, int]:
        shares = self.shares(direction)
        planned = sum(shares.values())
        shedding = planned < self.service.demands[direction].flows
        return shares if shedding or not 0 < planned < flows else apportion(shares, flows)

    def _settle_rates(self, now: float) -> None:
        loads = _Loads(self)
        loads.place_strays()
        self._suspects.append(suspect := loads.furthest_over())
        elastic = any(flow.key.protocol == TCP for flow in self.flows.values())
        if suspect and (not elastic or self._suspects.count(suspect) == _TCP_PATIENCE):
            loads.balance(now)
            self._suspects.clear()

    def _settle_counts(self, direction: str) -> None:
        flows = self._flows_going(direction)
        quotas = self._quotas(direction, len(flows))
        kept: Counter[int | None] = Counter()
        displaced = []
        for flow in flows:
            kept[flow.port] += 1
            if flow.port is None or kept[flow.port] > quotas.get(flow.port, 0):
                displaced.append(flow)
        displaced.sort(key=lambda flow: flow.port is None)  # the shed stay shed, if any must
        for flow in displaced:
            flow.port = None
        for flow in displaced:
            flow.port = _neediest(quotas, flows)


def _neediest(quotas: dict[int, int], flows: list[Flow]) -> int | None:
    taken = Counter(flow.port for flow in flows)
    room = [port for port in quotas if taken[port] < quotas[port]]
    return min(room, key=lambda port: (taken[port] + 0.5) / quotas[port], default=None)


class _Loads:
    """How far each link is above its share, by measured rate, as a part of the demand."""

    def __init__(self, placement: Placement) -> None:
        service, self.flows = placement.service, list(placement.flows.values())
        shares = {d: s for d in DIRECTIONS if (s := placement.shares(d))}
        self.ports = sorted({port for by_port in shares.values() for port in by_port})
        self.size: dict[Flow, list[float]] = {flow: [] for flow in self.flows}
        self.excess: dict[int | None, list[float]] = {port: [] for port in self.ports}
        for direction, by_port in shares.items():
            demand = service.demands[direction]
            rates = {flow: flow.kbit(direction) for flow in self.flows}
            busy = [rate for rate in rates.values() if rate]
            guess = sum(busy) / len(busy) if busy else demand.kbit / max(demand.flows, 1)
            for flow, rate in rates.items():
                self.size[flow].append((guess if rate is None else rate) / demand.kbit)
            total = sum(size[-1] for size in self.size.values())
            for port in self.ports:
                load = sum(self.size[flow][-1] for flow in self.flows if flow.port == port)
                self.excess[port].append(
                    load - total * by_port.get(port, 0) / sum(by_port.values())
                )

    def best_port(self, flow: Flow) -> int | None:
        def overshoot(port: int) -> float:
            return sum(e * s for e, s in zip(self.excess[port], self.size[flow], strict=True))

        return min(self.ports, key=overshoot, default=None)

    def place_strays(self) -> None:
        for flow in sorted(self.flows, key=lambda flow: -sum(self.size[flow])):
            if flow.port not in self.ports:
                self._move(flow, self.best_port(flow))

    def furthest_over(self) -> int | None:
        """The port most above its share, if any is far enough off to act on."""
        if self._worst() < _TRIGGER:
            return None
        return max(self.ports, key=lambda port: max(self.excess[port]))

    def balance(self, now: float) -> None:
        rested = [f for f in self.flows if now - f.moved >= _REST_SECONDS and f.kbit(f.direction)]
        rested = sorted(rested, key=lambda flow: -sum(self.size[flow]))[:_CANDIDATES]
        while self._worst() > _GOAL:
            moves = [(f, port, None) for f in rested for port in self.ports if port != f.port]
            swaps = [
                (f, g.port, g) for f in rested for g in rested if (f.port or 0) < (g.port or 0)
            ]
            # A swap disturbs two flows, so it has to gain twice as much.
            best = max(
                [*moves, *swaps], key=lambda m: self._gain(*m) / (2 if m[2] else 1), default=None
            )
            error = sum(e * e for excess in self.excess.values() for e in excess)
            if best is None or self._gain(*best) < max(error / 20, _GOAL**2):
                return
            flow, port, other = best
            if other:
                self._move(other, flow.port)
                rested.remove(other)
            self._move(flow, port)
            rested.remove(flow)

    def _worst(self) -> float:
        return max((abs(e) for excess in self.excess.values() for e in excess), default=0)

    def _gain(self, flow: Flow, port: int | None, other: Flow | None) -> float:
        """How much the sum of squared errors falls if `flow` goes to `port`, and `other` back."""
        gain = 0.0
        for n, size in enumerate(self.size[flow]):
            net = size - (self.size[other][n] if other else 0)
            gain += 2 * net * (self.excess[flow.port][n] - self.excess[port][n] - net)
        return gain

    def _move(self, flow: Flow, port: int | None) -> None:
        for place, sign in ((flow.port, -1), (port, 1)):
            if place in self.excess:
                self.excess[place] = [
                    e + sign * s for e, s in zip(self.excess[place], self.size[flow], strict=True)
                ]
        flow.port = port
