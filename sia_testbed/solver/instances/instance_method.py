"""Sends an instance one of three ways, by how many choices of interfaces its services have."""

import math

import numpy as np

from ...model.numbers import Floats, Mask
from ...model.problem import Problem
from ..clock import Clock
from ..floor.floor_method import Floor
from ..search import Search
from . import few_interfaces, many_interfaces, subsets
from .classes import Classes, classify

_MOST_SUBSETS = 5_000
_MOST_CHOICES = 10_000_000  # classes x subsets that NumPy may price
_MOST_CAPACITIES = 32  # past that, column generation needs too many rounds
_MANY_INTERFACES = 6  # past that, subsets pay only where the services outnumber the interfaces
_FEW_SERVICES = 6  # that do not pool: the engines need no preparing for those
_FEW_OF_WIDE_NUMBERS = 12  # services: only an exact search is any use for those


def solve(search: Search) -> None:
    problem = search.problem
    interfaces, services, _ = problem.shape
    if interfaces > _MANY_INTERFACES and (services <= interfaces or interfaces > _MOST_CAPACITIES):
        many_interfaces.solve(search, Floor(search))
        return
    classes = classify(problem)
    every = _subsets(classes, interfaces)
    small = every is not None and len(every) * len(classes.count) <= few_interfaces.DIRECT_CHOICES
    small &= classes.divisible or services <= _FEW_SERVICES
    if small or (search.wide_numbers and services <= _FEW_OF_WIDE_NUMBERS):
        few_interfaces.prove(search, classes, every)
    elif (pure := _priceable(classes)) is not None:
        few_interfaces.solve(search, classes, pure, every, Floor(search))
    else:
        many_interfaces.solve(search, Floor(search))


def capacity_prices(problem: Problem, clock: Clock) -> Floats | None:
    """[interface, resource]: what a unit of each capacity is worth in the relaxation."""
    from . import column_generation

    classes = classify(problem.of_services(np.flatnonzero(problem.demand.any(axis=1))))
    pure = _subsets(classes, problem.shape[2])
    if pure is None:
        return None
    prices = column_generation.find(classes, pure, clock, clock.left())
    return None if clock.interrupted else prices.of_capacity


def _priceable(classes: Classes) -> Mask | None:
    """The subsets that column generation needs, if it can price them quickly."""
    interfaces, _, kinds = classes.problem.shape
    return _subsets(classes, kinds) if interfaces * kinds <= _MOST_CAPACITIES else None


def _subsets(classes: Classes, largest: int) -> Mask | None:
    """All subsets up to a size, unless they are too many."""
    interfaces = classes.problem.shape[0]
    count = sum(math.comb(interfaces, size) for size in range(1, largest + 1))
    if count > _MOST_SUBSETS or count * len(classes.count) > _MOST_CHOICES:
        return None
    return subsets.enumerate_subsets(interfaces, largest)
