"""The Python API: `load`, `solve` and `run`. docs/ci.md has an example."""

import os
from dataclasses import replace
from pathlib import Path

from . import experiment
from .description.gateway import Gateway
from .description.topo import describe
from .errors import BadInput
from .model.source import read_source
from .planning.plan import Plan
from .planning.planner import Planner, plan_instance
from .report import store
from .solver.solution import Options
from .topo import GatewayTopo
from .verdict.result import Result

Source = Gateway | GatewayTopo | str | os.PathLike[str]


def load(source: Source, topo: str | None = None) -> Gateway:
    """Read a topology file, or describe a `GatewayTopo`. `topo` is as for `--topo`.

    Raises `BadInput`.
    """
    if isinstance(source, Gateway):
        return source
    if isinstance(source, GatewayTopo):
        return describe(source)
    if not isinstance(found := read_source(Path(source), topo), Gateway):
        raise BadInput(f"{source}:1: an instance has no network; give a topology, or use `solve`")
    return found


def solve(
    source: Source,
    *,
    policy: str = "sia",
    shed: bool = False,
    solver: str = "auto",
    method: str = "tuned",
    time_limit: float = 30,
    gap: float = 0,
) -> Plan:
    """Plan a gateway or an instance file. `gap` is in percent, as on the command line.

    Raises `BadInput`, `Infeasible` or `NoAnswer`.
    """
    planner = Planner(Options(solver, method, time_limit, gap / 100), policy, shed)
    found = load(source) if isinstance(source, Gateway | GatewayTopo) else read_source(Path(source))
    return (
        planner.first_plan(found) if isinstance(found, Gateway) else plan_instance(found, planner)
    )


def run(
    source: Source,
    *,
    duration: float | None = None,
    tolerance: float = 3,
    policy: str = "sia",
    shed: bool = False,
    steering: str = "flows",
    datapath: str = "auto",
    controller: str = "os-ken",
    solver: str = "auto",
    time_limit: float = 10,
    repeat: int = 1,
    out: str | os.PathLike[str] | None = None,
    adapt: bool = False,
) -> Result:
    """Plan, emulate, measure and judge. Files are written only if `out` names a folder.

    A measurement that disagrees is a result, not an error. Raises as `solve` does.
    """
    planner = Planner(Options(solver, time_limit=time_limit), policy, shed)
    setup = experiment.Setup(
        planner, duration, tolerance, steering, datapath, controller, repeat, adapt
    )
    gateway = load(source)
    if out is None:
        return experiment.run(gateway, setup)
    destination = store.Destination(Path(out))
    result = experiment.run(gateway, setup)
    return replace(result, folder=destination.save_run(result))
