"""An instance whose subsets of interfaces are too many to list.

The floor has the first core. The second goes to an engine, for as much of the problem as it can
take: one resource at a time, the pairs of interface and service that seem likely, or all of it.
"""

import functools
from typing import TYPE_CHECKING

import numpy as np

from ...model.numbers import Floats, Mask
from ...model.problem import Problem
from ..engines import compact
from ..exact import proof
from ..floor import sharing_bound
from ..floor.floor_method import Floor
from ..search import Search
from ..second_core import beside

if TYPE_CHECKING:
    from ..floor.rerouting import Rerouter

_PROVABLE_AMOUNTS = 400  # up to here a proof is likely, and both engines should have a core
_MANY_KINDS = 4  # from here on, linear programs find better amounts than the floor's tries
_WIDE_GAP = 0.08  # after rounding: there they do so with any number of kinds
_PATIENCE = 5  # sweeps of those that do not pay, before the whole model gets its turn
_SOON_COOLED_AMOUNTS = 1_000_000  # past that, those programs should not wait for better prices
_SHARED_ANYWAY = 2  # services for each interface: from here on, the relaxation pays two fees too
_FOR_SHARING_BOUND = 0.15  # of the time that is left
_LIKELY = 0.03  # of a pair, that the relaxation must open
_MOST_LIKELY_AMOUNTS, _FOR_LIKELY_PAIRS = 4_000, 0.25  # of the time
_MOST_AMOUNTS = 60_000  # past that, an engine does not even solve the relaxation in a minute


def solve(search: Search, floor: Floor) -> None:
    if search.over:
        return
    problem = search.problem
    if np.count_nonzero(problem.most) <= _PROVABLE_AMOUNTS:
        _beside_a_proof(search, floor)
        return
    if (
        search.cost is not None
        and _has_many_kinds(problem)
        and problem.most.size > _SOON_COOLED_AMOUNTS
    ):
        with beside(search, _rerouter(search, floor).improve):
            floor.cool(search.clock)
            floor.round(search.clock)
            _improve(search, floor)
        return

    floor.cool(search.clock)
    floor.round(search.clock)
    if search.cost is None and not search.over:
        _rerouter(search, floor).find_a_plan(floor.amounts())
    if search.over:
        return
    if search.cost is None:  # only an engine can tell whether all fits
        _beside_a_proof(search, floor)
        return
    worthwhile = _has_many_kinds(problem) or search.open_gap > _WIDE_GAP
    rerouter = _rerouter(search, floor) if worthwhile else None
    with beside(search, functools.partial(_by_engines, search, floor.amounts(), rerouter)):
        _improve(search, floor)


def _improve(search: Search, floor: Floor) -> None:
    _bound_by_sharing(search, floor)
    floor.improve(search.clock)


def _bound_by_sharing(search: Search, floor: Floor) -> None:
    """With few kinds, one service fills an interface about as well as the relaxation does."""
    problem = search.problem
    interfaces, services, _ = problem.shape
    if _has_many_kinds(problem) and services < _SHARED_ANYWAY * interfaces and not search.over:
        clock = search.clock.part(search.clock.left() * _FOR_SHARING_BOUND)
        search.raise_bound(sharing_bound.best_bound(problem, floor.prices, clock))


def _beside_a_proof(search: Search, floor: Floor) -> None:
    """The floor stops once it finds no more, since the proof soon needs both cores."""
    with beside(search, lambda: proof.prove(search, _model(search.problem), "full")) as engines:
        floor.cool(search.clock)
        floor.round(search.clock)
        engines.wait(until=lambda: search.cost is not None)
        floor.improve(search.clock, patience=2)
        engines.wait()


def _by_engines(search: Search, relaxed: Floats, rerouter: "Rerouter | None") -> None:
    """`relaxed` is the relaxation's allocation."""
    problem = search.problem
    if rerouter:
        rerouter.start_afresh(relaxed, _likely(search, relaxed))
        rerouter.improve(_PATIENCE)
    likely = _likely(search, relaxed)
    if likely.sum() * problem.shape[2] <= _MOST_LIKELY_AMOUNTS and not search.over:
        model = _model(problem, likely)
        effort = search.effort("full", search.clock.left() * _FOR_LIKELY_PAIRS)
        values = search.run(model.program, effort, "highs").values
        search.offer(None if values is None else model.read(values))
    if np.count_nonzero(problem.most) <= _MOST_AMOUNTS and not search.over:
        proof.prove(search, _model(problem), "full", only="highs")
    if rerouter:
        rerouter.improve()


def _has_many_kinds(problem: Problem) -> bool:
    return problem.shape[2] >= _MANY_KINDS


def _rerouter(search: Search, floor: Floor) -> "Rerouter":
    from ..floor.rerouting import Rerouter  # it needs HiGHS, which is slow to import

    return Rerouter(search, floor.prices)


def _likely(search: Search, relaxed: Floats) -> Mask:
    """[interface, service]. The best plan's pairs are among them, so that all is sure to fit."""
    assert search.allocation is not None
    opened = (relaxed > _LIKELY * np.maximum(search.problem.most, 1)).any(axis=2)
    return np.asarray(opened | search.allocation.any(axis=2))


def _model(problem: Problem, may: Mask | None = None) -> compact.Compact:
    """Without overhead the amounts come out whole unasked, which is much quicker."""
    return compact.formulate(problem, may=may, whole=bool((problem.usage.approx != 1).any()))
