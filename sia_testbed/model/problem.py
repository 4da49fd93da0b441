"""The SIA problem in the one form that serves the paper and a network alike.

A service has demands of several kinds, counted in whole units. A unit placed on an interface takes
a vector of that interface's resources. In the paper a kind is a resource, and a unit takes 1 + a of
that resource alone. On a network a unit is one flow, which takes several resources at once.

Arrays are indexed in the order interface, service, kind.
"""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from .numbers import Floats, Ints, Mask, Numbers, step


@dataclass(frozen=True, eq=False)
class Problem:
    interfaces: tuple[str, ...]
    services: tuple[str, ...]
    resources: tuple[str, ...]
    capacity: Numbers  # [interface, resource]
    demand: Ints  # [service, kind]
    terms: tuple[tuple[int, int], ...]  # the (kind, resource) pairs that `usage` lists
    usage: Numbers  # [interface, service, term]: what one unit takes
    unit_cost: Numbers  # [interface, service, kind]
    activation: Numbers  # [interface, service]
    permitted: Mask  # [interface, service, kind]
    single: Mask  # [service]: whether it must stay on one interface

    @property
    def shape(self) -> tuple[int, int, int]:
        """The shape of an allocation."""
        return len(self.interfaces), len(self.services), self.demand.shape[1]

    @cached_property
    def allowed(self) -> Mask:
        """[interface, service]: whether any of its demands may go there."""
        return np.asarray(self.permitted.any(axis=2))

    @cached_property
    def cost_step(self) -> Fraction:
        """Every plan's cost is a multiple of this, so a bound may be rounded up to one."""
        return step([self.unit_cost.step(), self.activation.step()])

    @cached_property
    def least_cost(self) -> float:
        """A first bound: every unit at its lowest price, and one activation for each service.

        It holds only if every service has some demand.
        """
        units = (self.unit_cost.approx.min(axis=0) * self.demand).sum()
        return float(units + self.activation.approx.min(axis=0).sum())

    @cached_property
    def room(self) -> Floats:
        """Capacity rounded down to a load that whole units can add up to.

        The same plans fit, but none lies within a solver's tolerance outside the limit.
        """
        return self.exact_room.approx

    @cached_property
    def exact_room(self) -> Numbers:
        usage, capacity = self.usage, self.capacity
        of_terms = usage.divisors(axis=1)
        grain = np.zeros(capacity.shape, dtype=object)  # over the usage's denominator
        for t, (_, k) in enumerate(self.terms):
            grain[:, k] = np.gcd(grain[:, k], of_terms[:, t])
        limit = capacity.numerators.astype(object) * usage.denominator // capacity.denominator
        return Numbers.over(limit // np.maximum(grain, 1) * grain, usage.denominator)

    @cached_property
    def most(self) -> Ints:
        """The most units of each demand that each interface could carry, were it empty."""
        most = self.demand * self.permitted.astype(float)
        for t, (kind, k) in enumerate(self.terms):
            usage = self.usage.approx[:, :, t]
            fits = np.full(usage.shape, np.inf)
            np.divide(self.room[:, k, None], usage, out=fits, where=usage > 0)
            most[:, :, kind] = np.minimum(most[:, :, kind], np.floor(fits * (1 + 1e-12)))
        return most.astype(np.int64)

    @property
    def separable(self) -> bool:
        """Whether, as in the paper, each kind of demand has one resource to itself."""
        return all(len(set(side)) == len(self.terms) for side in zip(*self.terms, strict=True))

    def terms_of(self, resource: int) -> list[int]:
        return [t for t, (_, k) in enumerate(self.terms) if k == resource]

    def of_services(self, chosen: Ints) -> "Problem":
        """The same interfaces with only some of the services."""
        return replace(
            self,
            services=tuple(self.services[j] for j in chosen),
            demand=self.demand[chosen],
            usage=self.usage[:, chosen],
            unit_cost=self.unit_cost[:, chosen],
            activation=self.activation[:, chosen],
            single=self.single[chosen],
            permitted=self.permitted[:, chosen],
        )

    def with_capacity(self, interface: int, resource: int, amount: Fraction) -> "Problem":
        return replace(self, capacity=self.capacity.replaced((interface, resource), amount))

    def approximate_load(self, allocation: Floats | Ints) -> Floats:
        load = np.zeros(self.capacity.shape)
        for t, (kind, k) in enumerate(self.terms):
            load[:, k] += (self.usage.approx[:, :, t] * allocation[:, :, kind]).sum(axis=1)
        return load
