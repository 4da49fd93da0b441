"""The state of one solve: the best verified allocation and the best valid bound so far."""

import math
from dataclasses import dataclass, field, replace
from fractions import Fraction
from types import ModuleType

import numpy as np

from ..model import exact
from ..model.numbers import Floats, Ints
from ..model.problem import Problem
from .program import Clock, Effort, Outcome, Program, Style

# Engines compute in floats: a bound this near to a cost, relatively, is taken to equal it.
TOLERANCE = 1e-9
# Costs come in steps, so a bound that is less than a step below a cost proves it.
_OF_A_STEP = 0.98


def engine_module(name: str) -> ModuleType:
    # Each is slow to import, and most solves need only one.
    if name == "cbc":
        from . import cbc

        return cbc
    from . import highs

    return highs


@dataclass
class Search:
    problem: Problem
    clock: Clock
    gap: float
    engines: tuple[str, ...]  # those that it may use
    allocation: Ints | None = None
    cost: Fraction | None = None
    raw_bound: float = 0.0  # infinite once no allocation can exist
    used: set[str] = field(default_factory=set)  # the engines that it did use

    def offer(self, amounts: Floats | Ints | None) -> bool:
        """Keep an allocation if it is the cheapest yet; false if it fails the exact check."""
        if amounts is None:
            return False
        allocation = np.rint(amounts).astype(np.int64)
        if not exact.feasible(self.problem, allocation):
            return False
        cost = exact.cost(self.problem, allocation)
        if self.cost is None or cost <= self.cost:
            self.allocation, self.cost = allocation, cost
        return True

    def raise_bound(self, bound: float) -> None:
        self.raw_bound = max(self.raw_bound, bound)

    @property
    def infeasible(self) -> bool:
        return self.cost is None and self.raw_bound == math.inf

    @property
    def bound(self) -> Fraction:
        """The bound, rounded up to a cost that a plan could have."""
        raw = self.raw_bound if self.cost is None else min(self.raw_bound, float(self.cost))
        step, noise = self.problem.cost_step, Fraction(TOLERANCE * raw)
        if self.cost is not None and self.cost - Fraction(raw) <= noise:
            return self.cost
        noise = max(noise, step / 1000)
        return math.ceil((Fraction(raw) - noise) / step) * step if step else Fraction(0)

    @property
    def over(self) -> bool:
        if self.infeasible or not self.clock.left():
            return True
        return self.cost is not None and self.cost - self.bound <= self.gap * self.cost

    @property
    def cutoff(self) -> float:
        """The most that a plan cheaper than ours could cost, with room for rounding."""
        if self.cost is None:
            return math.inf
        step = float(self.problem.cost_step)
        return float(self.cost) - max(_OF_A_STEP * step, TOLERANCE / 2 * float(self.cost))

    def pick(self, preferred: str) -> str:
        engine = preferred if preferred in self.engines else self.engines[0]
        self.used.add(engine)
        return engine

    def effort(self, style: Style, seconds: float = math.inf, nodes: int | None = None) -> Effort:
        """The effort for finding a plan cheaper than ours."""
        step = float(self.problem.cost_step)
        return Effort(seconds, _OF_A_STEP * step, self.gap, self.cutoff, nodes, style)

    def run(self, program: Program, effort: Effort, preferred: str) -> Outcome:
        return run(program, effort, self.clock, self.pick(preferred))


def run(program: Program, effort: Effort, clock: Clock, engine: str) -> Outcome:
    """Solve a program, with its costs scaled clear of the engines' absolute tolerances."""
    filled = np.diff(program.by_row()[0]) > 0
    if (program.low[~filled] > 0).any() or (program.high[~filled] < -1e-9).any():
        return Outcome("empty", math.inf)
    if not len(program.cost):
        return Outcome("finished", program.offset, np.zeros(0))
    if not clock.left():
        return Outcome("stopped")
    scale = cost_scale(float(np.abs(program.cost).max()))
    scaled = replace(effort, absolute_gap=effort.absolute_gap * scale, cutoff=effort.cutoff * scale)
    outcome = engine_module(engine).solve(program.scaled(scale), scaled, clock)
    return replace(outcome, bound=outcome.bound / scale)


def cost_scale(largest: float) -> float:
    return 2.0 ** math.ceil(math.log2(100 / largest)) if 0 < largest < 100 else 1.0
