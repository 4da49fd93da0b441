"""Why no plan exists, and what would make one."""

from dataclasses import replace

import numpy as np

from ..description import limits
from ..description.gateway import Gateway
from ..errors import Infeasible, NoAnswer, quoted
from ..model.network import problem_of
from ..model.numbers import Floats
from ..model.problem import Problem
from ..solver.shortage import shortage
from ..solver.solution import Options, solve

UNITS = {"up": " Mbit/s", "down": " Mbit/s", "pps": " packets/s", "buffer": " bytes"}


def why(problem: Problem, options: Options, gateway: Gateway | None = None) -> Infeasible:
    remedy = "add capacity or lower the demand" + (", or pass --shed" if gateway else "")
    lacking = shortage(problem, options, whole=False)
    if lacking is not None and lacking.any():
        return Infeasible(f"infeasible: {_short(problem, lacking, gateway)}; {remedy}")
    cause = "the demand does not fit"
    if lacking is not None:
        cause = f"the totals fit, but not in whole {'flows' if gateway else 'units'}"
        if gateway and (factor := _more_flows(gateway, options)):
            remedy = f"more flows would make it fit ({factor} times as many), or {remedy}"
        if (lacking := shortage(problem, options, whole=True)) is not None and lacking.any():
            cause += f": {_short(problem, lacking, gateway)}"
    return Infeasible(f"infeasible: {cause}; {remedy}")


def _short(problem: Problem, lacking: Floats, gateway: Gateway | None) -> str:
    parts = []
    for k in np.flatnonzero(lacking.any(axis=0)):
        resource = problem.resources[k]
        amount = f"{lacking[:, k].sum():.6g}{UNITS.get(resource, '') if gateway else ''}"
        places = ", ".join(quoted(problem.interfaces[i]) for i in np.flatnonzero(lacking[:, k]))
        parts.append(f"{quoted(resource)} is short by {amount}, overhead included (on {places})")
    return " and ".join(parts)


def _more_flows(gateway: Gateway, options: Options) -> int | None:
    for factor in (2, 3, 5, 10, 100):
        most = limits.FLOWS_PER_SERVICE
        services = tuple(replace(s, flows=min(s.flows * factor, most)) for s in gateway.services)
        try:
            solve(
                problem_of(replace(gateway, services=services)),
                replace(options, gap=1, time_limit=1),
            )
        except (Infeasible, NoAnswer):
            continue
        return factor
    return None
