"""Proofs for numbers that one engine cannot be trusted with, such as demands in bit/s.

An engine takes an ACT of 1e-7 for 0, and so lets 10 units of 1e8 through for free. It may also
call a feasible problem infeasible. So a small problem is settled in fractions, and of a larger
one only that is believed which two engines both say.
"""

import math
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from ... import processes
from ...errors import NoAnswer
from ...model import exact
from ...model.numbers import Floats, Ints, Mask, Numbers, active
from ...model.problem import Problem
from .. import greedy
from ..clock import Clock
from ..engines import compact
from ..engines.program import Effort, Outcome, Program, Style
from ..engines.running import run
from ..search import TOLERANCE, Search
from . import rational

LARGE_AMOUNT = 100_000  # past which whole units are below an engine's tolerances
_WIDE_ROW, _WIDE_COSTS = 1e6, 1e8
_RATIONAL_AMOUNTS, _RATIONAL_SECONDS = 100, 10


def found_in(problem: Problem) -> bool:
    if problem.most.max() > LARGE_AMOUNT:
        return True
    for t, (kind, _) in enumerate(problem.terms):
        usage = problem.usage.approx[:, :, t] * (problem.most[:, :, kind] > 0)
        if (usage * problem.most[:, :, kind]).max() > _WIDE_ROW * usage.min(
            where=usage > 0, initial=np.inf
        ):
            return True
    costs, fees = problem.unit_cost.approx, problem.activation.approx
    least = min(c.min(where=c > 0, initial=np.inf) for c in (costs, fees))
    # A flow's cost has many digits, of which only the first nine matter.
    finest = float(problem.cost_step) if problem.separable else least
    return bool(
        max((costs * problem.most).max(), fees.max()) > _WIDE_COSTS * min(finest, least * 1e3)
    )


@dataclass(frozen=True)
class _Branch:
    may: Mask
    must: Mask
    whole: bool
    bound: float = 0


def prove(search: Search, seconds: float = math.inf) -> None:
    search.wide_numbers = True  # from here on, on both cores, no engine is believed alone
    problem = search.problem
    search.offer(greedy.allocate(problem))
    clock = search.clock.part(seconds)
    if np.count_nonzero(problem.most) <= _RATIONAL_AMOUNTS and not problem.single.any():
        model = compact.formulate(problem, whole=False)
        values = _ask(search, model.program, Effort(clock.left() / 4), search.pick("cbc")).values
        offer_nearest(search, None if values is None else model.read(values))
        rational.solve(search, clock.part(min(clock.left() / 2, _RATIONAL_SECONDS)))
    nothing = np.zeros_like(problem.allowed)
    waiting = [_Branch(problem.allowed, nothing, whole=problem.most.max() <= LARGE_AMOUNT)]
    unsettled = math.inf
    while waiting and clock.left() and not search.over:
        branch = waiting.pop()
        bound, leak = _ask_both(search, branch, clock)
        bound = max(bound, branch.bound)
        if bound >= _good_enough(search):
            unsettled = min(unsettled, bound) if search.gap else unsettled
        elif leak is not None:
            waiting += [
                replace(branch, must=branch.must | leak, bound=bound),
                replace(branch, may=branch.may & ~leak, bound=bound),
            ]
        elif not branch.whole:
            waiting.append(replace(branch, whole=True, bound=bound))
        else:
            unsettled = min(unsettled, bound)
    if search.over and search.clock.left():
        return
    if (least := min([unsettled, *(branch.bound for branch in waiting)])) < math.inf:
        search.raise_bound(least)
    elif search.cost is None:
        search.infeasible = True
    else:
        search.prove(search.cost)


def two_opinions() -> list[tuple[str, Style]]:
    """The engines to ask, whatever `--solver` says. Without CBC, HiGHS answers in two styles."""
    return [("highs", "full"), ("cbc" if processes.find("cbc") else "highs", "branch")]


def _good_enough(search: Search) -> float:
    """The bound at which a branch holds nothing worth finding."""
    if search.cost is None:
        return math.inf
    return (
        float(search.cost) * (1 - max(TOLERANCE, search.gap)) - float(search.problem.cost_step) / 2
    )


def _ask_both(search: Search, branch: _Branch, clock: Clock) -> tuple[float, Mask | None]:
    """The lower of two engines' bounds, and the ACT, if any, that one of them did not pay."""
    problem = search.problem
    model = compact.formulate(problem, may=branch.may, must=branch.must, whole=branch.whole)
    bounds, leak = [], None
    for n, (engine, style) in enumerate(two_opinions()):
        effort = Effort(clock.left() / (2 - n), relative_gap=search.gap, style=style)
        outcome = _ask(search, model.program, effort, engine)
        bounds.append(outcome.bound)
        if outcome.values is not None:
            offer_nearest(search, amounts := model.read(outcome.values))
            paid = branch.must.astype(float)
            paid[active(problem.most) & branch.may & ~branch.must] = outcome.values[model.switches]
            unpaid = problem.activation.approx * (active(amounts) & (paid < 0.5))
            if unpaid.any():
                leak = np.arange(unpaid.size).reshape(unpaid.shape) == unpaid.argmax()
    return min(bounds), leak


def _ask(search: Search, program: Program, effort: Effort, engine: str) -> Outcome:
    """Such numbers can crash CBC. HiGHS then answers for it, in its other style. Where there is no
    plan yet, the crash is all that can be reported."""
    search.used.add(engine)
    try:
        return run(program, effort, search.clock, engine)
    except NoAnswer:
        if engine != "cbc" or search.cost is None:
            raise
    search.used.add("highs")
    return run(program, replace(effort, style="branch"), search.clock, "highs")


def offer_nearest(search: Search, amounts: Floats | None) -> None:
    """Offer the best whole plan near to an engine's: keep nearly all, and solve for the rest."""
    if amounts is None:
        return
    problem = search.problem
    search.offer(amounts)
    base = np.maximum(np.floor(amounts * (1 - 1e-6)) - 2, 0).astype(np.int64)
    if exact.overloads(problem, base) or (base.sum(axis=0) > problem.demand).any():
        return
    rest = _remainder(problem, base)
    model = compact.formulate(rest, must=active(base))
    values = run(model.program, Effort(1, nodes=500), search.clock, "highs").values
    search.offer(greedy.allocate(problem, base))
    search.offer(None if values is None else base + model.read(values))


def _remainder(problem: Problem, placed: Ints) -> Problem:
    free = np.full(problem.capacity.shape, Fraction(0), dtype=object)
    for i, k in np.ndindex(problem.capacity.shape):
        free[i, k] = problem.capacity.at(i, k) - exact.load(problem, placed, i, k)
    return replace(problem, demand=problem.demand - placed.sum(axis=0), capacity=Numbers.of(free))
