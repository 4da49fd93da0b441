"""The solver's front door."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from .. import processes
from ..choices import METHODS, SOLVERS
from ..errors import BadInput, Infeasible, NoAnswer, require_one_of
from ..model.numbers import Ints
from ..model.problem import Problem
from . import ctrl_c, greedy, tuned
from .clock import Clock
from .exact import wide_numbers
from .search import Search, Watch

_BEYOND_ROUNDING = 1e-8  # of a capacity: floats do not see an overhead of 1e-20, but the check does


@dataclass(frozen=True)
class Options:
    solver: str = "auto"
    method: str = "tuned"
    time_limit: float = 30
    gap: float = 0  # relative: 0.01 is 1%
    # Whether Ctrl-C gives the best plan so far, or is raised. It holds for the rest of the process.
    interruptible: bool = False
    watch: Watch | None = None

    def __post_init__(self) -> None:
        require_one_of("solver", self.solver, SOLVERS)
        require_one_of("method", self.method, METHODS)
        if not 0 < self.time_limit < math.inf:
            raise BadInput(f"a time limit of {self.time_limit} s is no use; give more than 0")
        if not 0 <= self.gap <= 1:
            raise BadInput(f"a gap of {self.gap:%} is out of range; give 0 to 100%")

    @property
    def engines(self) -> tuple[str, ...]:
        if self.solver == "highs" or not processes.find("cbc"):
            return ("highs",)
        return ("cbc",) if self.solver == "cbc" else ("cbc", "highs")

    @property
    def notices(self) -> tuple[str, ...]:
        if self.solver != "highs" and "cbc" not in self.engines:
            return ("CBC is not installed (Debian package coinor-cbc), so HiGHS solves instead",)
        return ()


@dataclass(frozen=True, eq=False)
class Solution:
    """An allocation that passed the exact check."""

    allocation: Ints
    cost: Fraction
    bound: Fraction
    solver: str
    seconds: float
    serves_the_most: bool = True  # false if it came from shedding, and a stage of that is unproven

    @property
    def optimal(self) -> bool:
        return self.serves_the_most and self.bound >= self.cost

    @property
    def gap(self) -> float:
        if not self.serves_the_most:
            return 1.0
        return float(1 - self.bound / self.cost) if self.cost else 0.0


def solve(
    problem: Problem,
    options: Options,
    clock: Clock | None = None,
    previous: Ints | None = None,
    known: Ints | None = None,
) -> Solution:
    """Raises `Infeasible` only on proof, and `NoAnswer` if time runs out with no plan.

    `previous` is the plan from before a change, to start from. If `known` is a sound plan, the
    answer is no dearer.
    """
    clock = clock or Clock(options.time_limit)
    wanting = np.flatnonzero(problem.demand.any(axis=1))
    allocation = np.zeros(problem.shape, dtype=np.int64)
    if not len(wanting):
        return Solution(allocation, Fraction(0), Fraction(0), options.engines[0], clock.elapsed())
    part = problem if len(wanting) == len(problem.services) else problem.of_services(wanting)
    search = Search(part, clock, options.gap, options.engines, options.watch)
    if options.interruptible and (options.method == "tuned" or known is not None):
        ctrl_c.defer()
    search.wide_numbers = wide_numbers.found_in(part)
    search.raise_bound(part.least_cost)
    search.offer(None if known is None else known[:, wanting])
    if options.method == "textbook":
        from . import textbook

        textbook.solve(search, interruptible=options.interruptible)
    else:
        tuned.solve(search, None if previous is None else previous[:, wanting])
        if search.cost is None and not search.infeasible:
            _last_resort(search)
    solution = _conclude(search)
    allocation[:, wanting] = solution.allocation
    return replace(solution, allocation=allocation)


def _last_resort(search: Search) -> None:
    plan = greedy.allocate(search.problem)
    if plan is not None and not search.offer(plan):
        search.offer(greedy.allocate(search.problem, spare=_BEYOND_ROUNDING))


def _conclude(search: Search) -> Solution:
    with search.lock:  # HiGHS may still be handing in a plan
        allocation, cost, bound = search.allocation, search.cost, search.bound
    if allocation is None or cost is None:
        if search.infeasible:
            raise Infeasible("no plan meets the demand")
        if search.clock.left() > max(search.clock.seconds / 4, 0.3):
            raise NoAnswer(
                "no engine's plan passed the exact check; round the numbers more coarsely"
            )
        raise NoAnswer(
            f"no plan was found in {search.clock.elapsed():.1f} s; raise --time-limit and wait"
        )
    solver = "+".join(sorted(search.used)) or search.engines[-1]
    return Solution(allocation, cost, bound, solver, search.clock.elapsed())
