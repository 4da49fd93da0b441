"""Branch and bound in fractions. It is slow, and right whatever the numbers are."""

import heapq
import itertools
import math
from collections import Counter
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from ..clock import Clock
from ..search import Search

Row = dict[int, Fraction]


@dataclass(frozen=True)
class _Node:
    low: tuple[int, ...]
    high: tuple[int, ...]
    paid: frozenset[tuple[int, int]]  # the (interface, service) pairs whose ACT is 1


def solve(search: Search, clock: Clock) -> None:
    """No service may be bound to a single interface."""
    problem = search.problem
    places = [(i, j, kind) for i, j, kind in np.argwhere(problem.most).tolist()]
    rows = _rows(search, places)
    root = _Node((0,) * len(places), tuple(int(problem.most[p]) for p in places), frozenset())
    order = itertools.count()
    waiting = [(Fraction(0), 0, root)]
    while waiting and clock.left() and not search.over:
        search.prove(waiting[0][0])
        node = heapq.heappop(waiting)[2]
        # An ACT that is still open is paid by the unit: in full if its amounts are at their most.
        kinds = Counter(p[:2] for p, high in zip(places, node.high, strict=True) if high)
        fees = [
            problem.activation.at(*p[:2]) / (kinds[p[:2]] * high)
            if high and p[:2] not in node.paid
            else Fraction(0)
            for p, high in zip(places, node.high, strict=True)
        ]
        costs = [problem.unit_cost.at(*p) + fee for p, fee in zip(places, fees, strict=True)]
        if (x := _simplex(costs, rows, node)) is None:
            continue
        bound = sum((c * n for c, n in zip(costs, x, strict=True)), Fraction(0))
        bound += sum(problem.activation.at(*pair) for pair in node.paid)
        if all(n.denominator == 1 for n in x):
            allocation = np.zeros(problem.shape, dtype=np.int64)
            allocation[tuple(np.transpose(places))] = list(map(int, x))
            search.offer(allocation)
        if search.cost is not None and bound > search.cost - (problem.cost_step or 1):
            continue
        unpaid = {
            p[:2]: problem.activation.at(*p[:2])
            for p, n, fee in zip(places, x, fees, strict=True)
            if n and fee
        }
        for place, n, fee in zip(places, x, fees, strict=True):
            if place[:2] in unpaid:
                unpaid[place[:2]] -= n * fee
        for child in _branch(node, places, x, unpaid):
            heapq.heappush(waiting, (bound, -next(order), child))
    if not waiting and not search.over:
        search.infeasible = search.cost is None
        search.prove(search.cost or Fraction(0))


def _rows(search: Search, places: list[tuple[int, int, int]]) -> list[tuple[Row, Fraction, bool]]:
    """Each with its right side, and whether it is an equation."""
    problem, rows = search.problem, []
    for j, kind in np.argwhere(problem.demand).tolist():
        row = {v: Fraction(1) for v, place in enumerate(places) if place[1:] == (j, kind)}
        rows.append((row, Fraction(int(problem.demand[j, kind])), True))
    for i, k in np.ndindex(problem.capacity.shape):
        term = {problem.terms[t][0]: t for t in problem.terms_of(k)}
        takes = (
            (v, problem.usage.at(i, j, term[kind]))
            for v, (on, j, kind) in enumerate(places)
            if on == i and kind in term
        )
        rows.append(({v: n for v, n in takes if n}, problem.exact_room.at(i, k), False))
    return rows


def _branch(
    node: _Node,
    places: list[tuple[int, int, int]],
    x: list[Fraction],
    unpaid: dict[tuple[int, int], Fraction],
) -> list[_Node]:
    """On the ACT that is most underpaid, or else on a fractional amount."""

    def changed(values: tuple[int, ...], at: int, value: int) -> tuple[int, ...]:
        return (*values[:at], value, *values[at + 1 :])

    if any(unpaid.values()):
        pair = max(unpaid, key=lambda pair: unpaid[pair])
        closed = tuple(0 if p[:2] == pair else n for p, n in zip(places, node.high, strict=True))
        return [replace(node, high=closed), replace(node, paid=node.paid | {pair})]
    if not (fractional := [v for v, n in enumerate(x) if n.denominator > 1]):
        return []
    v = min(fractional, key=lambda v: node.high[v] - node.low[v])
    return [
        replace(node, low=changed(node.low, v, math.ceil(x[v]))),
        replace(node, high=changed(node.high, v, math.floor(x[v]))),
    ]


def _simplex(
    costs: list[Fraction], rows: list[tuple[Row, Fraction, bool]], node: _Node
) -> list[Fraction] | None:
    """The dual simplex. No cost is negative, so it starts with every amount at its least."""
    if any(low > high for low, high in zip(node.low, node.high, strict=True)):
        return None
    size, x = len(costs), [Fraction(low) for low in node.low]
    low = [*node.low, *[0] * len(rows)]
    high = [*node.high, *(0 if equation else math.inf for _, _, equation in rows)]
    # By basic variable: the others' coefficients in `basic + sum(a x) = constant`.
    table = {size + r: dict(row) for r, (row, _, _) in enumerate(rows)}
    x += [side - sum(a * x[v] for v, a in row.items()) for row, side, _ in rows]
    reduced = dict(enumerate(costs))
    # The lowest number leaves, and of equals the lowest enters, so that it cannot cycle.
    while (
        out := min((b for b in table if not low[b] <= x[b] <= high[b]), default=None)
    ) is not None:
        excess = x[out] - Fraction(low[out] if x[out] < low[out] else high[out])
        row = table.pop(out)
        able = [v for v, a in row.items() if (x[v] < high[v] if excess / a > 0 else x[v] > low[v])]
        if not able:
            return None
        into = min(able, key=lambda v: (abs(reduced.get(v, 0) / row[v]), v))
        pivot = row.pop(into)
        x[into], x[out] = x[into] + excess / pivot, x[out] - excess
        row = {v: a / pivot for v, a in {**row, out: Fraction(1)}.items()}
        for basic, other in (*table.items(), (None, reduced)):
            if factor := other.pop(into, 0):
                if basic is not None:
                    x[basic] -= factor * excess / pivot
                for v, a in row.items():
                    if value := other.pop(v, 0) - factor * a:
                        other[v] = value
        table[into] = row
    return x[:size]
