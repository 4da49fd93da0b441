"""Services that a solver need not tell apart."""

from dataclasses import dataclass

import numpy as np

from ...model.numbers import Ints
from ...model.problem import Problem


@dataclass(frozen=True, eq=False)
class Classes:
    """Identical services form a class. Classes that differ only in demand form a pool."""

    problem: Problem  # with one service for each class
    of_service: Ints
    count: Ints
    pool: Ints  # of each class

    @property
    def pooled(self) -> bool:
        """Whether all services pay and take the same for a unit."""
        return not self.pool.any()

    @property
    def divisible(self) -> bool:
        """Whether amounts come out whole unasked, as in a transportation problem."""
        return self.pooled and self.problem.separable


def classify(problem: Problem) -> Classes:
    _, pool = _group(problem.usage.approx, problem.unit_cost.approx)
    first, of_service = _group(
        pool[None],
        problem.demand[None],
        problem.activation.approx,
        problem.permitted,
        problem.single[None],
    )
    return Classes(problem.of_services(first), of_service, np.bincount(of_service), pool[first])


def _group(*arrays: np.ndarray) -> tuple[Ints, Ints]:
    """Each group's first service, and each service's group. Axis 1 is the service."""
    services = arrays[0].shape[1]
    varied = [a for a in arrays if (a != a[:, :1]).any()]
    if not varied:
        return np.zeros(1, np.int64), np.zeros(services, np.int64)
    rows = np.hstack([np.moveaxis(a, 1, 0).reshape(services, -1) for a in varied])
    rows = np.ascontiguousarray(rows, dtype=float)
    keys = rows.view(np.dtype((np.void, rows.shape[1] * rows.itemsize))).ravel()
    _, first, group = np.unique(keys, return_index=True, return_inverse=True)
    return first, group
