"""Runs a gateway on real packets, with or without a fault in a copy of the code."""

import json
import subprocess
import tempfile
from pathlib import Path

from tests.helpers import COMMAND


def trial(run, fault=None):
    """The result. Where there is none, the exit code and the error stand in for it."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        environment = fault.inject(folder) if fault else None
        words = [COMMAND, "run", run.write(folder), *run.flags, "--json", "--out", folder / "out"]
        done = subprocess.run(words, capture_output=True, text=True, timeout=300, env=environment)
    if done.stdout:
        return json.loads(done.stdout)
    return {"verdict": f"exit {done.returncode}", "findings": [done.stderr], "checks": []}


def failed(result):
    return [row["check"] for row in result["checks"] if row["verdict"] == "fail"]
