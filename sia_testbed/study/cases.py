"""Solving the study's cases, on this machine's cores or on a Dask cluster."""

import ctypes
import functools
import multiprocessing
import os
import signal
import sys
from collections.abc import Generator
from concurrent import futures
from dataclasses import replace
from fractions import Fraction

from ..errors import Infeasible, NoAnswer
from ..model import exact
from ..model.instance import instance
from ..planning.explaining import infeasible
from ..solver.solution import Options, solve
from .parameters import Case, Parameters, instance_of

Solved = tuple[Case, float, int]  # with its cost and splits
_OPTIONS = Options(time_limit=300)
_SET_PARENT_DEATH_SIGNAL = 1


def solve_case(parameters: Parameters, case: Case) -> Solved:
    problem = instance(instance_of(parameters, case))
    # Optima tie. A fee too small to outweigh one step of cost picks the one with the fewest splits,
    # so that the count is the problem's own and not the engine's.
    nudge = (problem.cost_step or Fraction(1)) / (problem.allowed.size + 1)
    try:
        solution = solve(replace(problem, activation=problem.activation.plus(nudge)), _OPTIONS)
    except Infeasible:
        reason = infeasible.why(problem, _OPTIONS)
        raise Infeasible(
            f"{case.low} low, {case.medium} medium, {case.high} high: {reason}"
        ) from None
    if not solution.optimal:
        raise NoAnswer(f"{case} was not proven in {_OPTIONS.time_limit} s; use fewer services")
    return case, float(exact.cost(problem, solution.allocation)), exact.splits(solution.allocation)


def _serve_parent() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_SET_PARENT_DEATH_SIGNAL, signal.SIGKILL)
    if not (parent := multiprocessing.parent_process()) or not parent.is_alive():
        os._exit(1)


def locally(
    parameters: Parameters, cases: list[Case], jobs: int | None
) -> Generator[Solved, None, None]:
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count()
    pool = futures.ProcessPoolExecutor(
        jobs or cores, multiprocessing.get_context("spawn"), _serve_parent
    )
    try:
        for done in futures.as_completed([pool.submit(solve_case, parameters, c) for c in cases]):
            yield done.result()
    except futures.BrokenExecutor:
        raise NoAnswer("a solving process died; run the study again to resume it") from None
    finally:
        pool.shutdown(cancel_futures=True)


def on_dask(
    parameters: Parameters, cases: list[Case], address: str
) -> Generator[Solved, None, None]:
    try:
        import distributed
    except ImportError:
        raise NoAnswer('--scheduler needs Dask; in the checkout: pip install ".[dask]"') from None
    try:
        client = distributed.Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise NoAnswer(f"no Dask scheduler at {address}: {error}; check the address") from None
    with client:
        pending = client.map(functools.partial(solve_case, parameters), cases)
        for done in distributed.as_completed(pending):
            yield done.result()
