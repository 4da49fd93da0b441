"""A mixed-integer program as arrays, and what an engine says of one."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ...model.numbers import Floats, Ints, Mask

# A style only chooses where an engine spends its time: none turns on what its `SAFE` turns off.
# "full" has all cuts and heuristics, and "branch" none. "dive" is "branch" with the cheapest nodes
# that the engine has. "packing" is "full" for a gateway's whole flows. "interior" is for a linear
# program on which the simplex method crawls.
Style = Literal["full", "packing", "branch", "dive", "interior"]
_ROUNDING = 1e-14  # of the terms of a sum of floats


class Program:
    """Minimise cost . x + offset, such that low <= A x <= high and 0 <= x <= upper."""

    def __init__(self) -> None:
        self.offset = 0.0
        self.cost: Floats = np.zeros(0)
        self.upper: Floats = np.zeros(0)
        self.integer: Mask = np.zeros(0, dtype=bool)
        self.rank: Ints = np.zeros(0, dtype=np.int64)  # branch on the lowest first
        self.low: Floats = np.zeros(0)
        self.high: Floats = np.zeros(0)
        self._entries: list[list[np.ndarray]] = [[np.zeros(0, np.int64)] * 3]

    def variables(self, cost: ArrayLike, upper: ArrayLike, *, integer: bool, rank: int = 3) -> Ints:
        """Add variables and return their columns."""
        costs, uppers = (a.ravel() for a in np.broadcast_arrays(cost, upper))
        columns = np.arange(len(costs)) + len(self.cost)
        self.cost = np.concatenate([self.cost, costs])
        self.upper = np.concatenate([self.upper, uppers])
        self.integer = np.concatenate([self.integer, np.full(len(costs), integer)])
        self.rank = np.concatenate([self.rank, np.full(len(costs), rank)])
        return columns

    def constraints(self, low: ArrayLike, high: ArrayLike) -> Ints:
        """Add empty constraints and return their rows, shaped as the limits are."""
        lows, highs = np.broadcast_arrays(low, high)
        rows = np.arange(lows.size) + len(self.low)
        self.low = np.concatenate([self.low, lows.ravel()])
        self.high = np.concatenate([self.high, highs.ravel()])
        return rows.reshape(lows.shape)

    def put(self, rows: ArrayLike, columns: ArrayLike, values: ArrayLike) -> None:
        """Set coefficients; each place may be set once."""
        self._entries.append([a.ravel() for a in np.broadcast_arrays(rows, columns, values)])

    def scaled(self, factor: float, rows: Floats, units: Floats) -> "Program":
        """With the costs times `factor`, each row times its own, and each variable in `units`."""
        twin = copy.copy(self)
        twin.cost, twin.offset = self.cost * units * factor, self.offset * factor
        twin.upper, twin.low, twin.high = self.upper / units, self.low * rows, self.high * rows
        twin._entries = [[r, c, v * rows[r] * units[c]] for r, c, v in self._entries]
        return twin

    def by_row(self) -> tuple[Ints, Ints, Floats]:
        """A in compressed rows: where each row starts, then columns and values."""
        rows, columns, values = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        order = np.argsort(rows, kind="stable")
        order = order[values[order] != 0]
        starts = np.searchsorted(rows[order], np.arange(len(self.low) + 1))
        return starts, columns[order], values[order].astype(float)

    def dual_bound(self, duals: Floats) -> float:
        """The Lagrangian bound of the rows' `duals`. It holds whatever they are."""
        starts, columns, values = self.by_row()
        sides = np.where(duals > 0, self.low, self.high)
        duals, sides = (np.where(np.isfinite(sides), a, 0) for a in (duals, sides))
        priced = values * np.repeat(duals, np.diff(starts))
        reduced = self.cost - np.bincount(columns, priced, len(self.cost))
        terms = np.concatenate([duals * sides, reduced[reduced < 0] * self.upper[reduced < 0]])
        return float(self.offset + terms.sum() - _ROUNDING * np.abs(terms).sum())


@dataclass(frozen=True)
class Effort:
    """How far an engine should go."""

    seconds: float
    absolute_gap: float = 0.0
    relative_gap: float = 0.0
    cutoff: float = np.inf  # solutions dearer than this are of no interest
    nodes: int | None = None
    style: Style = "full"
    report: Callable[[Floats], object] | None = None  # told of each better solution, by HiGHS


@dataclass(frozen=True)
class Outcome:
    """`finished`: within the gap. `empty`: proven to have no solution under the cutoff."""

    status: Literal["finished", "stopped", "empty"]
    bound: float = -np.inf
    values: Floats | None = None
    duals: Floats | None = None  # of a program with no integers
