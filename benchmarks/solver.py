"""The paper's kinds of instance: the tuned solver beside the textbook model on CBC.

    python benchmarks/solver.py GENERATOR [--seeds N...] [--only small|larger]

GENERATOR is a Python file with generate(interfaces, services, resources, kind, seed).
"""

import argparse
import statistics

import contest
from peers import Found

KINDS = ("classes", "overhead", "random")
SECONDS = 30
SMALL = [(4, 5), (4, 10), (4, 20)]
# Interfaces, services and kinds, with the time and the gap at which they stop.
LARGER = [
    (4, 40, KINDS[:1], SECONDS, 0),
    (5, 10_000, KINDS[:1], SECONDS, 0),
    (6, 100, KINDS[1:], 2.9, 0),
    (8, 800, KINDS[1:], 2.9, 0),
    (8, 1_000, KINDS, 3, 0.0025),
    (8, 3_000, KINDS, 3, 0.0025),
    (8, 10_000, KINDS, SECONDS, 0.0005),
]


def makers(generator: str, size: tuple[int, int], kind: str, seeds: list[int]) -> list:
    return [contest.generated(generator, "generate", *size, 3, kind, seed) for seed in seeds]


def mean_seconds(runs: list[Found]) -> str:
    return f"{statistics.geometric_mean(found.seconds for found in runs):.2f}"


def beside_cbc(generator: str, seeds: list[int]) -> None:
    def report(name: str, own: list[Found], cbc: list[Found]) -> None:
        times = f"{mean_seconds(own)} ({max(found.seconds for found in own):.1f})"
        theirs = contest.speed_up(own, cbc), contest.proven(cbc), contest.dearer(own, cbc)
        contest.row(name, times, contest.proven(own), *theirs)

    contest.heading("instances", "our s (worst)", "proven", "CBC's time", "proven", "its cost")
    all_own, all_cbc = [], []
    for size in SMALL:
        for kind in KINDS:
            problems = makers(generator, size, kind, seeds)
            own, cbc = (contest.run(solver, problems, SECONDS) for solver in ("ours", "cbc"))
            report(f"{size[0]} x {size[1]}, {kind}", own, cbc)
            all_own += own
            all_cbc += cbc
    report("all", all_own, all_cbc)
    print(f"\nOur widest gap is {max(found.gap for found in all_own):.2%}.\n")


def larger(generator: str, seeds: list[int]) -> None:
    contest.heading("instances", "stops at", "our s", "worst gap", "most MB")
    for interfaces, services, kinds, seconds, gap in LARGER:
        runs = [
            contest.run(
                "ours", makers(generator, (interfaces, services), kind, seeds), seconds, gap=gap
            )
            for kind in kinds
        ]
        times = ", ".join(map(mean_seconds, runs))
        gaps = ", ".join(f"{max(found.gap for found in own):.3%}" for own in runs)
        most = max(found.megabytes for own in runs for found in own)
        contest.row(
            f"{interfaces} x {services:,}", f"{gap:.2%} or {seconds} s", times, gaps, f"{most:.0f}"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("generator")
    parser.add_argument("--seeds", type=int, nargs="+", default=range(1, 6))
    parser.add_argument("--only", choices=("small", "larger"))
    given = parser.parse_args()
    for name, benchmark in (("larger", larger), ("small", beside_cbc)):
        if given.only in (None, name):
            benchmark(given.generator, given.seeds)
