"""Why no plan exists, and what would make one."""

import itertools
from dataclasses import replace

import numpy as np

from ...description import limits
from ...description.digits import figure_text, percent_text
from ...description.gateway import Gateway, Service
from ...errors import Infeasible, NoAnswer, quoted
from ...model.network import problem_of
from ...model.numbers import Floats, Mask
from ...model.problem import Problem
from ...solver.shortage import shortage
from ...solver.solution import Options, solve
from .. import pairs
from .requirements import requirements, without

_MOST_NAMES = 8
UNITS = {
    "up": " Mbit/s",
    "down": " Mbit/s",
    "pps": " packets/s",
    "buffer": " bytes",
    "quota": " Mbit/s on average",
}


def why(problem: Problem, options: Options, gateway: Gateway | None = None) -> Infeasible:
    if gateway and (unmet := _unmet(gateway, options)):
        return Infeasible(f"infeasible: {unmet}")
    if gateway and requirements(gateway):  # it does not fit even without them
        gateway = without(gateway, requirements(gateway))
        problem = problem_of(gateway)
    if gateway and gateway.has_multipath:  # whose directions cannot go their own ways
        if not gateway.paired and (names := _tied(gateway, problem, options)):
            return Infeasible(
                f"infeasible: a subflow carries both directions, so {names} must take the same "
                "part of a link up as down; make each direction a service of its own"
            )
        problem = pairs.joined(gateway, problem)
    remedy = "add capacity or lower the demand" + (", or pass --shed" if gateway else "")
    lacking = shortage(problem, options, whole=False)
    if lacking is not None and lacking.any():
        return Infeasible(f"infeasible: {_short(problem, lacking, gateway)}; {remedy}")
    cause = "the demand does not fit"
    if lacking is not None:
        cause = f"the totals fit, but not in whole {'flows' if gateway else 'units'}"
        if gateway and gateway.has_multipath:
            cause += " and hundredths of multipath ones"
        if gateway and not gateway.paired and (names := _to_make_multipath(gateway, options)):
            remedy = f"multipath=True on {names} would make it fit, or {remedy}"
        if gateway and (factor := _more_flows(gateway, options)):
            remedy = f"more flows would make it fit ({factor} times as many), or {remedy}"
        if (lacking := shortage(problem, options, whole=True)) is not None and lacking.any():
            cause += f": {_short(problem, lacking, gateway)}"
    return Infeasible(f"infeasible: {cause}; {remedy}")


def _short(problem: Problem, lacking: Floats, gateway: Gateway | None) -> str:
    parts = []
    for k in np.flatnonzero(lacking.any(axis=0)):
        places = _places(problem, lacking[:, k] > 0, int(k))
        resource = problem.resources[k]
        amount = figure_text(lacking[:, k].sum()) + (UNITS.get(resource, "") if gateway else "")
        parts.append(f"{quoted(resource)} is short by {amount}, overhead included ({places})")
    return " and ".join(parts)


def _places(problem: Problem, short: Mask, resource: int) -> str:
    """A solver puts the shortage where it likes: it belongs to all that share those services."""
    kinds = [problem.terms[t][0] for t in problem.terms_of(resource)]
    takes = problem.usage.approx[:, :, problem.terms_of(resource)] * problem.demand[:, kinds] > 0
    may = problem.allowed & takes.any(axis=2)
    # The services that could use nothing else are enough to explain it, if there are any.
    confined = may[short].any(axis=0) & ~may[~short].any(axis=0)
    load = problem.approximate_load(problem.demand * (may & confined)[:, :, None])[:, resource]
    if short.sum() > 1 or not (load > problem.capacity.approx[:, resource])[short].all():
        short = short | may[:, may[short].any(axis=0)].any(axis=1)
    names = [quoted(problem.interfaces[i]) for i in np.flatnonzero(short)]
    if len(names) == 1:
        return f"on {names[0]}"
    listed = ", ".join(names) if len(names) <= _MOST_NAMES else f"{len(names)} interfaces"
    return f"over {listed} together"


