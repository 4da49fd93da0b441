"""Whether each case gets its right result, run after run. gateway.py has those of the probes.

    python benchmarks/cases.py FOLDER [--only WORD] [--runs N] [--jobs N]

FOLDER has the cases. It exits with 1 if a run came out wrong, and prints that run's findings.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from emulation import COMMAND, heading, row

LINUX = "--gateway linux"


@dataclass(frozen=True)
class Case:
    name: str
    flags: str = ""
    verdict: str = "pass"
    check: str | None = None  # that has that verdict. If it is `limits`, the others pass
    says: str = ""  # in a finding
    holds: Callable[[dict], bool] = lambda result: True

    def is_right(self, result: dict) -> bool:
        checks = {each["check"]: each["verdict"] for each in result.get("checks", ())}
        return (
            result["verdict"] == self.verdict
            and checks.pop(self.check, self.verdict) == self.verdict
            and (self.check != "limits" or set(checks.values()) == {"pass"})
            and self.says in " ".join(result["findings"])
            and self.holds(result)
        )


def delivers(mbit: float, within: float) -> Callable[[dict], bool]:
    return lambda result: abs(result["summary"]["delivered_mbit"] - mbit) <= within


def loses_nothing(result: dict) -> bool:
    return not any(each["loss_percent"] for each in result["whole_run"]["services"])


def costs_what_it_delivered(result: dict) -> bool:
    """By the plot's rates and the links' prices, which are reckoned apart from the cost."""
    prices = {(each["link"], each["direction"]): each["price"] for each in result["links"]}
    cost = sum(
        prices[each["link"], each["direction"]] * sum(each["mbit"]) / len(each["mbit"])
        for each in result["series"]["shares"]
    )
    return abs(result["whole_run"]["cost"] / cost - 1) < 0.03


def has_no_recovery(result: dict) -> bool:
    return any(phase["recovery_seconds"] is None for phase in result["phases"])


def moves_one_flow(result: dict) -> bool:
    return sum(phase["moved_flows"] for phase in result["phases"]) == 1


CASES = (
    Case("short_gaps", holds=costs_what_it_delivered),
    Case("requests_cut_off", LINUX, "fail", "limits", "max_outage"),
    Case("requests_close_late", LINUX),
    Case("client_never_returns", LINUX, "fail", "limits", "was reset"),
    Case("backlog_after_outage", "--duration 22"),
    Case("backlog_after_outage", f"--duration 22 {LINUX}"),
    Case("program_ends_early", "", "inconclusive", "limits", "to the test"),
    Case("nobody_listens", "", "fail", "steering", "no socket"),
    Case("program_over_its_rate", "", "fail", "limits", "that it declares"),
    Case("replies_eat_quota", "", "fail", "limits", "over its quota"),
    Case("no_link_for_payments", "", "fail", "limits", "is starved"),
    Case("tcp_crawls", "", "fail", "limits", "is starved"),
    Case("starved_program", "", "fail", "links"),
    Case("tcp_below_range", "--duration 12", "fail", "links"),
    Case("weak_link", "", "fail", "links"),
    Case("weak_link", "--adapt"),
    Case("loss_bursts", "", "fail", "limits", "max_loss"),
    Case("total_outage", "", "fail", "limits", "had no link", has_no_recovery),
    Case("long_warm_up"),
    Case("one_connection"),
    Case("fragments_lossy", holds=delivers(8.5, 0.5)),
    Case("fragments_split", holds=delivers(3.6, 0.1)),
    Case("key_frames", holds=delivers(2.97, 0.1)),
    Case("short_flows", holds=loses_nothing),
    Case("ping"),
    Case("sparse_meters"),
    Case("keepalive"),
    Case("uncounted_move", holds=moves_one_flow),
    Case("lossy_tcp"),
)


def once(path: Path, flags: str) -> dict:
    with tempfile.TemporaryDirectory() as folder:
        words = [COMMAND, "run", path, *flags.split(), "--json", "--out", folder]
        done = subprocess.run(words, capture_output=True, text=True, timeout=300)
    if done.stdout:
        return json.loads(done.stdout)
    return {"verdict": f"exit {done.returncode}", "findings": [done.stderr]}


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", default="")
    parser.add_argument("--runs", type=int, default=10)
    parser.add_argument("--jobs", type=int, default=4)
    given, all_right = parser.parse_args(), True
    heading("case", "flags", "should", "right")
    with ThreadPoolExecutor(given.jobs) as pool:
        started = {
            case: [
                pool.submit(once, given.folder / f"{case.name}.py", case.flags)
                for _ in range(given.runs)
            ]
            for case in CASES
            if given.only in case.name
        }
        for case, futures in started.items():
            wrong = [each.result() for each in futures if not case.is_right(each.result())]
            for result in wrong:
                print(case.name, result["verdict"], *result["findings"], file=sys.stderr)
            should = f"{case.verdict} {case.check or ''}"
            row(case.name, case.flags, should, f"{given.runs - len(wrong)}/{given.runs}")
            all_right &= not wrong
    return all_right


if __name__ == "__main__":
    sys.exit(not main())
