"""A gateway's first prices, bound and plan: from the best relaxation that there is time for."""

from dataclasses import replace

import numpy as np

from ...model.numbers import Floats
from ...model.problem import Problem
from .. import greedy
from ..engines.program import Style
from ..search import Search
from . import by_the_floor, flow_model
from .flow_model import Relaxed

# Gateways by their amounts, one for each link, service and kind that could be more than 0:
_LARGE_AMOUNTS = 4_000  # past that, an engine adds nothing to the relaxation
_ROUGH_AMOUNTS = 50_000  # past that, even a rough relaxation takes an engine seconds
_MISLED_GAP = 0.03  # of a large gateway's first plan: what its relaxation left out does matter
_FOR_SECOND_TRY = 0.7  # of the time that is left
_HAIR = 1e-9  # by which an engine may miss a whole number


def is_large(problem: Problem) -> bool:
    return bool(np.count_nonzero(problem.most) > _LARGE_AMOUNTS)


def relax_and_round(search: Search) -> Relaxed | None:
    """None if no time is left, or if the demand seems not to fit."""
    problem = search.problem
    if not is_large(problem):
        return _by_an_engine(search, "relaxed")
    search.offer(greedy.allocate(problem))  # the prices may take longer than there is
    rough = np.count_nonzero(problem.most) <= _ROUGH_AMOUNTS
    if rough:
        relaxed = _by_an_engine(search, "rough")
    else:
        relaxed = by_the_floor.relax_and_round(search) if search.clock.left() else None
    if relaxed and search.open_gap > _MISLED_GAP and (_has_two_kinds(problem) or not rough):
        return _with_services_in_one_piece(search) or relaxed
    return relaxed


def tighten(search: Search) -> None:
    """For a large gateway's second core: the relaxations that there was no time for at first."""
    problem = search.problem
    if np.count_nonzero(problem.most) > _ROUGH_AMOUNTS:
        _by_an_engine(search, "rough")
    if _has_two_kinds(problem) and not search.over:
        _by_an_engine(search, "relaxed", "interior")


def _has_two_kinds(problem: Problem) -> bool:
    """In some service. Otherwise the rough relaxation is all but the full one."""
    return bool((np.count_nonzero(problem.demand, axis=1) > 1).any())


def _by_an_engine(search: Search, form: flow_model.Form, style: Style = "full") -> Relaxed | None:
    relaxed = flow_model.relax(search.problem, search.clock, search.pick("highs"), form, style)
    if relaxed:
        search.raise_bound(relaxed.bound)
        _round(search, relaxed.amounts)
    return relaxed


def _with_services_in_one_piece(search: Search) -> Relaxed | None:
    """The rough relaxation parts a service's kinds for free, and the floor minds only one resource
    for each. This one does neither. It asks more than the gateway does, so it gives no bound."""
    problem = search.problem
    fits_somewhere = (problem.most >= problem.demand).all(axis=2).any(axis=0)
    stricter = replace(problem, single=problem.single | fits_somewhere)
    clock = search.clock.part(search.clock.left() * _FOR_SECOND_TRY)
    relaxed = flow_model.relax(stricter, clock, search.pick("highs"), "rough", "interior")
    if relaxed:
        _round(search, relaxed.amounts)
    return relaxed


def _round(search: Search, amounts: Floats) -> None:
    """The plan is the relaxation's whole flows, and the others wherever they fit."""
    whole = np.floor(amounts + _HAIR).astype(np.int64)
    rounded = search.offer(greedy.allocate(search.problem, whole))
    if not rounded and not is_large(search.problem):  # a large one began with this
        search.offer(greedy.allocate(search.problem))
