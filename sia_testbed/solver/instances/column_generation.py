"""Prices for the capacities, and the Lagrangian bound that any prices give.

Services meet only in the capacity rows. With those rows priced instead, each service picks its
cheapest subset of interfaces alone, which NumPy does for all at once. Column generation finds the
best prices.
"""

from dataclasses import dataclass

import numpy as np

from ...model.numbers import Floats, Ints, Mask
from ...model.problem import Problem
from ..clock import Clock
from ..engines.program import Program
from .classes import Classes

_GROUPS = 20
_LEAN = 0.7
_BARRED = 1e30


@dataclass(frozen=True)
class Prices:
    of_capacity: Floats  # [interface, resource]
    bound: float
    # [kind, service]: interfaces drawn from the relaxation's solution, if one was found. They fill
    # the capacities as it does, on average.
    routes: Ints | None = None


def unit_prices(problem: Problem, of_capacity: Floats) -> Floats:
    """[interface, kind, service]: what all of a service's demand of a kind would pay there."""
    price = problem.unit_cost.approx.copy()
    for t, (kind, k) in enumerate(problem.terms):
        price[:, :, kind] += problem.usage.approx[:, :, t] * of_capacity[:, k, None]
    price = np.where(problem.most > 0, price, _BARRED) * problem.demand
    return np.ascontiguousarray(price.transpose(0, 2, 1))


def subset_prices(problem: Problem, subsets: Mask, price: Floats) -> Floats:
    """[subset, service]: the least that a service pays if it activates exactly that subset."""
    totals = subsets @ problem.activation.approx
    cheapest: dict[tuple[int, ...], Floats] = {}
    for total, row in zip(totals, subsets.tolist(), strict=True):
        members = tuple(i for i, member in enumerate(row) if member)
        last = price[members[-1]]
        cheapest[members] = np.minimum(cheapest[members[:-1]], last) if members[1:] else last
        total += cheapest[members].sum(axis=0)
    return totals


def choices(problem: Problem, subsets: Mask, of_capacity: Floats) -> tuple[Floats, Ints]:
    """What each service pays at these prices, and [kind, service]: where each demand goes."""
    price = unit_prices(problem, of_capacity)
    totals = subset_prices(problem, subsets, price)
    chosen = subsets[totals.argmin(axis=0)].T
    return totals.min(axis=0), np.where(chosen[:, None], price, np.inf).argmin(axis=0)


def find(
    classes: Classes, subsets: Mask, clock: Clock, seconds: float, guess: Floats | None = None
) -> Prices:
    """The best prices found in `seconds`. `subsets` need hold none larger than the kinds."""
    problem, room = classes.problem, classes.problem.room
    size = len(classes.count)
    groups = min(size, _GROUPS)
    group, every = np.arange(size) % groups, np.arange(size)
    master = _Master(problem, groups)
    best = Prices(np.zeros(room.shape) if guess is None else guess, -np.inf)
    trial, deadline = best.of_capacity, clock.elapsed() + seconds
    previous, history = np.inf, []
    while True:
        paid, where = choices(problem, subsets, trial)
        bound = float(paid @ classes.count - (trial * room).sum())
        if bound > best.bound:
            best = Prices(trial, bound)
        if bound >= _BARRED / 2 or clock.elapsed() > deadline or not clock.left():
            return best
        load = np.zeros((groups, *room.shape))
        for t, (kind, k) in enumerate(problem.terms):
            taken = problem.usage.approx[where[kind], every, t] * problem.demand[:, kind]
            np.add.at(load[:, :, k], (group, where[kind]), taken * classes.count)
        cost = np.bincount(group, paid * classes.count) - (load * trial).sum(axis=(1, 2))
        history.append(where.astype(np.uint16))
        value, duals, feasible = master.add(cost, load.reshape(groups, -1))
        settled = value - best.bound <= 1e-6 * abs(value) + 1e-9
        if settled or np.allclose(duals, trial.ravel(), rtol=1e-9, atol=0):
            if not feasible:
                return best
            drawn = master.draw(group[classes.of_service])
            routes = np.array(history)[drawn, :, classes.of_service].T.astype(np.int64)
            return Prices(best.of_capacity, best.bound, routes)
        # The master's prices swing wildly; leaning on the best so far saves many rounds.
        lean = _LEAN if value < previous else 0
        trial, previous = lean * best.of_capacity + (1 - lean) * duals.reshape(room.shape), value


class _Master:
    """The cheapest mix of the choices seen so far, with capacity for sale at a high price."""

    def __init__(self, problem: Problem, groups: int) -> None:
        from ..engines import highs

        program = Program()
        capacity = program.constraints(-np.inf, problem.room.ravel())
        program.constraints(np.ones(groups), 1)
        usage = problem.usage.approx
        dearest = problem.unit_cost.approx.max() + problem.activation.approx.max()
        penalty = 100 * (dearest or 1) / usage[usage > 0].min(initial=1)
        program.put(
            capacity, program.variables(np.full(len(capacity), penalty), np.inf, integer=False), -1
        )
        self._capacities, self._groups = len(capacity), groups
        self._highs = highs.load(program)
        # The primal simplex, since new columns keep its basis feasible.
        highs.configure(self._highs, presolve="off", simplex_strategy=4)

    def add(self, cost: Floats, load: Floats) -> tuple[float, Floats, bool]:
        """Add a column for each group; returns the value, the prices, and if nothing is bought."""
        matrix = np.hstack([load, np.eye(len(cost))])
        columns, rows = np.nonzero(matrix)
        starts = np.searchsorted(columns, np.arange(len(cost))).astype(np.int32)
        zero = np.zeros(len(cost))
        entries = (len(rows), starts, rows.astype(np.int32), matrix[columns, rows])
        self._highs.addCols(len(cost), cost, zero, zero + np.inf, *entries)
        self._highs.run()
        solution = self._highs.getSolution()
        duals = np.maximum(-np.array(solution.row_dual[: self._capacities]), 0)
        bought = max(solution.col_value[: self._capacities])
        return self._highs.getObjectiveValue(), duals, bought < 1e-7

    def draw(self, group: Ints) -> Ints:
        """For each service a round, as likely as its group's column of that round is heavy."""
        weights = np.array(self._highs.getSolution().col_value[self._capacities :])
        edges = weights.reshape(-1, self._groups).cumsum(axis=0)[:-1, group]
        return (edges < np.random.default_rng(0).random(len(group))).sum(axis=0)
