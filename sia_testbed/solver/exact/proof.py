"""Hands a formulation to the engines, and believes what they say as far as it can be checked."""

import math
from dataclasses import replace
from typing import Protocol

from ... import processes
from ...model.numbers import Floats
from ..engines.program import Effort, Outcome, Program, Style
from ..engines.running import race, run
from ..search import TOLERANCE, Search
from . import wide_numbers

_HEAD_START_SECONDS = 0.5  # of CBC: most proofs need no second engine
# A CBC that is silent on so few columns has hung. HiGHS waits longer, so that this is named.
_TINY, _TINY_HEAD_START_SECONDS = 50, processes.HANG_SECONDS + 1
_MOST_FOR_CBC = 8_000  # columns; past that, building its model only holds HiGHS up


class Model(Protocol):
    """Any formulation of a problem."""

    @property
    def program(self) -> Program: ...

    def read(self, values: Floats) -> Floats:
        """The allocation that a solution stands for."""


def prove(
    search: Search,
    model: Model,
    style: Style,
    seconds: float = math.inf,
    *,
    only: str | None = None,
) -> None:
    """The model must hold every plan that is cheaper than ours. `only` names the engine to prefer
    where there is one core to spare."""
    if search.wide_numbers:
        wide_numbers.prove(search, seconds)
        return
    engines = (search.pick(only),) if only else search.engines
    effort = search.effort(style, seconds)
    effort = replace(effort, report=lambda values: search.offer(model.read(values)))
    efforts = dict.fromkeys(engines, effort)
    if len(engines) > 1:
        efforts["highs"] = replace(effort, style="full")
        if len(model.program.cost) > _MOST_FOR_CBC:
            del efforts["cbc"]
    tiny = len(model.program.cost) <= _TINY
    head_start = _TINY_HEAD_START_SECONDS if tiny else _HEAD_START_SECONDS
    outcomes = race(model.program, efforts, search.clock, head_start)
    search.used |= set(outcomes)
    search.found_no_plan |= {name for name, said in outcomes.items() if said.bound == math.inf}
    if search.found_no_plan and _both_find_no_plan(search, model):
        search.infeasible = True
        return
    answers = [(o, None if o.values is None else model.read(o.values)) for o in outcomes.values()]
    believe(search, answers, seconds)


def _both_find_no_plan(search: Search, model: Model) -> bool:
    """One engine has said so. The other is asked, whatever `--solver` says."""
    if search.cost is not None or not processes.find("cbc"):
        return False
    for engine in {"cbc", "highs"} - search.found_no_plan:
        effort = Effort(search.clock.left(), style="packing" if engine == "highs" else "branch")
        if run(model.program, effort, search.clock, engine).bound == math.inf:
            search.found_no_plan.add(engine)
    return len(search.found_no_plan) == 2


def believe(
    search: Search, answers: list[tuple[Outcome, Floats | None]], seconds: float = math.inf
) -> None:
    """Take in engines' outcomes, each with its amounts."""
    outcomes = [outcome for outcome, _ in answers]
    sound = [search.offer(amounts) for outcome, amounts in answers if outcome.values is not None]
    cost = math.inf if search.cost is None else float(search.cost)
    bound = max((outcome.bound for outcome in outcomes), default=-math.inf)
    finished = any(outcome.status != "stopped" for outcome in outcomes)
    # No plan at all, a bound above a plan, or a plan that breaks a limit: get a second opinion.
    wrong = bound > cost * (1 + TOLERANCE) or bound == math.inf or (finished and not all(sound))
    if search.settled:
        return
    if wrong or search.wide_numbers:
        wide_numbers.prove(search, seconds)
    elif finished and search.cost is not None and bound >= search.cutoff - TOLERANCE * cost:
        search.prove(search.cost)
    else:
        search.raise_bound(bound)
        if finished and not search.over and not search.gap:  # its optimum is not quite our cost
            wide_numbers.prove(search, seconds)
