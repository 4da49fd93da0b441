"""Runs a gateway on real packets, with or without a fault in a copy of the code."""

import json
import subprocess
import tempfile
from pathlib import Path

from tests.helpers import COMMAND


def trial(run, fault=None, keep=None):
    """The result. Where there is none, the exit code and the error stand in for it.

    It is stored in the folder `keep`. If that has a recording already, it is only judged again.
    """
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        out = keep or folder / "out"
        if (out / "recording.npz").exists():
            words, environment = [COMMAND, "judge", out, "--json"], None
        else:
            words = [COMMAND, "run", run.write(folder), *run.flags, "--json", "--out", out]
            environment = fault.inject(folder) if fault else None
        done = subprocess.run(words, capture_output=True, text=True, timeout=300, env=environment)
    if done.stdout:
        return json.loads(done.stdout)
    return {"verdict": f"exit {done.returncode}", "findings": [done.stderr], "checks": []}


def failed(result):
    return [row["check"] for row in result["checks"] if row["verdict"] == "fail"]
