"""Runs solvers on the same problems, and compares them fairly.

We and CP-SAT use both cores, and so run alone. The other peers use one, and run two at a time.
Imports, and making the problem, are left out of every time.
"""

import multiprocessing
import os
import runpy
import statistics
from collections.abc import Callable, Sequence
from functools import partial

import peers
from peers import Found

import sia_testbed
from sia_testbed.model.instance import instance
from sia_testbed.model.network import problem_of
from sia_testbed.model.problem import Problem

Maker = Callable[[], Problem]  # it is sent to another process
PEERS = ("cbc", "highs", "scip", "cp_sat")
_ON_BOTH_CORES = ("ours", "cp_sat")
_WARM_UP = {
    "capacity": [[5, 5]] * 8,
    "demand": [[3, 2], [4, 4]],
    "unit_cost": [[n, 8 - n] for n in range(8)],
    "activation_cost": [2] * 8,
}


def gateway(path: str, topo: str) -> Maker:
    return partial(_gateway, path, topo)


def generated(path: str, function: str, *arguments: object) -> Maker:
    """The instance that a function in that file returns."""
    return partial(_generated, path, function, *arguments)


def _gateway(path: str, topo: str) -> Problem:
    return problem_of(sia_testbed.load(path, topo))


def _generated(path: str, function: str, *arguments: object) -> Problem:
    return instance(runpy.run_path(path)[function](*arguments))


def run(solver: str, makers: Sequence[Maker], seconds: float, **options: float) -> list[Found]:
    """`solver` names a function of `peers`."""
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # as the command line has it
    at_once = 1 if solver in _ON_BOTH_CORES else 2
    with multiprocessing.get_context("spawn").Pool(at_once, _warm_up, (solver,)) as pool:
        found = pool.map(partial(_attempt, solver, seconds, options), makers, chunksize=1)
        pool.close()
        pool.join()
    return found


def _warm_up(solver: str) -> None:
    getattr(peers, solver)(instance(_WARM_UP), 5)
    if solver == "ours":  # which calls on both engines
        peers.cbc(instance(_WARM_UP), 5)
        peers.highs(instance(_WARM_UP), 5)


def _attempt(solver: str, seconds: float, options: dict[str, float], make: Maker) -> Found:
    return getattr(peers, solver)(make(), seconds, **options)


def best_of(*runs: list[Found]) -> list[Found]:
    """For each problem the quickest proof, or else the cheapest plan."""
    return [
        min(
            row, key=lambda found: (not found.proven, found.seconds if found.proven else found.cost)
        )
        for row in zip(*runs, strict=True)
    ]


def speed_up(own: list[Found], other: list[Found]) -> str:
    """By geometric mean. A time limit is no time to a proof, so a problem counts only if we proved
    it, or the other did so sooner than we gave up. "over" says that the other ran out of time."""
    pairs = [
        (we, they)
        for we, they in zip(own, other, strict=True)
        if we.proven or (they.proven and they.seconds <= we.seconds)
    ]
    if not pairs:
        return ""
    ratio = statistics.geometric_mean(they.seconds / we.seconds for we, they in pairs)
    return f"{'over ' * any(not they.proven for _, they in pairs)}{ratio:.1f}x"


def dearer(own: list[Found], other: list[Found]) -> str:
    """The other's costs beside ours."""
    pairs = [(we.cost, they.cost) for we, they in zip(own, other, strict=True)]
    excess = [theirs / ours - 1 for ours, theirs in pairs if theirs < float("inf")]
    parts = [f"{min(excess):+.2%} to {max(excess):+.2%}"] if excess else []
    if len(excess) < len(pairs):
        parts.append(f"{len(pairs) - len(excess)} with no plan")
    return "; ".join(parts)


def proven(runs: list[Found]) -> str:
    return f"{sum(found.proven for found in runs)}/{len(runs)}"


def heading(*cells: str) -> None:
    row(*cells)
    print("|---" * len(cells) + "|")


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
