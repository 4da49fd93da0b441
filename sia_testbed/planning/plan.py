"""A plan, as users and files see it."""

from dataclasses import asdict, dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np

from ..description.gateway import DIRECTIONS, Direction, Gateway
from ..description.trace_notes import traced
from ..description.units import rate_text
from ..errors import quoted
from ..model import exact, probes, tcp
from ..model.network import FLOW_KINDS, tcp_parts
from ..model.numbers import Ints
from ..solver.solution import Solution
from .explaining import unlike_links


@dataclass(frozen=True)
class Share:
    """The flows of one service, in one direction, on one uplink."""

    service: str
    link: str
    direction: Direction
    flows: int | float  # a fraction only for a multipath service
    mbit: float


@dataclass(frozen=True)
class Shed:
    """Flows that no uplink carries."""

    service: str
    direction: Direction
    flows: int | float
    mbit: float


@dataclass(frozen=True)
class Need:
    """Where a demand on a named resource is met. It is planned only, and never measured."""

    service: str
    link: str
    resource: str
    amount: int


@dataclass(frozen=True)
class QuotaUse:
    link: str
    quota_bytes: int
    planned_bytes: int  # of the services in a period, at this plan's rates
    period_days: float
    probe_bytes: int = 0  # of the gateway's own


@dataclass(frozen=True)
class TraceRead:
    """Its figures are of the whole file, before `scale` and `speed`."""

    link: str
    direction: Direction
    file: str
    column: str | int | None
    unit: str
    seconds: float
    mean_mbit: float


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
    quotas: tuple[QuotaUse, ...] = ()
    optimum_cost: float | None = None  # SIA's, beside another policy's plan
    traces: tuple[TraceRead, ...] = field(default=(), compare=False)

    def to_dict(self) -> dict[str, Any]:
        common = ("status", "cost", "bound", "gap", "splits", "solver", "seconds")
        document = {key: getattr(self, key) for key in common}
        document |= {"optimum_cost": self.optimum_cost, "notices": list(self.notices)}
        if self.policy is None:
            return {**document, "allocation": self.allocation.tolist()}
        lists = {
            key: [asdict(row) for row in getattr(self, key)]
            for key in ("shares", "shed", "needs", "quotas", "traces")
        }
        return {**document, "policy": self.policy, **lists}


def plan_of(solution: Solution, notices: tuple[str, ...] = (), **parts: Any) -> Plan:
    return Plan(
        status="optimal" if solution.optimal else "feasible",
        cost=float(solution.cost),
        bound=float(solution.bound),
        gap=solution.gap,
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
                mbit = float(amount * service.unit_rate(DIRECTIONS[kind]))
                flows = service.as_flows(amount)
                shares.append(Share(service.name, link, DIRECTIONS[kind], flows, mbit))
            else:
                resource = gateway.named_resources[kind - FLOW_KINDS]
                needs.append(Need(service.name, link, resource, amount))
        for direction in service.directions if service.running else ():
            served = int(solution.allocation[:, j, DIRECTIONS.index(direction)].sum())
            if left := service.units - served:
                mbit = float(left * service.unit_rate(direction))
                shed.append(Shed(service.name, direction, service.as_flows(left), mbit))
    parts = {"shares": tuple(shares), "shed": tuple(shed), "needs": tuple(needs)}
    notices += _held_back(gateway, solution.allocation)
    notices += unlike_links.notices(gateway, solution.allocation)
    quotas, traces = _quotas(gateway, solution.allocation), traces_read(gateway)
    return plan_of(solution, notices, policy=policy, quotas=quotas, traces=traces, **parts)


def traces_read(gateway: Gateway) -> tuple[TraceRead, ...]:
    return tuple(
        TraceRead(link, way, r.file, r.column, r.unit, round(r.seconds, 6), round(r.mean_mbit, 9))
        for link, way, _, r in traced(gateway)
    )


def _quotas(gateway: Gateway, allocation: Ints) -> tuple[QuotaUse, ...]:
    found = []
    for uplink, placed in zip(gateway.uplinks, allocation[:, :, :FLOW_KINDS], strict=True):
        if uplink.quota:
            mbit = Fraction(0)
            for j, d in np.argwhere(placed).tolist():
                taken = gateway.services[j].unit_takes(uplink, DIRECTIONS[d])
                mbit += (taken["up"] + taken["down"]) * gateway.services[j].duty * int(placed[j, d])
            planned = int(mbit * 10**6 / 8 * uplink.quota.days * 86_400)
            days, own = float(uplink.quota.days), probes.quota_bytes(uplink)
            found.append(QuotaUse(uplink.name, uplink.quota.size, planned, days, own))
    return tuple(found)


def _held_back(gateway: Gateway, allocation: Ints) -> tuple[str, ...]:
    notices, parts = [], tcp_parts(gateway, allocation)
    for i, j, d in np.argwhere((parts < tcp.REACHED) & (allocation > 0)).tolist():
        service, uplink, direction = gateway.services[j], gateway.uplinks[i], DIRECTIONS[d]
        what = "subflow" if service.multipath else "TCP flow"
        share = service.part_of_each_flow(int(allocation[i, j, d]))
        each = float(service.flow_rate(direction)) * share
        gets = each * parts[i, j, d] * (1 - float(uplink.loss))
        notices.append(
            f"{quoted(service.name)} {direction} cannot reach its rate on {quoted(uplink.name)}: "
            f"under that loss and round trip a {what} gets about "
            f"{rate_text(float(f'{gets:.2g}'), each)} of its {rate_text(each)}; "
            f"{tcp.flows_needed(service, direction, uplink, share):,} flows would do"
        )
    return tuple(notices)
