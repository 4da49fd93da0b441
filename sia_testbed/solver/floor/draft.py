"""A plan that is being improved, with what each step needs to know of it. It is kept in floats."""

import numpy as np

from ...model.numbers import Floats, Ints, active
from .dual_ascent import Relaxation
from .placing import HAIR


class Draft:
    """Its arrays are in the problem's order: interface, service, resource."""

    def __init__(self, relaxation: Relaxation, plan: Ints) -> None:
        self.problem = problem = relaxation.problem
        self.prices, self.values = relaxation.prices.T, relaxation.values.T
        self.plan, self.used = plan.copy(), active(plan)
        self.split = self.used.sum(axis=0) > 1  # [service]
        self.free = problem.room - problem.approximate_load(plan)
        self.typical_fee = relaxation.typical_fee
        units = np.einsum("ijk,ijk->", problem.unit_cost.approx, plan)
        self.cost = float(units + problem.activation.approx[self.used].sum())
        # [service]: what it pays at the prices, beyond the value of its demand.
        self.waste = self._waste(np.arange(len(problem.services)))

    def price(self, interfaces: Ints, services: Ints) -> Floats:
        """Of a unit of each kind, with the capacity that it takes."""
        pairs = interfaces, services
        taken = self.problem.usage.approx[pairs] * self.prices[interfaces]
        return np.asarray(self.problem.unit_cost.approx[pairs] + taken)

    def move(self, interfaces: Ints, services: Ints, old: Ints, new: Ints, gain: float) -> bool:
        """The amounts are [service, interface, resource]. False if another move came in between."""
        pairs = interfaces[None], services[:, None]
        free = self.free[interfaces] + (self.problem.usage.approx[pairs] * (old - new)).sum(axis=0)
        if free.min() < -HAIR or (self.plan[pairs] != old).any():
            return False
        self.plan[pairs], self.used[pairs] = new, new.any(axis=2)
        self.free[interfaces] = free
        self.cost -= gain
        return True

    def take_stock(self, services: Ints) -> None:
        """Of services that have moved."""
        self.split[services] = self.used[:, services].sum(axis=0) > 1
        self.waste[services] = self._waste(services)

    def _waste(self, services: Ints) -> Floats:
        i, nth = np.nonzero(self.used[:, services])
        j = services[nth]
        paid = ((self.price(i, j) - self.values[j]) * self.plan[i, j]).sum(axis=1)
        paid += self.problem.activation.approx[i, j]
        return np.asarray(np.maximum(np.bincount(nth, paid, len(services)), 0))
