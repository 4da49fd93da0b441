"""The default method: it picks its formulation and engine from the problem's structure."""

import math

import numpy as np

from ..model import exact
from ..model.numbers import Floats, Ints, Mask
from ..model.problem import Problem
from . import greedy
from .clock import Clock
from .engines import compact
from .exact import proof, wide_numbers
from .gateways import gateway_method
from .instances import subsets
from .instances.classes import Classes, classify
from .search import Search

_MOST_CHOICES = 10_000_000  # classes x subsets that NumPy may price
_DIRECT_CHOICES = 400  # up to here, proving at once beats preparing
_PROOF_PART = 0.9  # of the time
_MANY_INTERFACES = 6
_MOST_AMOUNTS = 1_000_000  # past that, an engine needs gigabytes, and a plain greedy pass seconds
_PROVABLE_CLASSES = 40
_PROVABLE_CHOICES = 20_000


def solve(search: Search, previous: Ints | None = None) -> None:
    """Every service must have some demand. `previous` is a plan to start a gateway from."""
    problem = search.problem
    if exact.cannot_fit(problem):
        search.infeasible = True
        return
    search.wide_numbers |= wide_numbers.found_in(problem)
    _first_bound(search)
    if not problem.separable:
        gateway_method.solve(search, previous)
        return
    classes = classify(problem)
    interfaces, services, kinds = problem.shape
    # With more interfaces than services, subsets are many and there is little to pool.
    wide = interfaces > _MANY_INTERFACES and services <= interfaces
    every = None if wide else _subsets(classes, interfaces)
    small = every is not None and len(every) * len(classes.count) <= _DIRECT_CHOICES
    if (small and (classes.divisible or services <= 6)) or (search.wide_numbers and services <= 12):
        _prove(search, classes, every)
    elif not wide and (pure := _subsets(classes, kinds)) is not None:
        _price_and_improve(search, classes, pure, every)
    else:
        first_plan(search)
        if _huge(problem):
            search.offer(greedy.allocate(problem, clock=search.clock))
        _prove(search, classes, None)


def capacity_prices(problem: Problem, clock: Clock) -> Floats | None:
    """[interface, resource]: what a unit of each capacity is worth in the relaxation."""
    from .instances import column_generation

    classes = classify(problem.of_services(np.flatnonzero(problem.demand.any(axis=1))))
    pure = _subsets(classes, problem.shape[2])
    return (
        None
        if pure is None
        else column_generation.find(classes, pure, clock, clock.left()).of_capacity
    )


def _subsets(classes: Classes, largest: int) -> Mask | None:
    """All subsets up to a size, unless they are too many."""
    interfaces = classes.problem.shape[0]
    count = sum(math.comb(interfaces, size) for size in range(1, largest + 1))
    if count > 5_000 or count * len(classes.count) > _MOST_CHOICES:
        return None
    return subsets.enumerate_subsets(interfaces, largest)


def _first_bound(search: Search) -> None:
    """Every unit at its lowest price, and one activation for each service."""
    problem = search.problem
    units = (problem.unit_cost.approx.min(axis=0) * problem.demand).sum()
    search.raise_bound(float(units + problem.activation.approx.min(axis=0).sum()))


def first_plan(search: Search) -> None:
    problem = search.problem
    if not (_huge(problem) and search.offer(greedy.allocate(problem, greedy.in_batches(problem)))):
        search.offer(greedy.allocate(problem))


def _huge(problem: Problem) -> bool:
    return math.prod(problem.shape) > _MOST_AMOUNTS


def _price_and_improve(search: Search, classes: Classes, pure: Mask, every: Mask | None) -> None:
    from .instances import column_generation
    from .instances.improving import Improver
    from .instances.regret import regrets

    first_plan(search)
    if search.over:
        return
    found = column_generation.find(classes, pure, search.clock, search.clock.left() * 0.5)
    search.raise_bound(found.bound if search.cost is not None or found.routes is not None else 0)
    if search.over:
        return
    if search.cost is None and found.routes is None:
        _prove(search, classes, every)
        return
    table = regrets(classes, pure if every is None else every, found.of_capacity)

    def offered() -> Mask:
        return table.regret <= search.cutoff - found.bound + 1e-7 * abs(found.bound)

    few = len(classes.count) <= _PROVABLE_CLASSES
    if few and classes.divisible and every is not None:
        # The nearly free choices give a good plan at once, and that rules most of the rest out.
        near = table.regret <= search.problem.activation.approx.max()
        model = subsets.formulate(classes, every, near, search.problem.room, whole=False)
        values = search.run(model.program, search.effort("branch", nodes=200), "cbc").values
        search.offer(None if values is None else model.read(values))
        if not search.over:
            _prove(search, classes, every, offered(), seconds=search.clock.left() * 0.7)
    improver = Improver(search, table)
    if not search.over:
        improver.start(found.routes)
    patience = max(len(classes.count) - 8, 3) if few else 40
    while not search.over:
        idle = 0
        while improver.draft is not None and idle < patience and not search.over:
            idle = 0 if improver.step() else idle + 1
        provable = few or search.cost is None or offered().sum() <= _PROVABLE_CHOICES
        if (provable or improver.draft is None) and not search.over:
            # Should the proof stall, what remains goes to improving the best plan that it found.
            left = search.clock.left()
            seconds = left * _PROOF_PART if search.cost is not None and left > 1 else left
            _prove(search, classes, every, None if every is None else offered(), seconds)
            if search.allocation is None:
                return
            improver.draft, patience = search.allocation.astype(float), 1_000


def _prove(
    search: Search,
    classes: Classes,
    every: Mask | None,
    offered: Mask | None = None,
    seconds: float = math.inf,
) -> None:
    """Solve exactly. `offered` must keep every choice that a plan cheaper than ours could make."""
    from .instances.regret import limits

    problem, whole = search.problem, not classes.divisible
    model: compact.Compact | subsets.Subsets
    if every is None:
        if search.clock.left() and (search.cost is None or not _huge(problem)):
            proof.prove(search, compact.formulate(problem, whole=whole), "full", seconds)
        return
    # Subsets branch better than ACT does, once regret has thinned them and services are many.
    sifted = offered is not None and offered.sum() <= _DIRECT_CHOICES and problem.shape[1] > 12
    offered = np.ones((len(classes.count), len(every)), dtype=bool) if offered is None else offered
    if classes.pooled or classes.count.max() > 2 or sifted:
        model = subsets.formulate(classes, every, offered, problem.room, whole=whole)
    else:
        may, must = (m[:, classes.of_service] for m in limits(every, offered))
        model = compact.formulate(problem, may=may, must=must)
    proof.prove(search, model, "branch", seconds)
