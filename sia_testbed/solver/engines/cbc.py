"""The CBC engine: Pyomo writes the model, and CBC runs as a child that cannot outlive us."""

import re
import select
import signal
import struct
import subprocess
import tempfile
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ... import processes
from .. import ctrl_c
from ..clock import POLL_SECONDS, Clock
from . import pyomo_model
from .program import Effort, Outcome, Program, Style

_OVERRUN_SECONDS = 1.0
_HANDING_IN_SECONDS = 10.0  # after Ctrl-C, for a CBC that has a plan: it first ends a round of cuts
# In every run. CBC 2.10 can lose the optimum, and still call its plan optimal, in two ways: by its
# preprocessing, and by restarting after it fixed variables by reduced cost, which strategy 0 omits.
SAFE = ["-preprocess", "off", "-strategy", "0"]
_FULL = ["-DivingCoefficient", "on", "-Rins", "on"]  # the heuristics of the default strategy
_BRANCH = ["-cuts", "off", "-heuristics", "off"]
_STYLES: dict[Style, list[str]] = {
    "full": _FULL,
    "packing": _FULL,
    "interior": [],  # it has nothing better than its simplex
    "branch": _BRANCH,
    "dive": [*_BRANCH, "-strong", "0", "-trust", "0"],
}
_FOUND = rb"Integer solution of|Solution found of"
_INFEASIBLE = r"^(Problem is infeasible|Pre-processing says infeasible|Result - .*infeasible)"


def solve(program: Program, effort: Effort, clock: Clock) -> Outcome:
    with tempfile.TemporaryDirectory(prefix="sia-testbed-") as folder:
        path = Path(folder, "model.lp")
        model = pyomo_model.from_program(program)
        column = {name: x.index() for name, x in pyomo_model.write_lp(model, path).items()}
        ranks = [f"{name},{program.rank[n]}\n" for name, n in column.items() if program.integer[n]]
        path.with_suffix(".csv").write_text("".join(["name,priority\n", *ranks]))
        options = ["-priorityIn", path.with_suffix(".csv")] if ranks else []
        outcome, names = solve_file(path, effort, clock, options)
    if outcome.values is None:
        return outcome
    values = np.zeros(len(program.cost))
    for name, value in zip(names, outcome.values, strict=True):
        if name in column:
            values[column[name]] = value
    # Pyomo leaves empty rows out, and writes each of the others once unless it has two limits.
    filled, duals = np.diff(program.by_row()[0]) > 0, None
    if outcome.duals is not None and len(outcome.duals) == filled.sum():
        duals = np.zeros(len(filled))
        duals[filled] = outcome.duals
    return replace(outcome, values=values, duals=duals)


def solve_file(
    path: Path, effort: Effort, clock: Clock, options: Sequence[object] = ()
) -> tuple[Outcome, list[str]]:
    """Solve an LP file that Pyomo wrote; also returns the names of the outcome's values."""
    seconds = min(effort.seconds, clock.for_an_engine())
    answer, log = path.with_suffix(".bin"), path.with_suffix(".log")
    # Line buffering keeps the log whole when CBC crashes or hangs.
    command: list[object] = [stdbuf, "-oL"] if (stdbuf := processes.find("stdbuf")) else []
    command += [processes.find("cbc"), "-import", path, "-timeMode", "elapsed", "-sec", seconds]
    command += [*SAFE, *_STYLES[effort.style], *options, "-ratioGap", effort.relative_gap]
    if effort.absolute_gap:
        command += ["-increment", effort.absolute_gap]
    if np.isfinite(effort.cutoff):
        command += ["-cutoff", effort.cutoff]
    if effort.nodes is not None:
        command += ["-maxNodes", effort.nodes]
    command += ["-solve", "-saveSolution", answer]  # its text solution has only eight digits
    deadline = time.monotonic() + seconds
    with (
        log.open("ab") as output,
        processes.child(command, stdout=output, stderr=subprocess.PIPE) as process,
    ):
        if not _wait(process, deadline, clock, log):
            return Outcome("stopped"), []
    # When its time runs out within a step, CBC may take that step to have ruled everything out.
    in_time = time.monotonic() < deadline and not clock.interrupted
    said = log.read_text(errors="replace")
    # Read before the exit code: CBC can crash saving the solution that it has just ruled out.
    if re.search(_INFEASIBLE, said, re.MULTILINE):
        return Outcome("empty", effort.cutoff) if in_time else Outcome("stopped"), []
    if process.returncode or not answer.exists():
        # A terminal's Ctrl-C reaches a child that has not yet left our process group.
        if clock.interrupted or process.returncode == -signal.SIGINT:
            return Outcome("stopped"), []
        if effort.style != "branch":  # its cuts and heuristics together can trip an assertion
            simpler = replace(effort, style="branch", seconds=max(deadline - time.monotonic(), 0))
            log.unlink()
            return solve_file(path, simpler, clock, options)
        raise processes.failure("the solver CBC", processes.ending(process.returncode), said)
    # CBC numbers the columns as they first appear.
    names = re.findall(r" (x\d+|ONE_VAR_CONSTANT)\b", path.read_text())
    return _read(answer.read_bytes(), said, effort, in_time), list(dict.fromkeys(names))


def _wait(process: "subprocess.Popen[bytes]", deadline: float, clock: Clock, log: Path) -> bool:
    """Wait for CBC; false if it overran its time while still computing."""
    assert process.stderr
    pulse, asked = processes.Pulse(process.pid), False
    last = min(deadline + _OVERRUN_SECONDS, time.monotonic() + clock.left())
    with process.stderr as errors:
        while time.monotonic() < last and not clock.ended:
            # The end of its stderr wakes us the moment that it exits.
            if select.select([errors], [], [], POLL_SECONDS)[0]:
                with log.open("ab") as output:
                    if not output.write(errors.read1()):  # type: ignore[attr-defined]
                        process.wait()
                        return True
            if pulse.lost() and not clock.interrupted:
                raise processes.failure("the solver CBC", "hung", log.read_text(errors="replace"))
            if not asked and (clock.interrupted or time.monotonic() >= (deadline + last) / 2):
                has_plan = ctrl_c.pressed() and re.search(_FOUND, log.read_bytes())
                grace = _HANDING_IN_SECONDS if has_plan else _OVERRUN_SECONDS / 2
                last = min(last, time.monotonic() + grace)
                process.send_signal(signal.SIGINT)  # it then writes the best that it has
                asked = True
    return False


def _read(answer: bytes, log: str, effort: Effort, in_time: bool) -> Outcome:
    rows, columns, objective = struct.unpack_from("=iid", answer)
    duals = np.frombuffer(answer, float, rows, 16 + 8 * rows)
    values = np.frombuffer(answer, float, columns, 16 + 16 * rows)
    if re.search(r"^(Result - Optimal|Optimal objective)", log, re.MULTILINE):
        if not in_time:
            return Outcome("stopped", values=values)
        early = "gap tolerance" in log or "Exiting as integer gap" in log
        slack = max(effort.absolute_gap, early * effort.relative_gap * abs(objective))
        return Outcome("finished", min(objective - slack, effort.cutoff), values, duals)
    printed = re.search(r"^Lower bound:\s+(-?[\d.]+)", log, re.MULTILINE)
    bound = float(printed[1]) - 0.001 if printed else -np.inf  # printed to three places
    found = "Objective value:" in log and objective < 1e49
    return Outcome("stopped", min(bound, effort.cutoff), values if found else None)
