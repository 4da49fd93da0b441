"""Hands a program to an engine, scaled clear of the engines' absolute tolerances."""

import math
import threading
from concurrent import futures
from dataclasses import replace
from types import ModuleType

import numpy as np

from ...model.numbers import Floats
from ..clock import Clock
from .program import Effort, Outcome, Program

_LARGE_AMOUNT, _SMALL_ROW = 1e4, 1 / 16
_PYOMO_SECONDS = 1e-4  # for each row and column
# The range into which the largest cost is brought. An engine overlooks a gain of 1e-6 to 1e-5,
# which is then past that cost's ninth digit.
_COSTS = 1e4, 1e9


def engine_module(name: str) -> ModuleType:
    # Each is slow to import, and most solves need only one.
    if name == "cbc":
        from . import cbc

        return cbc
    from . import highs

    return highs


def run(program: Program, effort: Effort, clock: Clock, engine: str) -> Outcome:
    starts, columns, values = program.by_row()
    filled = np.diff(starts) > 0
    if (program.low[~filled] > 0).any() or (program.high[~filled] < -1e-9).any():
        return Outcome("empty", math.inf)
    if not len(program.cost):
        return Outcome("finished", program.offset, np.zeros(0), np.zeros(len(filled)))
    building = (len(program.cost) + len(filled)) * _PYOMO_SECONDS * (engine == "cbc")
    if clock.left() <= building:  # which nothing could interrupt
        return Outcome("stopped")
    # A large amount that may be fractional becomes a part of its limit.
    large = ~program.integer & (program.upper > _LARGE_AMOUNT) & np.isfinite(program.upper)
    units = _power_of_two(np.where(large, program.upper / _LARGE_AMOUNT, 1))
    largest, rescaled = np.ones(len(filled)), np.zeros(len(filled), dtype=bool)
    if len(values):
        largest[filled] = np.maximum.reduceat(abs(values) * units[columns], starts[:-1][filled])
        rescaled[filled] = np.logical_or.reduceat(large[columns], starts[:-1][filled])
    rows = np.where(largest < _SMALL_ROW, 1 / largest, 1)
    rows = _power_of_two(np.where(rescaled, np.minimum(_LARGE_AMOUNT / largest, 1), rows))
    factor = cost_scale(float(np.abs(program.cost * units).max()))
    scaled = replace(
        effort,
        absolute_gap=effort.absolute_gap * factor,
        cutoff=effort.cutoff * factor,
        report=lambda values: effort.report and effort.report(values * units),
    )
    outcome = engine_module(engine).solve(program.scaled(factor, rows, units), scaled, clock)
    solution = None if outcome.values is None else outcome.values * units
    if program.integer.any() or outcome.status == "empty":
        return Outcome(outcome.status, outcome.bound / factor, solution)
    # A linear program's bound is worked out from its duals, and so needs no engine's word.
    if outcome.duals is None:
        return Outcome(outcome.status, values=solution)
    duals = outcome.duals * rows / factor
    return Outcome(outcome.status, program.dual_bound(duals), solution, duals)


def race(
    program: Program, efforts: dict[str, Effort], clock: Clock, head_start: float
) -> dict[str, Outcome]:
    """Run engines side by side until one has finished. The first has a head start, in seconds."""
    if len(efforts) == 1:
        return {engine: run(program, effort, clock, engine) for engine, effort in efforts.items()}
    shared, decided = clock.part(clock.left()), threading.Event()
    outcomes: dict[str, Outcome] = {}
    failures: list[Exception] = []

    def enter(engine: str, wait: float) -> None:
        try:
            if not decided.wait(wait) and shared.left():
                effort = efforts[engine]
                effort = replace(effort, seconds=max(effort.seconds - wait, 0))
                outcomes[engine] = run(program, effort, shared, engine)
                if outcomes[engine].status != "stopped":
                    shared.end()
        except Exception as error:
            failures.append(error)
            shared.end()
        decided.set()

    with futures.ThreadPoolExecutor(len(efforts)) as pool:
        try:
            futures.wait([pool.submit(enter, e, head_start * n) for n, e in enumerate(efforts)])
        finally:  # an exception, such as a signal's, must not wait for the engines' time to run out
            shared.end()
            decided.set()
    if failures:
        raise failures[0]
    return outcomes


def cost_scale(largest: float) -> float:
    if not largest or _COSTS[0] <= largest <= _COSTS[1]:
        return 1.0
    return 2.0 ** math.ceil(math.log2(min(max(largest, _COSTS[0]), _COSTS[1] / 2) / largest))


def _power_of_two(values: Floats) -> Floats:
    """Scaling by these loses no digits."""
    return np.exp2(np.round(np.log2(values)))
