"""The solver on gateways, beside textbook CBC, textbook HiGHS, SCIP and CP-SAT.

    python benchmarks/sites.py GENERATOR [--seeds N...]

GENERATOR is a topology file whose `site` takes uplinks, services and a seed.
"""

import argparse
import os
import statistics
import time
from dataclasses import replace

import contest

import sia_testbed
from sia_testbed.planning.planner import Planner
from sia_testbed.solver.solution import Options

PEER_SECONDS, REPLAN_SECONDS, REFERENCE_SECONDS = 10, 0.2, 2
ROWS = [(4, 10, 10), (4, 20, 10), (4, 50, 10), (6, 50, 2), (8, 200, 2)]  # with our seconds


def beside_peers(generator: str, seeds: list[int]) -> None:
    contest.heading(
        "gateways", "our limit", "our time", "proven", "by a peer", "best peer's time", "its cost"
    )
    for links, services, seconds in ROWS:
        makers = [contest.gateway(generator, f"site,{links},{services},{seed}") for seed in seeds]
        own = contest.run("ours", makers, seconds)
        best = contest.best_of(*(contest.run(peer, makers, PEER_SECONDS) for peer in contest.PEERS))
        missed = sum(they.proven and not we.proven for we, they in zip(own, best, strict=True))
        contest.row(
            f"{links} x {services}",
            f"{seconds} s",
            f"{statistics.geometric_mean(found.seconds for found in own):.3f} s",
            contest.proven(own),
            contest.proven(best) + f" ({missed} not by us)" * bool(missed),
            contest.speed_up(own, best),
            contest.dearer(own, best),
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
