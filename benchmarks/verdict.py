"""Whether the verdict fails what is broken, and passes what is not. Run nothing else meanwhile.

    python benchmarks/verdict.py faults [--only WORD] [--jobs N] [--keep FOLDER]
    python benchmarks/verdict.py healthy [--seeds FIRST COUNT] [--jobs N] [--keep FOLDER]

With --keep, the runs are stored, and those that are there already are only judged again.
Each exits with 1 if a run came out wrong, and prints that run's findings.
"""

import argparse
import re
import sys
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parents[1]))  # the faults live in the tests

from emulation import heading, row
from random_gateways import KINDS, MULTIPATH_FROM, MULTIPATH_KINDS, random_run

from tests.faults.catalogue import FAULTS
from tests.faults.runs import RUNS
from tests.faults.trials import failed, trial

_MOST_FAILED, _MOST_INCONCLUSIVE = 1 / 300, 0.02
_SEEDS = (41_000, 240), (MULTIPATH_FROM + 41_000, 60)  # the first, and how many


def kept(keep: Path | None, name: str) -> Path | None:
    return keep and keep / re.sub(r"\W+", "-", name)


def tell(name: str, result: dict) -> None:
    print(f"{name}: {result['verdict']}", *result["findings"], sep="\n    ", file=sys.stderr)


def faults(pool: ThreadPoolExecutor, word: str, keep: Path | None) -> bool:
    """In the kinds of run that have the word in their name. Each is also made without a fault, or
    a failure would show nothing."""
    kinds = [kind for kind in RUNS if word in kind]
    narrowed = (replace(f, runs=tuple(k for k in f.runs if k in kinds)) for f in FAULTS.values())
    chosen = [fault for fault in narrowed if fault.runs]
    results = pool.map(lambda kind: trial(RUNS[kind], keep=kept(keep, kind)), kinds)
    sound = dict(zip(kinds, results, strict=True))
    for kind, result in sound.items():
        if result["verdict"] != "pass":
            tell(f"no fault, {kind}", result)
    started = {
        f: [pool.submit(trial, RUNS[kind], f, kept(keep, f"{kind} {f.name}")) for kind in f.runs]
        for f in chosen
    }
    heading("in the", "fault", "check", "runs", "failed by it", "passed")
    right = passed = 0
    for fault, futures in started.items():
        results = [future.result() for future in futures]
        caught = sum(fault.check in failed(result) for result in results)
        missed = sum(result["verdict"] == "pass" for result in results)
        row(fault.part, fault.name, f"`{fault.check}`", len(results), caught, missed)
        right, passed = right + caught, passed + missed
        for kind, result in zip(fault.runs, results, strict=True):
            if fault.check not in failed(result):
                tell(f"{fault.name}, {kind}", result)
    runs = sum(len(fault.runs) for fault in chosen)
    healthy = sum(result["verdict"] == "pass" for result in sound.values())
    print(f"\n{len(chosen)} faults in {runs} runs: {right} failed the right check, {passed} passed")
    print(f"without a fault, {healthy} of {len(sound)} passed")
    return right == runs and healthy == len(sound)


def healthy(pool: ThreadPoolExecutor, seeds: list[int], keep: Path | None) -> bool:
    verdicts: dict[str, Counter[str]] = {kind: Counter() for kind in (*KINDS, *MULTIPATH_KINDS)}
    results = pool.map(lambda seed: trial(random_run(seed)[1], keep=kept(keep, str(seed))), seeds)
    for seed, result in zip(seeds, results, strict=True):
        kind, run = random_run(seed)
        verdicts[kind][result["verdict"]] += 1
        if result["verdict"] != "pass":
            tell(f"seed {seed}, {kind}", result)
            print(run.body, *run.flags, file=sys.stderr)
    verdicts["all"] = total = sum(verdicts.values(), Counter())
    heading("kind of run", "runs", "pass", "inconclusive", "fail")
    for kind, own in verdicts.items():
        row(kind, own.total(), own["pass"], own["inconclusive"], own["fail"])
    unsure = total["inconclusive"]
    wrong = len(seeds) - total["pass"] - unsure
    return wrong / len(seeds) <= _MOST_FAILED and unsure / len(seeds) <= _MOST_INCONCLUSIVE


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", choices=("faults", "healthy"))
    parser.add_argument("--seeds", type=int, nargs=2, action="append")
    parser.add_argument("--only", default="")
    parser.add_argument("--jobs", type=int, default=4)
    parser.add_argument("--keep", type=Path)
    given = parser.parse_args()
    seeds = [first + n for first, count in given.seeds or _SEEDS for n in range(count)]
    with ThreadPoolExecutor(given.jobs) as threads:
        if given.name == "faults":
            sys.exit(not faults(threads, given.only, given.keep))
        sys.exit(not healthy(threads, seeds, given.keep))