def _tied(gateway: Gateway, apart: Problem, options: Options) -> str | None:
    """The names of the two-way multipath services, if all would fit with their directions apart."""
    tied = itertools.compress(gateway.services, pairs.two_way(gateway))
    names = [quoted(service.name) for service in tied]
    return ", ".join(names[:_MOST_NAMES]) if names and _solvable(apart, options) else None


def _more_flows(gateway: Gateway, options: Options) -> int | None:
    for factor in (2, 3, 5, 10, 100):
        most = limits.FLOWS_PER_SERVICE
        services = tuple(replace(s, flows=min(s.flows * factor, most)) for s in gateway.services)
        if _fits(replace(gateway, services=services), options):
            return factor
    return None


def _to_make_multipath(gateway: Gateway, options: Options) -> str | None:
    """The names of TCP services that would fit if their flows could be cut: of the one with the
    largest flows if that is enough, or else of a few."""
    services = [s for s in gateway.services if s.protocol == "tcp" and s.running and s.split]
    services = [s for s in services if not s.multipath and not any(map(s.sparse, s.directions))]
    services.sort(key=lambda service: -max(map(service.flow_rate, service.directions)))
    for chosen in dict.fromkeys(tuple(s.name for s in services[:n]) for n in (1, 2, _MOST_NAMES)):
        changed = (_as_multipath(s, gateway) if s.name in chosen else s for s in gateway.services)
        if chosen and _fits(replace(gateway, services=tuple(changed)), options):
            return ", ".join(map(quoted, chosen))
    return None


def _as_multipath(service: Service, gateway: Gateway) -> Service:
    return replace(service, multipath=True).with_segments_that_fit(gateway.uplinks)


def _fits(gateway: Gateway, options: Options) -> bool:
    return _solvable(pairs.joined(gateway, problem_of(gateway)), options)


def _solvable(problem: Problem, options: Options) -> bool:
    try:
        solve(problem, replace(options, gap=1, time_limit=1, watch=None))
    except (Infeasible, NoAnswer):
        return False
    return True


def _unmet(gateway: Gateway, options: Options) -> str | None:
    """The requirements, if any, without which the demand would fit."""
    for service in (service for service in gateway.services if service.running):
        links = [uplink for uplink in gateway.uplinks if service.may_use(uplink)]
        if any(map(service.allows, links)):
            continue
        quickest, cleanest = min(links, key=lambda u: u.delay), min(links, key=service.loss_on)
        asked = {
            "max_rtt": f"the quickest, {quoted(quickest.name)}, takes "
            f"{float(quickest.delay) * 2000:g} ms",
            "max_loss": f"the cleanest, {quoted(cleanest.name)}, loses "
            + percent_text(float(service.loss_on(cleanest)), float(service.max_loss or 0)),
        }
        own = [r for r in requirements(gateway) if r.name == service.name and r.option in asked]
        # Either may rule out every link by itself, or only the two together.
        singly = {
            "max_rtt": replace(service, max_loss=None),
            "max_loss": replace(service, max_rtt=None),
        }
        alone = [r for r in own if not any(map(singly[r.option].allows, links))]
        named = alone or own
        return (
            f"no link meets {' and '.join(map(str, named))}: "
            f"{', and '.join(asked[r.option] for r in named)}; raise the limit or add a link"
        )
    dropped = requirements(gateway)
    if not dropped or not _fits(without(gateway, dropped), options):
        return None
    # Put back all that can be: in halves first, since there may be a thousand.
    size = len(dropped)
    while size > 1:
        size = (size + 1) // 2
        for part in [dropped[n : n + size] for n in range(0, len(dropped), size)][:_MOST_NAMES]:
            rest = [requirement for requirement in dropped if requirement not in part]
            dropped = rest if rest and _fits(without(gateway, rest), options) else dropped
    listed = ", ".join(map(str, dropped[:_MOST_NAMES])) + ", and more" * (
        len(dropped) > _MOST_NAMES
    )
    hint = ", or give services a duty" * any(r.option == "quota" for r in dropped)
    return f"the demand would fit but for {listed}; relax that{hint}, add capacity, or pass --shed"
