"""The subset formulation: count the services of a class that use each subset of interfaces.

Amounts are pooled by subset and shared out afterwards, which removes the symmetry between services.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from ...model.numbers import Floats, Ints, Mask
from ..engines.program import Program
from .classes import Classes


def enumerate_subsets(interfaces: int, largest: int) -> Mask:
    """[subset, interface], smallest first: subset i is interface i alone."""
    sizes = range(1, min(interfaces, largest) + 1)
    members = [s for size in sizes for s in itertools.combinations(range(interfaces), size)]
    subsets = np.zeros((len(members), interfaces), dtype=bool)
    for row, member in zip(subsets, members, strict=True):
        row[list(member)] = True
    return subsets


@dataclass(frozen=True)
class Subsets:
    program: Program
    classes: Classes
    counts: Ints  # the column of each option, a (class, subset)
    group: Ints  # of each option: its (pool, subset)
    places: tuple[Ints, ...]  # the group, interface and kind of each amount
    amounts: Ints  # their columns

    def read(self, values: Floats) -> Floats:
        """Deal each group's amounts to its services, in turn."""
        interfaces, _, kinds = self.classes.problem.shape
        pooled = np.zeros((self.group.max() + 1, interfaces, kinds), dtype=np.int64)
        pooled[self.places] = np.rint(values[self.amounts])
        counts = np.rint(values[self.counts]).astype(np.int64)
        services = np.argsort(self.classes.of_service, kind="stable")  # as the options are
        group = np.repeat(self.group, counts)
        order = np.argsort(group, kind="stable")
        services, group = services[order], group[order]
        demand = self.classes.problem.demand[self.classes.of_service[services]]
        # Lay the services and the amounts end to end: each service gets what it overlaps.
        wanted = demand.cumsum(axis=0)[:, None]
        given = pooled.reshape(-1, kinds).cumsum(axis=0).reshape(pooled.shape)[group]
        overlap = np.minimum(wanted, given) - np.maximum(
            wanted - demand[:, None], given - pooled[group]
        )
        allocation = np.zeros((interfaces, len(services), kinds))
        allocation[:, services] = np.maximum(overlap, 0).transpose(1, 0, 2)
        return allocation


def formulate(
    classes: Classes, subsets: Mask, offered: Mask, room: Floats, *, whole: bool
) -> Subsets:
    """`offered` is [class, subset]. Unless `whole`, amounts may be fractional."""
    problem, program = classes.problem, Program()
    of_class, subset = np.nonzero(offered)
    activation = (problem.activation.approx.T[of_class] * subsets[subset]).sum(axis=1)
    counts = program.variables(activation, classes.count[of_class], integer=True, rank=2)
    program.put(program.constraints(classes.count, classes.count)[of_class], counts, 1)
    # How many services use an interface sets the activation cost, so it is the best first branch.
    none = np.zeros(subsets.shape[1])
    users = program.constraints(none, 0)
    program.put(users, program.variables(none, classes.count.sum(), integer=True, rank=1), -1)
    option, interface = np.nonzero(subsets[subset])
    program.put(users[interface], counts[option], 1)

    keys = classes.pool[of_class] * len(subsets) + subset
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    demand = problem.demand[of_class]
    most = np.zeros((len(first), demand.shape[1]))
    np.add.at(most, group, demand * classes.count[of_class, None])
    g, i, kind = places = np.nonzero(subsets[subset[first]][:, :, None] & (most > 0)[:, None])
    like = of_class[first][g]
    cost = problem.unit_cost.approx[i, like, kind]
    amounts = program.variables(cost, most[g, kind], integer=whole)

    demand_rows = program.constraints(0, np.zeros(most.shape))
    program.put(demand_rows[g, kind], amounts, 1)
    program.put(demand_rows[group], counts[:, None], -demand)
    capacity_rows = program.constraints(-np.inf, room)
    for t, (of_kind, k) in enumerate(problem.terms):
        on = kind == of_kind
        program.put(capacity_rows[i[on], k], amounts[on], problem.usage.approx[i[on], like[on], t])
    return Subsets(program, classes, counts, group, places, amounts)
