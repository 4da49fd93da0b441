"""Random instances of 10 million amounts, which is the limit. No peer can even build their model.

    python benchmarks/largest.py GENERATOR [--seed N]

GENERATOR is as for solver.py. The baseline is our first plan, which comes at any time limit.
"""

import argparse

import contest

SHAPES = [
    (50, 200_000, 1),
    (1000, 10_000, 1),
    (16, 200_000, 3),
    (1000, 3333, 3),
    (1000, 2000, 5),
    (100, 10_000, 10),
    (1000, 1000, 10),
    (100, 1562, 64),
    (1000, 156, 64),
]
SECONDS, AT_ONCE = 30, 1e-3


def main(generator: str, seed: int) -> None:
    contest.heading(
        "interfaces x services x resources", "first plan", "its cost", "gap at 30 s", "MB"
    )
    for shape in SHAPES:
        makers = [contest.generated(generator, "generate", *shape, "random", seed)]
        (first,), (last,) = (contest.run("ours", makers, limit) for limit in (AT_ONCE, SECONDS))
        name = " x ".join(f"{size:,}" for size in shape)
        dearer = first.cost / last.cost - 1
        contest.row(
            name,
            f"{first.seconds:.1f} s",
            f"{dearer:+.1%}",
            f"{last.gap:.2%}",
            f"{last.megabytes:,.0f}",
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("generator")
    parser.add_argument("--seed", type=int, default=502)
    main(**vars(parser.parse_args()))
