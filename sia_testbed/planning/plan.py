"""A plan, as users and files see it."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from ..description.gateway import DIRECTIONS, Direction, Gateway
from ..model import exact
from ..model.network import FLOW_KINDS
from ..model.numbers import Ints
from ..solver.solution import Solution


@dataclass(frozen=True)
class Share:
    """The flows of one service, in one direction, on one uplink."""

    service: str
    link: str
    direction: Direction
    flows: int
    mbit: float


@dataclass(frozen=True)
class Shed:
    """Flows that no uplink carries."""

    service: str
    direction: Direction
    flows: int
    mbit: float


@dataclass(frozen=True)
class Need:
    """Where a demand on a named resource is met. It is planned only, and never measured."""

    service: str
    link: str
    resource: str
    amount: int


@dataclass(frozen=True)
class Plan:
    """The fields are the keys of `solve --json`, which docs/results.md describes."""

    status: str
    cost: float
    bound: float
    gap: float
    splits: int
    solver: str
    seconds: float
    allocation: Ints = field(repr=False, compare=False)
    shares: tuple[Share, ...] = ()
    shed: tuple[Shed, ...] = ()
    needs: tuple[Need, ...] = ()
    policy: str | None = None  # None for an instance
    notices: tuple[str, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        common = ("status", "cost", "bound", "gap", "splits", "solver", "seconds")
        document = {key: getattr(self, key) for key in common}
        if self.policy is None:
            return {**document, "allocation": self.allocation.tolist()}
        lists = {
            key: [asdict(row) for row in getattr(self, key)] for key in ("shares", "shed", "needs")
        }
        return {**document, "policy": self.policy, **lists}


def plan_of(solution: Solution, notices: tuple[str, ...] = (), **parts: Any) -> Plan:
    return Plan(
        status="optimal" if solution.optimal else "feasible",
        cost=float(solution.cost),
        bound=float(solution.bound),
        gap=float(1 - solution.bound / solution.cost) if solution.cost else 0.0,
        splits=exact.splits(solution.allocation),
        solver=solution.solver,
        seconds=round(solution.seconds, 4),
        allocation=solution.allocation,
        notices=notices,
        **parts,
    )


def gateway_plan(
    gateway: Gateway, solution: Solution, policy: str, notices: tuple[str, ...] = ()
) -> Plan:
    shares, shed, needs = [], [], []
    for j, service in enumerate(gateway.services):
        for kind, i in zip(*np.nonzero(solution.allocation[:, j].T), strict=True):
            link, amount = gateway.uplinks[i].name, int(solution.allocation[i, j, kind])
            if kind < FLOW_KINDS:
                mbit = float(amount * service.flow_rate(DIRECTIONS[kind]))
                shares.append(Share(service.name, link, DIRECTIONS[kind], amount, mbit))
            else:
                resource = gateway.named_resources[kind - FLOW_KINDS]
                needs.append(Need(service.name, link, resource, amount))
        for direction in service.directions if service.running else ():
            served = int(solution.allocation[:, j, DIRECTIONS.index(direction)].sum())
            if left := service.flows - served:
                mbit = float(left * service.flow_rate(direction))
                shed.append(Shed(service.name, direction, left, mbit))
    parts = {"shares": tuple(shares), "shed": tuple(shed), "needs": tuple(needs)}
    return plan_of(solution, notices, policy=policy, **parts)
