"""The solver on gateways, beside textbook CBC, textbook HiGHS, SCIP and CP-SAT.

    python benchmarks/sites.py GENERATOR [--seeds N...]

GENERATOR is a topology file whose `site` takes uplinks, services and a seed. Imports are left out
of every time. We and CP-SAT have both cores; the other peers use one, and run two at a time.
"""

import argparse
import multiprocessing
import os
import statistics
import time
from dataclasses import replace

import peers
from peers import Found

import sia_testbed
from sia_testbed.model.network import problem_of
from sia_testbed.planning.planner import Planner
from sia_testbed.solver.solution import Options

PEER_SECONDS, REPLAN_SECONDS, REFERENCE_SECONDS = 10, 0.2, 2
ROWS = [(4, 10, 10), (4, 20, 10), (4, 50, 10), (6, 50, 2), (8, 200, 2)]  # with our seconds


def attempt(method: str, generator: str, site: str, seconds: float) -> Found:
    solve = getattr(peers, method)
    for small in ("site,2,2,1", "site,4,8,1"):
        solve(problem_of(sia_testbed.load(generator, small)), 5)
    return solve(problem_of(sia_testbed.load(generator, site)), seconds)


def apart(jobs: list[tuple], at_once: int) -> list[Found]:
    with multiprocessing.get_context("spawn").Pool(at_once, maxtasksperchild=1) as pool:
        return pool.starmap(attempt, jobs, chunksize=1)


def beside_peers(generator: str, seeds: list[int]) -> None:
    print("| gateways | our limit | our time | proven | by a peer | best peer's time | its cost |")
    print("|---" * 7 + "|")
    for links, services, seconds in ROWS:
        sites = [f"site,{links},{services},{seed}" for seed in seeds]
        own = apart([("ours", generator, site, seconds) for site in sites], 1)
        single = [(m, generator, s, PEER_SECONDS) for m in ("cbc", "highs", "scip") for s in sites]
        others = apart(single, 2) + apart(
            [("cp_sat", generator, s, PEER_SECONDS) for s in sites], 1
        )
        by_site = [others[n :: len(sites)] for n in range(len(sites))]
        quickest = [
            min((f.seconds for f in row if f.proven), default=PEER_SECONDS) for row in by_site
        ]
        dearer = [
            min(f.cost for f in row) / we.cost - 1 for we, row in zip(own, by_site, strict=True)
        ]
        proven = [any(f.proven for f in row) for row in by_site]
        missed = sum(theirs and not we.proven for we, theirs in zip(own, proven, strict=True))
        mean = statistics.geometric_mean(f.seconds for f in own)
        print(
            f"| {links} x {services} | {seconds} s | {mean:.3f} s "
            f"| {sum(f.proven for f in own)}/{len(own)} | {sum(proven)}/{len(own)}"
            f"{f' ({missed} not by us)' * bool(missed)} "
            f"| {statistics.geometric_mean(quickest) / mean:.1f}x "
            f"| {min(dearer):+.2%} to {max(dearer):+.2%} |",
            flush=True,
        )


def largest(generator: str, seeds: list[int]) -> None:
    gaps, waits = [], []
    for seed in seeds:
        gateway = sia_testbed.load(generator, f"site,16,1000,{seed}")
        started = time.monotonic()
        gaps.append(sia_testbed.solve(gateway, time_limit=4.9).gap)
        waits.append(time.monotonic() - started)
    print(f"\n16 x 1,000: gap at most {max(gaps):.2%}, in at most {max(waits):.2f} s")


def replanning(generator: str, seeds: list[int]) -> None:
    """The cheapest link loses half its rate. The reference has ten times as long."""
    for links, services in ((4, 20), (4, 50), (6, 50)):
        excess, waits = [], []
        for seed in seeds:
            gateway = sia_testbed.load(generator, f"site,{links},{services},{seed}")
            before = sia_testbed.solve(gateway, time_limit=0.5)
            i = min(range(links), key=lambda i: gateway.uplinks[i].price("up"))
            uplinks = list(gateway.uplinks)
            uplinks[i] = replace(uplinks[i], up=uplinks[i].up / 2, down=uplinks[i].down / 2)
            changed, started = replace(gateway, uplinks=tuple(uplinks)), time.monotonic()
            after = Planner(Options(time_limit=REPLAN_SECONDS * 0.95)).plan(changed, before)
            waits.append(time.monotonic() - started)
            best = sia_testbed.solve(changed, time_limit=REFERENCE_SECONDS)
            excess.append(after.cost / min(best.cost, after.cost) - 1)
        print(f"a new plan, {links} x {services}: {max(excess):.2%} dearer, {max(waits):.3f} s")


if __name__ == "__main__":
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("generator")
    parser.add_argument("--seeds", type=int, nargs="+", default=range(101, 106))
    given = parser.parse_args()
    for benchmark in (replanning, largest, beside_peers):
        benchmark(given.generator, given.seeds)
