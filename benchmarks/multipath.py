"""One connection over several links, beside the kernel's own scheduler. Run nothing else meanwhile.

python benchmarks/multipath.py NAME [--runs N] [--seed FIRST] [--jobs N]

NAME is shares, unlike or blackhole. It exits with 1 if a goal is missed.
"""

import argparse
import random
import statistics
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

sys.path.append(str(Path(__file__).resolve().parents[1]))  # a run on changed code is the tests'

from emulation import heading, row

from tests.faults.catalogue.fault import inject
from tests.faults.runs import Run
from tests.faults.trials import trial

_DEMAND = 10  # Mbit/s
_PRICES = (1, 5, 9)
_SECONDS, _ROUND_TRIPS = 11, 25  # of a run: whichever is longer
_SHARE_GOAL, _STALL_GOAL, _PLAN_GOAL = 3, 0.6, 2  # percent of the demand; seconds; seconds
_SHARE_GOAL_MBIT = _DEMAND * _SHARE_GOAL / 100
_BASELINE_RUNS = 8
_BLACKHOLE_AT = 4
_HOLDING_SECONDS = 1  # in each of which every share must be right, for a plan to hold


class Unaided:
    """The same subflows on the same links, with no ceilings, and no news of a dead link."""

    def inject(self, folder: Path) -> dict[str, str]:
        return inject(
            folder,
            ("controller/queues/shaper.py", "if service.multipath:", "if False:"),
            ("controller/multipath/paths.py", "link.hold if link else 0", "0"),
            ("controller/links/probing.py", "silent=p in silent", "silent=False"),
        )


