"""A study from start to files. Each solved case is noted at once, so a study can resume."""

import contextlib
import json
import os
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .. import files, outputs
from ..errors import BadInput
from ..report.contents import SVG
from ..verdict.summary.repeats import interval
from . import cases, claims, figures
from .parameters import FORMAT, Case, Parameters, Run, read_parameters, runs

MEASURES = ("cost", "splits")
_FIGURES = {f"figure{n}-{measure}.svg": measure for n, measure in enumerate(MEASURES, start=1)}
_RESULTS = outputs.Kind(
    record=".sia-testbed-study",
    signatures={
        "runs.csv": rb"demand,services,run,activation,",
        "summary.csv": rb"demand,activation,services,runs,",
        "claims.csv": rb"result,claim,evidence\s|\s*$",
        **dict.fromkeys(_FIGURES, SVG),
    },
    anchors=("runs.csv",),
)


def run_study(
    parameters: Parameters,
    folder: Path,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[float], None] = lambda done: None,
) -> dict[str, Any]:
    stored, journal = folder / "parameters.json", folder / "cases.jsonl"
    results = outputs.Folder(folder, _RESULTS)
    results.require_free(_RESULTS.signatures)
    outputs.require_replaceable(journal, rb'\{"activation_cost": ')
    # The journal names its own parameters, since users edit parameters.json.
    heading = json.dumps(parameters, sort_keys=True)
    lines = journal.read_text(errors="replace").splitlines() if journal.exists() else [heading]
    if lines[:1] != [heading] or (stored.exists() and read_parameters(stored, {}) != parameters):
        raise BadInput(f"{folder} holds a study with other parameters; choose another --out")
    solved = _read_cases(lines[1:])
    files.write(
        journal, "".join([f"{heading}\n", *(_line(c, *found) for c, found in solved.items())])
    )
    if not os.path.lexists(stored):  # it may be the input
        files.write(stored, files.as_json(parameters))

    planned = list(runs(parameters))
    waiting = sorted({run.case for run in planned} - set(solved))
    total = len(solved) + len(waiting)
    work = (
        cases.on_dask(parameters, waiting, scheduler)
        if scheduler
        else cases.locally(parameters, waiting, jobs)
    )
    with journal.open("a") as notes, contextlib.closing(work):
        for case, cost, splits in work:
            solved[case] = cost, splits
            print(_line(case, cost, splits), end="", file=notes, flush=True)
            progress(len(solved) / total)

    summary = _summarise(planned, solved)
    document: dict[str, Any] = {
        "format": FORMAT,
        "parameters": parameters,
        "summary": summary,
        "claims": claims.check(summary),
    }
    results.write(
        {
            "runs.csv": files.as_csv([_row(run, solved[run.case]) for run in planned]),
            "summary.csv": files.as_csv(summary),
            "claims.csv": files.as_csv(document["claims"]),
            **{name: figures.draw(summary, measure) for name, measure in _FIGURES.items()},
        }
    )
    return document


def _row(run: Run, found: tuple[float, int]) -> dict[str, Any]:
    place = {"demand": run.demand, "services": run.services, "run": run.number}
    return place | run.case._asdict() | dict(zip(MEASURES, found, strict=True))


def _line(case: Case, cost: float, splits: int) -> str:
    return json.dumps([*case, cost, splits]) + "\n"


def _read_cases(lines: list[str]) -> dict[Case, tuple[float, int]]:
    solved = {}
    for line in lines:
        with contextlib.suppress(ValueError, TypeError):  # a line that a kill cut short
            *case, cost, splits = json.loads(line)
            solved[Case(*case)] = float(cost), int(splits)
    return solved


def _summarise(planned: list[Run], solved: dict[Case, tuple[float, int]]) -> list[dict[str, Any]]:
    groups = defaultdict(list)
    for run in planned:
        groups[run.demand, run.case.activation, run.services].append(solved[run.case])
    summary = []
    for (demand, activation, services), found in sorted(groups.items()):
        row = {"demand": demand, "activation": activation, "services": services, "runs": len(found)}
        for measure, values in zip(MEASURES, zip(*found, strict=True), strict=True):
            row |= {f"{measure}_{key}": value for key, value in interval(values).items()}
        summary.append(row)
    return summary
