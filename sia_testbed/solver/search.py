"""The state of one solve: the best verified allocation and the best valid bound so far."""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

from ..model import exact
from ..model.numbers import Floats, Ints
from ..model.problem import Problem
from .clock import Clock
from .engines.program import Effort, Outcome, Program, Style
from .engines.running import run

# Told the best cost, if there is a plan yet, and the bound.
Watch = Callable[[float | None, float], None]
# Bounds are computed in floats: one this near to a cost, relatively, is taken to equal it.
TOLERANCE = 1e-9
# Costs come in steps, so a bound that is less than a step below a cost proves it.
_OF_A_STEP = 0.98


@dataclass
class Search:
    problem: Problem
    clock: Clock
    gap: float
    engines: tuple[str, ...]  # those that it may use
    watch: Watch | None = None
    wide_numbers: bool = False  # whether its numbers are beyond what one engine can be trusted with
    allocation: Ints | None = None
    cost: Fraction | None = None
    bound: Fraction = Fraction(0)  # rounded up to a cost that a plan could have
    infeasible: bool = False
    used: set[str] = field(default_factory=set)  # the engines that it did use
    found_no_plan: set[str] = field(default_factory=set)  # the engines that say there is none
    shared: Clock | None = None  # of two cores, while both work: settling the search ends it
    _raw_bound: float = 0
    lock: threading.RLock = field(default_factory=threading.RLock)  # both cores report here

    def offer(self, amounts: Floats | Ints | None) -> bool:
        """Keep an allocation if it is the cheapest yet; false if it fails the exact check."""
        if amounts is None:
            return False
        whole = amounts if amounts.dtype == np.int64 else np.rint(amounts)
        allocation = whole.astype(np.int64)
        if not exact.feasible(self.problem, allocation):
            return False
        cost = exact.cost(self.problem, allocation)
        with self.lock:
            if self.cost is None or cost < self.cost:
                self.allocation, self.cost = allocation, cost
                if max(float(self.bound), self._raw_bound) > cost * (1 + TOLERANCE):
                    self.bound, self._raw_bound = Fraction(0), 0  # this plan refutes the bound
                self.bound = min(self.bound, cost)
                self.raise_bound(self._raw_bound)
        return True

    def raise_bound(self, raw: float) -> None:
        """Take in a finite bound that was computed in floats."""
        self._raw_bound = raw = max(self._raw_bound, raw)
        step, noise = self.problem.cost_step, Fraction(TOLERANCE * raw)
        if self.cost is not None and self.cost - Fraction(raw) <= noise and not self.wide_numbers:
            self.prove(self.cost)
        else:
            self.prove(Fraction(raw) - max(noise, step / 1000))

    def prove(self, bound: Fraction) -> None:
        """Take in a bound that holds as it stands."""
        step = self.problem.cost_step
        bound = math.ceil(bound / step) * step if step else Fraction(0)
        with self.lock:
            self.bound = max(self.bound, bound if self.cost is None else min(bound, self.cost))
            if self.watch:
                self.watch(None if self.cost is None else float(self.cost), float(self.bound))
        if self.shared and self.settled:
            self.shared.end()

    @property
    def settled(self) -> bool:
        """Whether it has its answer: a plan within the gap, or the proof that there is none."""
        cost = self.cost
        return self.infeasible or (cost is not None and cost - self.bound <= self.gap * cost)

    @property
    def over(self) -> bool:
        return self.settled or not self.clock.left()

    @property
    def open_gap(self) -> float:
        """Relative, and 1 without a plan."""
        return float(1 - self.bound / self.cost) if self.cost else float(self.cost is None)

    @property
    def least_gain(self) -> float:
        """By which a plan must be cheaper than ours to count as better."""
        return max(
            _OF_A_STEP * float(self.problem.cost_step), TOLERANCE / 2 * float(self.cost or 0)
        )

    @property
    def cutoff(self) -> float:
        """The most that a better plan could cost."""
        return math.inf if self.cost is None else float(self.cost) - self.least_gain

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