@dataclass(frozen=True)
class Site:
    rates: tuple[float, ...]  # the cheapest link first
    delays: tuple[int, ...]  # ms
    direction: str = "up"
    dead: int | None = None

    def run(self) -> Run:
        lines = [
            f'self.addUplink("l{i}", bw={rate}, cost={_PRICES[i]}, delay="{delay}ms")'
            for i, (rate, delay) in enumerate(zip(self.rates, self.delays, strict=True))
        ]
        lines.append(
            f'self.addService("s", {self.direction}={_DEMAND}, protocol="tcp", multipath=True)'
        )
        if self.dead is not None:
            lines.append(f'self.at({_BLACKHOLE_AT}, "l{self.dead}", state="blackhole")')
        seconds = max(_SECONDS, _ROUND_TRIPS * 2 * max(self.delays) // 1000)
        return Run("\n".join(lines), ("--duration", str(seconds)))


def draw_site(seed: int, links: int, longest: int) -> Site:
    """The connection needs every link, and the dearest has room to spare."""
    draw = random.Random(seed * links)
    cheap = [round(draw.uniform(0.4, 0.9) * _DEMAND / (links - 1), 1) for _ in range(links - 1)]
    delays = tuple(draw.randint(5, longest) for _ in range(links))
    return Site((*cheap, 8), delays, ("up", "down")[seed % 2])


def both(pool: ThreadPoolExecutor, sites: list[Site]) -> list[list[dict]]:
    """The results of ours on all the sites, and of the kernel unaided on the first."""
    runs = [site.run() for site in sites]
    unaided = pool.map(lambda run: trial(run, Unaided()), runs[:_BASELINE_RUNS])
    return [list(pool.map(trial, runs)), list(unaided)]


def error(result: dict) -> float:
    """Of the worst share, in percent of the demand."""
    return max(abs(share["error_percent"]) for share in result["shares"])


def price(result: dict) -> float:
    return result["summary"]["cost"] / result["summary"]["delivered_mbit"]


def whole(result: dict, key: str) -> float:
    return result["whole_run"]["services"][0][key]


def tell(site: Site, result: dict, what: str) -> None:
    print(f"{site}: {what}, {result['verdict']}", *result["findings"], file=sys.stderr)


def shares(pool: ThreadPoolExecutor, seeds: range) -> bool:
    figures = "worst share, %", "delivered, Mbit/s", "cost per Mbit", "reordering, ms (95%)"
    heading("links", "scheduler", f"within {_SHARE_GOAL}%", *figures)
    met = True
    for links in (2, 3):
        sites = [draw_site(seed, links, longest=100) for seed in seeds]
        ours, unaided = both(pool, sites)
        for name, results in (
            ("held to the plan", ours),
            ("of those, the first", ours[: len(unaided)]),
            ("the kernel's own", unaided),
        ):
            row(
                links,
                name,
                f"{sum(error(each) <= _SHARE_GOAL for each in results)} of {len(results)}",
                f"{max(map(error, results)):.1f}",
                f"{statistics.mean(each['summary']['delivered_mbit'] for each in results):.2f}",
                f"{statistics.mean(map(price, results)):.2f}",
                f"{statistics.median(whole(each, 'reordering_p95_ms') for each in results):.0f}",
            )
        for site, result in zip(sites, ours, strict=True):
            if error(result) > _SHARE_GOAL or result["verdict"] != "pass":
                tell(site, result, f"{error(result):.1f}% off")
                met = False
    return met


def unlike(pool: ThreadPoolExecutor, seeds: range) -> bool:
    """The case of docs/multipath.md, with one link ever slower, or its share ever smaller."""
    heading("delays, ms", "shares, %", f"within {_SHARE_GOAL}%", "worst, %", "reordering, ms (95%)")
    sites = [
        Site((8, 6), delays) for slow in (150, 200, 300, 500) for delays in ((5, slow), (slow, 5))
    ]
    sites += [Site((cheap, 6), (10, 60)) for cheap in (10.2, 10.6)]
    for site in sites:
        turns = [replace(site, direction=("up", "down")[seed % 2]).run() for seed in seeds]
        results = list(pool.map(trial, turns))
        row(
            " and ".join(map(str, site.delays)),
            " and ".join(f"{each['flows'] * 100:.0f}" for each in results[0]["plan"]["shares"]),
            f"{sum(error(each) <= _SHARE_GOAL for each in results)} of {len(results)}",
            f"{max(map(error, results)):.1f}",
            f"{max(whole(each, 'reordering_p95_ms') for each in results):.0f}",
        )
    return True


def holds_after(result: dict, direction: str) -> float:
    """The seconds from the blackhole until each link carries its load in every later second. That
    may be sooner than the stall's end, since what is sent again crosses too."""
    time = np.array(result["series"]["time"])
    steps = round(_HOLDING_SECONDS / (time[1] - time[0]))
    wrong = np.zeros(len(time) - steps + 1, dtype=bool)
    for link in (each for each in result["series"]["links"] if each["direction"] == direction):
        off = np.subtract(link["wire_mbit"], link["predicted_wire_mbit"])
        wrong |= abs(np.convolve(off, np.ones(steps) / steps, "valid")) > _SHARE_GOAL_MBIT
    last_wrong = time[np.flatnonzero(wrong)[-1]] if wrong.any() else 0
    return np.inf if wrong[-1] else max(last_wrong - _BLACKHOLE_AT, 0)


def error_when_due(result: dict) -> float:
    """Of the worst share in percent of the demand, by what came in order from then on."""
    due = {share["link"]: share["mbit"] for share in result["phases"][-1]["plan"]["shares"]}
    after = np.array(result["series"]["time"]) > _BLACKHOLE_AT + _PLAN_GOAL
    return max(
        abs(np.array(share["mbit"])[after].mean() - due.get(share["link"], 0)) / _DEMAND * 100
        for share in result["series"]["shares"]
    )


def blackhole(pool: ThreadPoolExecutor, seeds: range) -> bool:
    figures = (
        "stall, s",
        "links carry the plan after, s",
        f"worst share from {_PLAN_GOAL} s on, %",
    )
    heading("links", "scheduler", *figures)
    met = True
    for links in (2, 3):
        # Each link dies in turn, in both directions.
        sites = [replace(draw_site(n, links, longest=35), dead=n // 2 % links) for n in seeds]
        ours, unaided = both(pool, sites)
        stalls, theirs = ([whole(r, "longest_stall_seconds") for r in rs] for rs in (ours, unaided))
        holds = [holds_after(r, site.direction) for site, r in zip(sites, ours, strict=True)]
        errors = [error_when_due(result) for result in ours]
        row(links, "held to the plan", _spread(stalls), _spread(holds), f"{max(errors):.1f}")
        row(links, "the kernel's own", _spread(theirs), "", "")
        for site, result, stall, held, off in zip(sites, ours, stalls, holds, errors, strict=True):
            missed = stall >= _STALL_GOAL or held > _PLAN_GOAL or off > _SHARE_GOAL
            if missed or result["verdict"] != "pass":
                tell(site, result, f"stalled {stall:.2f} s, held after {held:.2f} s to {off:.1f}%")
                met = False
    return met


def _spread(seconds: list[float]) -> str:
    """The median and the most."""
    return f"{statistics.median(seconds):.2f}, {max(seconds):.2f}"


if __name__ == "__main__":
    benchmarks = {each.__name__: each for each in (shares, unlike, blackhole)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", choices=benchmarks)
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--jobs", type=int, default=2)
    given = parser.parse_args()
    with ThreadPoolExecutor(given.jobs) as threads:
        sys.exit(not benchmarks[given.name](threads, range(given.seed, given.seed + given.runs)))
