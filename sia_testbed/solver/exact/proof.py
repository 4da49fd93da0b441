"""Hands a formulation to the engines, and believes what they say as far as it can be checked."""

import math
from dataclasses import replace

from ...model.numbers import Floats
from ...processes import HANG_SECONDS
from ..engines import compact
from ..engines.program import Outcome, Style
from ..engines.running import race
from ..instances import subsets
from ..search import Search
from . import wide_numbers

# Most proofs need no second engine. A CBC that is silent on a tiny one has hung, and must be named.
_HEAD_START_SECONDS, _TINY = {False: 0.5, True: HANG_SECONDS + 1}, 50
_MOST_FOR_CBC = 8_000  # columns; past that, building its model only holds HiGHS up
_AGREEMENT = 1e-6  # between an engine's bound and the exact cost of its own plan


def prove(
    search: Search,
    model: compact.Compact | subsets.Subsets,
    style: Style,
    seconds: float = math.inf,
) -> None:
    """The model must hold every plan that is cheaper than ours."""
    if search.wide_numbers:
        wide_numbers.prove(search, seconds)
        return
    efforts = {engine: search.effort(style, seconds) for engine in search.engines}
    if len(efforts) > 1 and len(model.program.cost) > _MOST_FOR_CBC:
        del efforts["cbc"]
    if len(search.engines) > 1:
        efforts["highs"] = replace(efforts["highs"], style="full")
    tiny = len(model.program.cost) <= _TINY
    outcomes = race(model.program, efforts, search.clock, _HEAD_START_SECONDS[tiny])
    search.used |= set(outcomes)
    answers = [(o, None if o.values is None else model.read(o.values)) for o in outcomes.values()]
    believe(search, answers, seconds)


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
    wrong = bound > cost * (1 + _AGREEMENT) or bound == math.inf or (finished and not all(sound))
    if wrong or search.wide_numbers:
        wide_numbers.prove(search, seconds)
    elif finished and search.cost is not None and bound >= search.cutoff - _AGREEMENT * cost:
        search.prove(search.cost)
    else:
        search.raise_bound(bound)
        if finished and not search.over and not search.gap:
            wide_numbers.prove(search, seconds)
