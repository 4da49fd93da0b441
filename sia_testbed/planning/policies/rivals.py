"""The policies that gateways use today.

They get what SIA gets: exact rules per flow, the services' links and limits, news of dead links,
and with --adapt the same estimates.
"""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from ...description.gateway import Gateway
from ...model.network import FLOW_KINDS
from ...model.numbers import Ints
from ...model.problem import Problem
from .. import pairs

# From the links, the service, the kind and the units left: the next link, and the units for it.
# Where a rule would choose one link many times over, it says so at once.
_Rule = Callable[[list[int], int, int, int], tuple[int, int]]


@dataclass(frozen=True)
class Rival:
    name: str

    def allocate(self, gateway: Gateway, problem: Problem, *, shed: bool) -> Ints:
        problem = pairs.joined(gateway, problem)
        found = complete(
            self.name, gateway, problem, np.zeros(problem.shape, dtype=np.int64), problem.demand
        )
        return pairs.parted(gateway, found)


def complete(policy: str, gateway: Gateway, problem: Problem, placed: Ints, waiting: Ints) -> Ints:
    """Add `waiting` [service, kind] unit after unit, by priority and then in the file's order."""
    ledger = _Ledger(problem, [service.multipath for service in gateway.services])
    for i, j, kind in np.argwhere(placed).tolist():
        ledger.place(i, j, kind, int(placed[i, j, kind]))
    choose = {"ecmp": ledger.equally, "weighted": ledger.by_capacity, "cheapest": ledger.cheapest}
    for j in sorted(range(len(gateway.services)), key=lambda j: -gateway.services[j].priority):
        links = np.flatnonzero(problem.allowed[:, j]).tolist()
        if problem.single[j] and links and waiting[j].any():
            links = np.flatnonzero(placed[:, j].any(axis=1)).tolist() or [
                ledger.one_link(policy, links, j)
            ]
        for kind in range(problem.shape[2]) if links else ():
            rule: _Rule = choose[policy]
            left = int(waiting[j, kind])
            while left:
                if kind < FLOW_KINDS:
                    i, units = rule(links, j, kind, left)
                else:
                    # Named resources are no part of a rival's rule: meet them where it already is.
                    i = max(
                        links,
                        key=lambda i: (ledger.fits(i, j, kind) > 0, ledger.allocation[i, j].any()),
                    )
                    units = min(ledger.fits(i, j, kind), left) or left
                ledger.place(i, j, kind, units)
                left -= units
    return ledger.allocation


class _Ledger:
    def __init__(self, problem: Problem, multipath: list[bool]) -> None:
        self.problem, self._multipath = problem, multipath
        self.allocation = np.zeros(problem.shape, dtype=np.int64)
        self.load = dict.fromkeys(np.ndindex(problem.capacity.shape), Fraction(0))

    def _takes(self, i: int, j: int, kind: int) -> list[tuple[int, Fraction]]:
        terms = enumerate(self.problem.terms)
        return [
            (k, u) for t, (n, k) in terms if n == kind and (u := self.problem.usage.at(i, j, t))
        ]

    def place(self, i: int, j: int, kind: int, units: int) -> None:
        self.allocation[i, j, kind] += units
        for k, usage in self._takes(i, j, kind):
            self.load[i, k] += usage * units

    def fits(self, i: int, j: int, kind: int) -> int:
        room = self.problem.capacity.at
        return max(min((room(i, k) - self.load[i, k]) // u for k, u in self._takes(i, j, kind)), 0)

    def one_link(self, policy: str, links: list[int], j: int) -> int:
        """For a service that may not be split: the policy's rule, on all of it at once."""
        problem, demand = self.problem, self.problem.demand[j].tolist()
        capacity, ways = problem.capacity.at, [kind for kind in range(FLOW_KINDS) if demand[kind]]
        after = {i: {k: self.load[i, k] for k in range(len(problem.resources))} for i in links}
        for i in links:
            for kind, units in enumerate(demand):
                for k, usage in self._takes(i, j, kind):
                    after[i][k] += usage * units
        roomy = [i for i in links if all(n <= capacity(i, k) for k, n in after[i].items())]
        if policy == "cheapest" and roomy:
            costs = problem.unit_cost.approx[:, j] @ demand
            return min(roomy, key=lambda i: (costs[i], problem.activation.at(i, j)))
        return min(
            links,
            key=lambda i: max(
                after[i][k] / (1 if policy == "ecmp" else capacity(i, k)) for k in ways
            ),
        )

    def _spread(
        self, weights: dict[int, Fraction], j: int, kind: int, left: int
    ) -> tuple[int, int]:
        """Give each link its whole part of the service, and what remains to the least loaded."""
        units, total = int(self.problem.demand[j, kind]), sum(weights.values())
        due = {i: units * weights[i] / total - int(self.allocation[i, j, kind]) for i in weights}
        for i in weights:
            if due[i] >= 1:
                return i, min(int(due[i]), left)
        candidates = [i for i in weights if due[i] > 0]
        # For flows, the kind's index is also that of the rate in their direction.
        size = {i: dict(self._takes(i, j, kind))[kind] for i in candidates}
        return min(candidates, key=lambda i: (self.load[i, kind] + size[i] / 2) / weights[i]), 1

    def equally(self, links: list[int], j: int, kind: int, left: int) -> tuple[int, int]:
        return self._spread(dict.fromkeys(links, Fraction(1)), j, kind, left)

    def by_capacity(self, links: list[int], j: int, kind: int, left: int) -> tuple[int, int]:
        return self._spread({i: self.problem.capacity.at(i, kind) for i in links}, j, kind, left)

    def cheapest(self, links: list[int], j: int, kind: int, left: int) -> tuple[int, int]:
        if roomy := [i for i in links if self.fits(i, j, kind)]:
            cost, fee = self.problem.unit_cost.at, self.problem.activation.at
            best = min(roomy, key=lambda i: (cost(i, j, kind), fee(i, j)))
            return best, min(self.fits(best, j, kind), left)
        best = max(links, key=lambda i: self.problem.capacity.at(i, kind) - self.load[i, kind])
        # A multipath service has too many units to deal one by one. An equal part of what is
        # left still lets the other links draw level.
        return best, max(left // len(links), 1) if self._multipath[j] else 1
