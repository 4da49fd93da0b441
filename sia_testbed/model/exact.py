"""What an allocation costs and takes, and whether it is allowed, in exact arithmetic."""

from fractions import Fraction

import numpy as np

from .numbers import Ints, active
from .problem import Problem


def cost(problem: Problem, allocation: Ints) -> Fraction:
    """Equation (1), with ACT as equation (5) defines it."""
    return problem.unit_cost.dot(allocation) + problem.activation.dot(
        active(allocation).astype(np.int64)
    )


def splits(allocation: Ints) -> int:
    used = active(allocation).sum(axis=0)
    return int(np.maximum(used - 1, 0).sum())


def load(problem: Problem, allocation: Ints, interface: int, resource: int) -> Fraction:
    """The left side of equation (3)."""
    terms = problem.terms_of(resource)
    kinds = [problem.terms[t][0] for t in terms]
    return problem.usage[interface][:, terms].dot(allocation[interface][:, kinds])


def overloads(problem: Problem, allocation: Ints) -> dict[tuple[int, int], Fraction]:
    """By how much each overfull (interface, resource) is exceeded."""
    # Sums of floats are good to far less than this, so only the closer calls need fractions.
    close = problem.approximate_load(allocation) > problem.capacity.approx * (1 - 1e-9)
    usage, capacity = problem.usage, problem.capacity
    loads = np.zeros(capacity.shape, dtype=object)  # over the usage's denominator
    for t, (kind, k) in enumerate(problem.terms):
        i, j = np.nonzero((allocation[:, :, kind] != 0) & close[:, k, None])
        taken = usage.numerators[i, j, t].astype(object) * allocation[i, j, kind].astype(object)
        np.add.at(loads[:, k], i, taken)
    excess = loads * capacity.denominator - capacity.numerators.astype(object) * usage.denominator
    return {
        (i, k): Fraction(excess[i, k], capacity.denominator * usage.denominator)
        for i, k in np.argwhere(excess > 0).tolist()
    }


def feasible(problem: Problem, allocation: Ints) -> bool:
    """Equations (2) to (4), and each service's choice of interfaces and of one alone."""
    return bool(
        (allocation >= 0).all()
        and (allocation.sum(axis=0) == problem.demand).all()
        and not allocation[~problem.permitted].any()
        and (active(allocation[:, problem.single]).sum(axis=0) <= 1).all()
        and not overloads(problem, allocation)
    )


def cannot_fit(problem: Problem) -> bool:
    """True only on a plain count: a demand that no interfaces hold, or a resource short in all."""
    if (problem.most.sum(axis=0) < problem.demand).any():
        return True
    for k in range(len(problem.resources)):
        needed = Fraction(0)
        for t in problem.terms_of(k):
            kind = problem.terms[t][0]
            usage = np.where(problem.most[:, :, kind] > 0, problem.usage.approx[:, :, t], np.inf)
            leanest = usage.argmin(axis=0), np.arange(len(problem.services)), t
            needed += problem.usage[leanest].dot(problem.demand[:, kind])
        # Floats chose the leanest interface, and may have missed it by a hair.
        if needed * (1 - Fraction(1, 10**14)) > problem.capacity[:, k].dot(
            np.ones(len(problem.interfaces), np.int64)
        ):
            return True
    return False
