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
from .planning.planner import Planner
from .planning.policies.user_policy import Function
from .planning.policy_choice import PlanSource, choose, first_plan
from .report import store
from .solver.clock import Clock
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
    policy: str | Function = "sia",
    shed: bool = False,
    solver: str = "auto",
    method: str = "tuned",
    time_limit: float = 30,
    gap: float = 0,
    plan: PlanSource | None = None,
) -> Plan:
    """Plan a gateway or an instance file. `gap` is in percent, as on the command line.

    Raises `BadInput`, `Infeasible` or `NoAnswer`.
    """
    options, clock = Options(solver, method, time_limit, gap / 100), Clock(time_limit)
    found = load(source) if isinstance(source, Gateway | GatewayTopo) else read_source(Path(source))
    if isinstance(found, Gateway):  # the time that its traces took is not the solver's
        clock = Clock(time_limit)
    clock.leave_some()
    return first_plan(found, options, clock, policy=policy, plan=plan, shed=shed)


def run(
    source: Source,
    *,
    duration: float | None = None,
    tolerance: float = 3,
    policy: str | Function = "sia",
    shed: bool = False,
    steering: str = "flows",
    datapath: str = "auto",
    controller: str = "os-ken",
    solver: str = "auto",
    time_limit: float = 10,
    repeat: int = 1,
    out: str | os.PathLike[str] | None = None,
    adapt: bool = False,
    plan: PlanSource | None = None,
    gateway: str = "openflow",
    pcap: bool = False,
    queues: str | None = None,
) -> Result:
    """Plan, emulate, measure and judge. Files are written only if `out` names a folder.

    A measurement that disagrees is a result, not an error. Raises as `solve` does.
    """
    if pcap and out is None:
        raise BadInput("pcap=True writes files; give `out` too")
    options, found = Options(solver, time_limit=time_limit), load(source)
    planner = Planner(options, choose(found, policy, plan, shed=shed, seconds=time_limit), shed)
    setup = experiment.Setup(
        planner,
        duration,
        tolerance,
        steering,
        datapath,
        controller,
        repeat,
        adapt,
        gateway,
        pcap,
        queues,
    )
    if out is None:
        return experiment.run(found, setup)
    destination = store.Destination(Path(out))
    destination.reserve(store.names_of_a_run(found, pcap=pcap))
    try:
        result = experiment.run(found, setup, keep=destination.save_run)
    finally:
        if destination.folder:
            destination.draw()
    return replace(result, folder=destination.folder)
