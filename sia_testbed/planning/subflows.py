"""How much of a multipath service a lossy link can carry.

Loss holds a subflow back the more, the more it is given. So no link is barred to such a service,
as it is to a plain TCP flow: each gets a limit. Where the service does not fit within those, all
limits are eased step by step, and the plan takes the first step at which it does.

A step is an index into `STEPS`. A unit is a hundredth of a flow, and its kind is its direction.
"""

from dataclasses import replace

import numpy as np

from ..description.gateway import DIRECTIONS, Gateway, Service, Uplink
from ..model import tcp
from ..model.network import FLOW_KINDS, tcp_parts
from ..model.numbers import Floats, Ints
from ..model.problem import Problem

# The part of its rate that every subflow reaches, at each step. The first steps are the finest,
# since a subflow's rate can grow much while it falls only a little short.
STEPS = (tcp.REACHED, 0.96, 0.95, 0.93, 0.9, 0.85, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.1, 0)
# Each limited service is one more resource of every link, and the problem grows with their square.
_MOST_SERVICES = 64


def parts_of_whole_flows(gateway: Gateway) -> Floats:
    """`tcp_parts`, but 1 for the multipath services, which have `SubflowLimits` instead."""
    parts = tcp_parts(gateway)
    parts[:, [service.multipath for service in gateway.services]] = 1
    return parts


class SubflowLimits:
    """For a problem with its pairs joined, in which a multipath service has one kind of flow."""

    def __init__(self, gateway: Gateway, problem: Problem) -> None:
        self._limits: dict[tuple[int, int], Ints] = {}  # by service and kind: [step, link], units
        for j, kind in np.argwhere(problem.demand[:, :FLOW_KINDS]).tolist():
            if (service := gateway.services[j]).multipath:
                limits = _limits(service, gateway.uplinks, problem.most[:, j, kind])
                if (limits < service.units).any():
                    self._limits[j, kind] = limits
        # Loss takes the most from the quickest flows.
        rates = {(j, d): gateway.services[j].flow_rate(DIRECTIONS[d]) for j, d in self._limits}
        for place in sorted(rates, key=lambda place: -rates[place])[_MOST_SERVICES:]:
            del self._limits[place]

    @property
    def services(self) -> list[int]:
        """Those that have a limit on some link."""
        return [j for j, _ in self._limits]

    def step_of(self, allocation: Ints) -> int:
        """The first step whose limits it keeps to. They only widen, so it breaks all before."""
        steps = (
            int((allocation[:, j, kind] > limits).any(axis=1).sum())
            for (j, kind), limits in self._limits.items()
        )
        return min(max(steps, default=0), len(STEPS) - 1)

    def most(self, problem: Problem, step: int) -> Ints:
        """[link, service, kind]: the units that may go there."""
        most = np.broadcast_to(problem.demand, problem.shape).copy()
        for (j, kind), limits in self._limits.items():
            most[:, j, kind] = np.minimum(most[:, j, kind], limits[step])
        return most

    def imposed(self, problem: Problem, step: int, but_for: int | None = None) -> Problem:
        """With each service's limits as a resource that only it takes, `but_for` one service."""
        most = self.most(problem, step)
        limited = most < problem.demand
        places = [(j, d) for j, d in self._limits if j != but_for and limited[:, j, d].any()]
        if not places:
            return problem
        permitted = problem.permitted.copy()
        usage = np.zeros((*problem.shape[:2], len(places)), dtype=np.int64)
        capacity = np.zeros((problem.shape[0], len(places)), dtype=np.int64)
        for n, (j, kind) in enumerate(places):
            usage[:, j, n] = limited[:, j, kind]
            capacity[:, n] = most[:, j, kind] * limited[:, j, kind]
            permitted[:, j, kind] &= most[:, j, kind] > 0
        names = (f"hundredths of {problem.services[j]} under loss" for j, _ in places)
        terms = ((kind, k) for k, (_, kind) in enumerate(places, len(problem.resources)))
        return replace(
            problem,
            resources=(*problem.resources, *names),
            terms=(*problem.terms, *terms),
            usage=problem.usage.followed_by(usage),
            capacity=problem.capacity.followed_by(capacity),
            permitted=permitted,
        )


def _limits(service: Service, uplinks: tuple[Uplink, ...], room: Ints) -> Ints:
    """[step, link], given the units that each link has `room` for when it is empty."""
    limits = np.full((len(STEPS), len(uplinks)), service.units)
    for i, uplink in enumerate(uplinks):
        for direction in service.directions if uplink.loss else ():
            shares = np.array(tcp.shares_carried(service, direction, uplink, STEPS))
            limits[:, i] = np.minimum(limits[:, i], np.floor(shares * service.units))
    limits[limits >= room] = service.units  # the link is full before loss holds anything back

    def carried(units: Ints) -> int:
        return min(int(units.sum() if service.split else units.max()), service.units)

    # A service that needs a later step even by itself starts there, and eases no other's limits.
    first = next(own for own in limits if carried(np.minimum(own, room)) == carried(room))
    return np.asarray(np.maximum(limits, first))
