"""Runs topology files again and again, and counts their verdicts.

python benchmarks/cases.py FILE... [--runs N] [--jobs N]
"""

import argparse
import json
import subprocess
import sys
import tempfile
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

COMMAND = Path(sys.executable).with_name("sia-testbed")


def once(path: Path) -> dict:
    with tempfile.TemporaryDirectory() as folder:
        words = [COMMAND, "run", path, "--json", "--out", folder]
        done = subprocess.run(words, capture_output=True, text=True, timeout=300)
    return json.loads(done.stdout) if done.stdout else {"verdict": f"exit {done.returncode}"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", type=Path, nargs="+")
    parser.add_argument("--runs", type=int, default=10)
    parser.add_argument("--jobs", type=int, default=1, help="for light traffic only")
    given = parser.parse_args()
    print("| case | verdicts | delivered, Mbit/s | worst share | flow moves |\n" + "|---" * 5 + "|")
    for path in given.files:
        with ThreadPoolExecutor(given.jobs) as pool:
            results = list(pool.map(once, [path] * given.runs))
        verdicts = ", ".join(f"{n} {v}" for v, n in Counter(r["verdict"] for r in results).items())
        cells = [""] * 3
        if ran := [result for result in results if "summary" in result]:
            rates = [result["summary"]["delivered_mbit"] for result in ran]
            phases = [phase for result in ran for phase in result["phases"] or [result]]
            worst = max(abs(share["error_percent"]) for p in phases for share in p["shares"])
            moves = sorted({sum(p["moved_flows"] for p in result["phases"]) for result in ran})
            cells = [f"{min(rates):.3g} to {max(rates):.3g}", f"{worst:.1f}%", str(moves)[1:-1]]
        print("| " + " | ".join([path.stem, verdicts, *cells]) + " |", flush=True)
        for finding in {finding for result in ran for finding in result["findings"]}:
            print(finding, file=sys.stderr)


if __name__ == "__main__":
    main()
