"""Which link each flow of a service takes, in one direction. No OpenFlow here.

Equal flows are placed by count. A program's are placed by their bytes: lasting ones by `Loads`,
and a stream of short ones by the `Ledger`.
"""

from __future__ import annotations

from collections import Counter, deque

from ..packets import TCP, Key
from ..rules import IDLE_SECONDS, Demand, Service
from .flows import WINDOW_SECONDS, Flow
from .ledger import Ledger
from .loads import Loads

_TCP_PATIENCE = 6  # polls for which one link must stay worst: TCP's rates swing by themselves
_MANY_NEW_FLOWS = 10  # within one window: so many split better by their bytes than by guessed rates
_MOST_FORMER = 10_000  # flows that are remembered past a stop: more than any service declares


def apportion(weights: dict[int, int], total: int) -> dict[int, int]:
    """Whole parts of `total` by weight, the largest remainders rounded up."""
    whole = sum(weights.values())
    parts = {port: weight * total // whole for port, weight in weights.items()}
    by_remainder = sorted(weights, key=lambda port: -(weights[port] * total % whole))
    for port in by_remainder[: total - sum(parts.values())]:
        parts[port] += 1
    return parts


def rescued(planned: dict[int, int], service: Service, usable: set[int]) -> dict[int, int]:
    """Amounts by port, with those of dead links on the service's first live one."""
    amounts = {port: n for port, n in planned.items() if port in usable}
    refuge = next((port for port in service.ports if port in usable), None)
    if refuge is not None and (stranded := sum(planned.values()) - sum(amounts.values())):
        amounts[refuge] = amounts.get(refuge, 0) + stranded
    return amounts


class Placement:
    def __init__(self, service: Service, direction: str, usable: set[int]) -> None:
        self.service, self.direction, self.usable = service, direction, usable
        self.flows: dict[Key, Flow] = {}
        self._former: dict[Key, float] = {}  # when those from before a stop were born
        self.ledger = Ledger(self.demand)
        self._young: deque[Flow] = deque()
        self._lasted: deque[bool] = deque(maxlen=2 * _MANY_NEW_FLOWS)
        self._lasting: list[Flow] = []
        self._suspects: deque[int | None] = deque(maxlen=_TCP_PATIENCE)

    @property
    def demand(self) -> Demand:
        return self.service.demands[self.direction]

    def shares(self) -> dict[int, int]:
        """The planned flows by port."""
        # Planned as stopped: carry what it sends until the plan catches up with its start.
        planned = self.demand.shares if self.demand.flows else {0: 1}
        return rescued(planned, self.service, self.usable)

    def knows(self, key: Key) -> bool:
        return key in self.flows or key in self._former

    def forget(self) -> list[Flow]:
        """The service has stopped. Returns its flows, whose places are now free."""
        flows = list(self.flows.values())
        self.flows.clear()
        former = [*self._former.items(), *((flow.key, flow.born) for flow in flows)]
        self._former = dict(former[-_MOST_FORMER:])
        return flows

    def add(self, key: Key, now: float) -> Flow:
        """Place a new flow on the link that is furthest below its share."""
        flow = self.flows[key] = Flow(key, now)
        born_before_a_stop = self._former.pop(key, None)
        if not self.service.by_rate:
            if born_before_a_stop is not None:
                flow.born, flow.outlived = born_before_a_stop, True
            self._place_by_count(flow)
            return flow
        self._young.append(flow)
        if self._lasting and not self._streaming():
            flow.port = self._loads().best_port()
        else:
            self.ledger.follow(self.shares())
            self.ledger.deal(flow)
        return flow

    def settle(self, now: float) -> list[Flow]:
        """Move as few flows as the shares and the live links require; returns those moved."""
        before = {flow: flow.port for flow in self.flows.values()}
        if self.service.by_rate:
            self._settle_rates(now)
        else:
            self._settle_counts()
        moved = [flow for flow, port in before.items() if flow.port != port]
        for flow in moved:
            flow.moved = now
        return moved

    def _streaming(self) -> bool:
        """Whether the new flows are a stream of short ones, going by those before them."""
        return len(self._young) >= _MANY_NEW_FLOWS and 2 * sum(self._lasted) <= len(self._lasted)

    def _loads(self) -> Loads:
        young = () if self._streaming() else self._young
        unmetered = not self.service.limits
        return Loads([*self._lasting, *young], self.demand, self.shares(), borrows=unmetered)

    def _settle_rates(self, now: float) -> None:
        while self._young and now - self._young[0].born > WINDOW_SECONDS:
            self._lasted.append(self._young.popleft().lasting)
        # A flow that never got a rule has none to expire.
        for flow in [f for f in self.flows.values() if not f.rules]:
            if now - flow.born > self.service.idle:
                del self.flows[flow.key]
        # A sparse flow's rate, over a second, is noise.
        sparse = self.service.idle > IDLE_SECONDS
        self._lasting = [] if sparse else [flow for flow in self.flows.values() if flow.lasting]
        self.ledger.follow(shares := self.shares())
        self.ledger.settle(now)
        loads = self._loads()
        loads.place_strays()
        for flow in self.flows.values():
            if flow.port not in shares and (shares or flow.port):
                self.ledger.deal(flow)
        self._suspects.append(suspect := loads.furthest_over())
        elastic = any(flow.key.protocol == TCP for flow in self._lasting)
        if suspect and (not elastic or self._suspects.count(suspect) == _TCP_PATIENCE):
            loads.balance(now)
            self._suspects.clear()

    def _counted(self) -> list[Flow]:
        """The flows that take a place. Those that outlived a stop get only the places that are
        left, the youngest first: it may have begun just before the news of that stop came."""
        alive = [flow for flow in self.flows.values() if not flow.ended]
        fresh = [flow for flow in alive if not flow.outlived]
        outlived = [flow for flow in alive if flow.outlived]
        outlived.sort(key=lambda flow: -flow.born)
        return fresh + outlived[: max(self.demand.flows - len(fresh), 0)]

    def _quotas(self, flows: int) -> dict[int, int]:
        shares = self.shares()
        planned = sum(shares.values())
        return shares if self._shedding or not 0 < planned < flows else apportion(shares, flows)

    @property
    def _shedding(self) -> bool:
        return sum(self.shares().values()) < self.demand.flows

    def _port_without_a_place(self) -> int | None:
        return None if self._shedding else next(iter(self.shares()), None)

    def _place_by_count(self, flow: Flow) -> None:
        counted = self._counted()
        if flow in counted:
            flow.port = _neediest(self._quotas(len(counted)), Counter(f.port for f in counted))
        else:
            flow.port = self._port_without_a_place()

    def _settle_counts(self) -> None:
        counted = self._counted()
        for flow in set(self.flows.values()).difference(counted):
            if self._shedding or flow.port not in self.shares():
                flow.port = self._port_without_a_place()
        quotas = self._quotas(len(counted))
        taken: Counter[int | None] = Counter()
        displaced = []
        for flow in counted:
            if flow.port is None or taken[flow.port] >= quotas.get(flow.port, 0):
                displaced.append(flow)
            else:
                taken[flow.port] += 1
        displaced.sort(key=lambda flow: flow.port is None)  # the shed stay shed, if any must
        for flow in displaced:
            flow.port = _neediest(quotas, taken)
            taken[flow.port] += 1


def _neediest(quotas: dict[int, int], taken: Counter[int | None]) -> int | None:
    room = [port for port in quotas if taken[port] < quotas[port]]
    return min(room, key=lambda port: (taken[port] + 0.5) / quotas[port], default=None)
