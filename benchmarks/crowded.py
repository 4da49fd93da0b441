"""Many small interfaces, nearly full: the solver beside a greedy rule and the textbook model.

    python benchmarks/crowded.py GENERATOR [--first-seed N]

GENERATOR is a Python file with crowded(interfaces, services, seed, full) and baselines(instance).
"""

import argparse
import itertools
import runpy
import statistics

import contest

SIZES = [
    (15, 100),
    (15, 500),
    (40, 250),
    (75, 100),
    (75, 500),
    (150, 1000),
    (300, 500),
    (300, 2000),
]
FULL = (0.9, 0.97, 0.999)
SOON, SECONDS = 2, 10
MOST_PAIRS_FOR_A_PEER = 10_000  # past that, its time goes on building the model


def main(generator: str, first_seed: int) -> None:
    source, seeds, gaps = runpy.run_path(generator), itertools.count(first_seed), []
    contest.heading(
        "interfaces x services",
        "greedy rule, beside us at 2 s",
        "our gaps at 10 s",
        "textbook HiGHS",
    )
    for size in SIZES:
        cases = [(*size, next(seeds), full) for full in FULL]
        makers = [contest.generated(generator, "crowded", *case) for case in cases]
        early, late = (contest.run("ours", makers, seconds) for seconds in (SOON, SECONDS))
        costs = [source["baselines"](source["crowded"](*case))[1] for case in cases]
        greedy = [contest.Found(0, cost, False) for cost in costs]
        peer = ""
        if size[0] * size[1] <= MOST_PAIRS_FOR_A_PEER:
            peer = contest.dearer(late, contest.run("highs", makers, SECONDS))
        gaps += [found.gap for found in late]
        own = ", ".join(f"{found.gap:.2%}" for found in late)
        contest.row("{} x {:,}".format(*size), contest.dearer(early, greedy), own, peer)
    print(f"\nThe gap is {statistics.mean(gaps):.2%} on average, and {max(gaps):.2%} at worst.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("generator")
    parser.add_argument("--first-seed", type=int, default=501)
    main(**vars(parser.parse_args()))
