"""Small, tight gateways that use every option: the solver beside the textbook model.

    python benchmarks/mixed.py GENERATOR [--first-seed N] [--count N]

GENERATOR is a topology file whose `mixed` takes a seed.
"""

import argparse
import math

import contest

SECONDS, THEIR_PROOF_SECONDS = 3, 2
SAME = 1 + 1e-8  # `optimal` holds to nine digits


def main(generator: str, first_seed: int, count: int) -> None:
    seeds = range(first_seed, first_seed + count)
    makers = [contest.gateway(generator, f"mixed,{seed}") for seed in seeds]
    own, highs, cbc = (contest.run(name, makers, SECONDS) for name in ("ours", "highs", "cbc"))
    planned = [n for n, found in enumerate(own) if found.cost < math.inf]
    print(f"We prove {contest.proven(own)}, and {len(planned)} have a plan.\n")
    contest.heading(
        "peer",
        "proven",
        "its time",
        "where there is a plan",
        "it is cheaper",
        "only it proves in 2 s",
    )
    for name, other in (
        ("HiGHS", highs),
        ("CBC", cbc),
        ("the better", contest.best_of(highs, cbc)),
    ):
        rows = list(zip(seeds, own, other, strict=True))
        cheaper = [seed for seed, we, they in rows if they.cost * SAME < we.cost]
        missed = [
            seed
            for seed, we, they in rows
            if they.proven and they.seconds <= THEIR_PROOF_SECONDS and not we.proven
        ]
        with_plans = contest.speed_up([own[n] for n in planned], [other[n] for n in planned])
        times = contest.speed_up(own, other), with_plans
        contest.row(name, contest.proven(other), *times, cheaper or "never", missed or "never")
        for seed, we, they in rows:
            for proof, plan in ((we, they), (they, we)):
                assert not (proof.proven and plan.cost * SAME < proof.cost), (
                    f"{seed}: a wrong proof"
                )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("generator")
    parser.add_argument("--first-seed", type=int, default=7001)
    parser.add_argument("--count", type=int, default=200)
    main(**vars(parser.parse_args()))
