"""The full study beside a loop over textbook CBC, which is timed on a sample of the same runs."""

import random
import tempfile
import time
from pathlib import Path

import peers

from sia_testbed.model.instance import instance
from sia_testbed.study.cases import solve_case
from sia_testbed.study.parameters import DEFAULTS, instance_of, runs
from sia_testbed.study.running import run_study

SAMPLE = 100


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        start = time.monotonic()
        claims = run_study(DEFAULTS, Path(folder))["claims"]
        ours = time.monotonic() - start
    every = list(runs(DEFAULTS))
    cases = [run.case for run in random.Random(1).sample(every, SAMPLE)]
    found = [peers.cbc(instance(instance_of(DEFAULTS, c)), 30) for c in cases]
    loop = sum(solution.seconds for solution in found) / SAMPLE * len(every)
    same = sum(
        float(s.cost) == solve_case(DEFAULTS, c)[1] for c, s in zip(cases, found, strict=True)
    )
    print(f"{len(every)} runs, {len({run.case for run in every})} distinct problems")
    print(f"study {ours:.1f} s; textbook loop {loop:.0f} s from {SAMPLE} runs; {loop / ours:.0f}x")
    print(f"{same} of {SAMPLE} sampled costs are the same")
    for claim in claims:
        print("| {claim} | {result} | {evidence} |".format(**claim))


if __name__ == "__main__":
    main()
