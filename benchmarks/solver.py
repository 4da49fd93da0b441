"""The tuned solver beside textbook CBC and textbook HiGHS.

    python benchmarks/solver.py GENERATOR [--log FILE] [--rows NAME...] [--baselines ENGINE...]

GENERATOR is a Python file with generate(interfaces, services, resources, kind, seed). Each instance
is solved by the three methods in turn, in one fresh process. A run resumes from its log.
"""

import argparse
import json
import multiprocessing
import resource
import runpy
import statistics
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from sia_testbed.errors import NoAnswer
from sia_testbed.model.instance import instance
from sia_testbed.solver.solution import Options, solve

BASELINE_SECONDS = 30
KINDS = ("classes", "random", "overhead")
BASELINES = ("cbc", "highs")


class Row(NamedTuple):
    name: str
    sizes: list[tuple[int, int]]
    kinds: tuple[str, ...]
    seconds: float
    gap: float = 0
    baselines: tuple[str, ...] = BASELINES


ROWS = [
    Row("large", [(8, 10_000)], KINDS, 30, 0.0005),
    Row("scaling", [(8, 1_000), (8, 3_000)], KINDS, 3, 0.0025, ()),
    Row("scaling", [(8, 10_000)], KINDS, 30, 0.0025, ()),
    Row("classes", [(4, 40), (5, 10_000)], ("classes",), 30),
    Row("medium", [(6, 100), (8, 800)], KINDS[1:], 2.9),
    Row("small", [(4, 5), (4, 10), (4, 20)], KINDS, 30),
]


def attempt(document: dict[str, Any], options: Options) -> dict[str, Any]:
    try:
        found = solve(instance(document), options)
    except NoAnswer:
        return {"seconds": options.time_limit, "cost": None, "gap": None}
    gap = float(1 - found.bound / found.cost)
    return {"seconds": found.seconds, "cost": float(found.cost), "gap": gap}


def measure(job: tuple[str, Row, list[Any]]) -> dict[str, Any]:
    generator, row, case = job
    _, interfaces, services, kind, seed = case
    generate = runpy.run_path(generator)["generate"]
    for solver in BASELINES:  # imports are no part of any method's time
        attempt(generate(2, 2, 1, "random", 0), Options(solver, "textbook"))
    document = generate(interfaces, services, 3, kind, seed)
    record = {
        "case": case,
        "tuned": attempt(document, Options(time_limit=row.seconds, gap=row.gap)),
    }
    peaks = (
        resource.getrusage(who).ru_maxrss
        for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    )
    record["megabytes"] = max(peaks) / 1024
    for solver in row.baselines:
        record[solver] = attempt(document, Options(solver, "textbook", BASELINE_SECONDS))
    return record


def line(label: str, records: list[dict[str, Any]]) -> str:
    def seconds(method: str) -> list[float]:
        return [r[method]["seconds"] for r in records]

    def proven(method: str) -> str:
        return f"{sum(r[method]['gap'] == 0 for r in records)}/{len(records)}"

    mean = statistics.geometric_mean
    worst = max(r["tuned"]["gap"] for r in records)
    cells = [label, f"{mean(seconds('tuned')):.2f} ({max(seconds('tuned')):.1f})", proven("tuned")]
    cells += [f"{worst:.3%}", f"{max(r['megabytes'] for r in records):.0f}"]
    for solver in BASELINES:
        if solver not in records[0]:
            cells += ["", "", ""]
            continue
        excess = [r[solver]["cost"] / r["tuned"]["cost"] - 1 for r in records if r[solver]["cost"]]
        cost = f"{min(excess):+.2%} to {max(excess):+.2%}" if excess else ""
        missing = f"{len(records) - len(excess)} no plan" if len(excess) < len(records) else ""
        ratio = mean(seconds(solver)) / mean(seconds("tuned"))
        cells += [f"{ratio:.1f}x", proven(solver), "; ".join(filter(None, [cost, missing]))]
    return "| " + " | ".join(cells) + " |"


def table(records: list[dict[str, Any]]) -> Iterator[str]:
    yield (
        "| instances | tuned s (worst) | proven | worst gap | MB "
        "| CBC time | proven | CBC cost | HiGHS time | proven | HiGHS cost |"
    )
    yield "|---" * 11 + "|"
    for key in sorted({tuple(r["case"][:4]) for r in records}):
        yield line(
            "{}: {} x {}, {}".format(*key), [r for r in records if tuple(r["case"][:4]) == key]
        )
    if small := [r for r in records if r["case"][0] == "small"]:
        yield line("small: all", small)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("generator")
    parser.add_argument("--log", type=Path, default=Path("results/solver.jsonl"))
    parser.add_argument("--rows", nargs="*", default=[row.name for row in ROWS])
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--baselines", nargs="*", choices=BASELINES, default=BASELINES)
    parser.add_argument("--jobs", type=int, default=2)
    args = parser.parse_args()
    args.log.parent.mkdir(parents=True, exist_ok=True)
    args.log.touch()
    records = [json.loads(text) for text in args.log.read_text().splitlines()]
    jobs = [
        (args.generator, row._replace(baselines=row.baselines and tuple(args.baselines)), case)
        for row in ROWS
        for size in row.sizes
        for kind in row.kinds
        for seed in range(1, args.seeds + 1)
        if row.name in args.rows
        and (case := [row.name, *size, kind, seed]) not in [r["case"] for r in records]
    ]
    with multiprocessing.get_context("spawn").Pool(args.jobs, maxtasksperchild=1) as pool:
        for record in pool.imap_unordered(measure, jobs):
            records.append(record)
            with args.log.open("a") as log:
                print(json.dumps(record), file=log)
    print("\n".join(table(records)))


if __name__ == "__main__":
    main()
