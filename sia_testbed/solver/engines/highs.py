"""The HiGHS engine, in this process."""

import copy
import functools
import threading
import time
from pathlib import Path
from typing import Any

import highspy
import numpy as np

from ...errors import NoAnswer
from ...model.numbers import Floats, Ints
from ..clock import POLL_SECONDS, Clock
from .program import Effort, Outcome, Program, Style

_STATUS = highspy.HighsModelStatus
_OVERRUN_SECONDS = 0.3
# In every run on an integer program. In some versions, such as 1.14, presolving can lose the
# optimum of even two variables. Without it HiGHS does not restart either.
SAFE = {"presolve": "off"}
# With any other status HiGHS has failed, and its bound means nothing.
_ORDERLY = (_STATUS.kOptimal, _STATUS.kTimeLimit, _STATUS.kSolutionLimit, _STATUS.kInterrupt)
_LEAN = {
    "presolve": "off",
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_allow_cut_separation_at_nodes": False,
    "mip_detect_symmetry": False,
    "mip_pscost_minreliable": 2,
}
# A gateway's small program needs the heuristic that starts from a good plan, and none of the rest.
_PACKING = {**_LEAN, "mip_heuristic_run_rins": True, "mip_detect_symmetry": True}
_STYLES: dict[Style, dict[str, Any]] = {
    "full": {},
    "packing": _PACKING,
    "branch": _LEAN,
    "dive": _LEAN,
    "interior": {"solver": "ipm", "presolve": "off"},
}


def solve(program: Program, effort: Effort, clock: Clock) -> Outcome:
    return _run(load(program), effort, clock, bool(program.integer.any()))


def solve_file(path: Path, effort: Effort, clock: Clock) -> tuple[Outcome, list[str]]:
    """Solve a mixed-integer LP file; also returns the names of the outcome's values."""
    highs = _quiet()
    if highs.readModel(str(path)) == highspy.HighsStatus.kError:
        raise NoAnswer("HiGHS could not read the model")
    names = highs.getLp().col_names_
    return _run(highs, effort, clock, integer=True), names


def load(program: Program) -> Any:
    starts, columns, values = program.by_row()
    highs = _quiet()
    status = highs.passModel(
        len(program.cost),
        len(program.low),
        len(values),
        int(highspy.MatrixFormat.kRowwise),
        int(highspy.ObjSense.kMinimize),
        program.offset,
        program.cost,
        np.zeros(len(program.cost)),
        program.upper,
        program.low,
        program.high,
        starts[:-1].astype(np.int32),
        columns.astype(np.int32),
        values,
        program.integer.astype(np.int32),
    )
    if status == highspy.HighsStatus.kError:
        raise NoAnswer("HiGHS refused the model; bring its numbers nearer to each other in size")
    return highs


def _quiet() -> Any:
    highs = highspy.Highs()
    configure(highs, output_flag=False)
    return highs


def configure(highs: Any, **options: object) -> None:
    for option, value in options.items():
        if highs.setOptionValue(option, value) == highspy.HighsStatus.kError:
            raise NoAnswer(f"HiGHS {highs.version()} refused its option {option}={value}")


@functools.cache
def _options(style: Style) -> dict[str, object]:
    """Older versions lack some of the heuristics that these options turn off."""
    highs = _quiet()
    known = (o for o in _STYLES[style] if highs.getOptionValue(o)[0] != highspy.HighsStatus.kError)
    return {option: _STYLES[style][option] for option in known}


def _run(highs: Any, effort: Effort, clock: Clock, integer: bool) -> Outcome:
    seconds = min(effort.seconds, clock.for_an_engine())
    options = {
        "time_limit": float(seconds),
        "mip_abs_gap": float(effort.absolute_gap),
        "mip_rel_gap": float(effort.relative_gap),
        **_options(effort.style),
    }
    if effort.nodes is not None:
        options["mip_max_nodes"] = effort.nodes
    if integer:
        options |= {**SAFE, "objective_bound": float(effort.cutoff)}
    configure(highs, **options)

    running = _Running(highs, clock, effort)
    if not running.run(seconds):
        return Outcome("stopped", values=running.values)
    status, info = highs.getModelStatus(), highs.getInfo()
    if status in (_STATUS.kInfeasible, _STATUS.kUnboundedOrInfeasible, _STATUS.kObjectiveBound):
        return Outcome("empty", effort.cutoff)
    if status not in _ORDERLY:
        return Outcome("stopped", values=running.values)
    solution = highs.getSolution()
    found = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
    values = np.array(solution.col_value) if found else None
    finished = status == _STATUS.kOptimal
    if integer:
        bound = min(info.mip_dual_bound, effort.cutoff)
        return Outcome("finished" if finished else "stopped", bound, values)
    if not finished:
        return Outcome("stopped")
    return Outcome("finished", values=values, duals=np.array(solution.row_dual))


class _Running:
    """HiGHS in a thread, so that Ctrl-C and the deadline hold even while it looks at no clock."""

    def __init__(self, highs: Any, clock: Clock, effort: Effort) -> None:
        self.values: Floats | None = None
        self._highs, self._clock, self._report = highs, clock, effort.report
        self._done = threading.Event()
        highs.cbMipImprovingSolution.subscribe(self._improved)

    def _solve(self) -> None:
        try:
            self._highs.run()
        finally:
            self._done.set()

    def _improved(self, event: Any) -> None:
        self.values = np.array(event.data_out.mip_solution)
        if self._report:
            self._report(self.values)

    def _cancel(self) -> None:
        """Not subscribed sooner: HiGHS asks thousands of times a second, and would wait each time
        for the interpreter's lock, which our own search holds."""
        highs = self._highs
        for question in (highs.cbMipInterrupt, highs.cbSimplexInterrupt, highs.cbIpmInterrupt):
            question.subscribe(lambda event: event.interrupt())

    def run(self, seconds: float) -> bool:
        """False if HiGHS is still busy; it then stops at its next chance."""
        deadline = time.monotonic() + seconds
        try:
            # Not a daemon: Python aborts if it exits while HiGHS still runs.
            threading.Thread(target=self._solve, name="highs").start()
            while time.monotonic() < deadline and self._clock.left():
                if self._done.wait(POLL_SECONDS):
                    break
        finally:
            if not self._done.is_set():
                self._cancel()
        grace = _OVERRUN_SECONDS if self._clock.interrupted else self._clock.left()
        return self._done.wait(min(grace, _OVERRUN_SECONDS))


class RepeatedLP:
    """A program without its integrality, to be solved again and again from the last basis."""

    def __init__(self, program: Program, **options: object) -> None:
        continuous = copy.copy(program)
        continuous.integer = np.zeros_like(program.integer)
        self._highs = load(continuous)
        configure(self._highs, **options)

    def solve(self, columns: Ints, costs: Floats, clock: Clock) -> Floats | None:
        self._highs.changeColsCost(len(columns), columns.astype(np.int32), costs)
        # HiGHS counts its limit from the first run.
        configure(self._highs, time_limit=self._highs.getRunTime() + clock.left())
        self._highs.run()
        solved = self._highs.getModelStatus() == _STATUS.kOptimal
        return np.array(self._highs.getSolution().col_value) if solved else None

    def duals(self) -> Floats:
        """[row], of the last solution."""
        return np.array(self._highs.getSolution().row_dual)
