"""Why a plan is as it is: which capacities bind, and why services split."""

import contextlib
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from ...description.digits import figure_text
from ...description.gateway import Gateway
from ...errors import Infeasible, NoAnswer, quoted
from ...model import exact
from ...model.network import problem_of
from ...model.numbers import Floats, Ints
from ...model.problem import Problem
from ...solver.clock import Clock
from ...solver.instances.instance_method import capacity_prices
from ...solver.solution import Options, solve
from .. import pairs
from ..plan import Plan
from ..policies.optimum import too_slow
from ..subflows import SubflowLimits, parts_of_whole_flows
from .requirements import requirements, without


@dataclass(frozen=True)
class Binding:
    link: str
    resource: str
    used: float
    capacity: float
    saving: float | None  # of one more unit; None if there was no time to tell
    proven: bool  # else `saving` is the capacity's price in the relaxation


@dataclass(frozen=True)
class Split:
    service: str
    links: tuple[str, ...]
    reason: str


def explain(problem: Problem, plan: Plan, options: Options) -> dict[str, Any]:
    """Takes up to one more time limit, shared between the capacities."""
    allocation = plan.allocation
    served = replace(problem, demand=allocation.sum(axis=0))
    spare = problem.capacity.approx - problem.approximate_load(allocation)
    clock, places = Clock(options.time_limit), _binding(problem, allocation, spare)
    bindings = []
    for done, (i, k) in enumerate(places):
        capacity = problem.capacity.at(i, k)
        saving, proven = None, False
        share = Clock(clock.left() / (len(places) - done))
        if plan.status == "optimal" and share.left() > plan.seconds / 2:
            with contextlib.suppress(NoAnswer):
                wider = solve(served.with_capacity(i, k, capacity + 1), options, share)
                if proven := wider.optimal:
                    saving = float(exact.cost(problem, allocation) - wider.cost)
        used = float(exact.load(problem, allocation, i, k))
        names = problem.interfaces[i], problem.resources[k]
        bindings.append(Binding(*names, used, float(capacity), saving, proven))
    bindings = _with_estimates(served, places, bindings)
    divided = np.flatnonzero(allocation.any(axis=2).sum(axis=0) > 1).tolist()
    splits = [_split(problem, allocation, spare, j) for j in divided]
    return {"binding": [asdict(b) for b in bindings], "splits": [asdict(s) for s in splits]}


def explain_gateway(gateway: Gateway, plan: Plan, options: Options) -> dict[str, Any]:
    """As `explain`, and what each requirement costs, within another time limit."""
    problem = pairs.joined(gateway, problem_of(gateway))
    plan = replace(plan, allocation=pairs.upward(gateway, plan.allocation))
    slow = too_slow(problem, parts_of_whole_flows(gateway)) & (plan.allocation == 0)
    limits = SubflowLimits(gateway, problem)
    step = limits.step_of(plan.allocation)
    narrowed = limits.imposed(replace(problem, permitted=problem.permitted & ~slow), step)
    found = explain(narrowed, plan, options)
    asked = [(r.option, r.name, without(gateway, [r])) for r in requirements(gateway)]
    for j in sorted([*np.flatnonzero(slow.any(axis=(0, 2))).tolist(), *limits.services]):
        asked.append(("tcp", gateway.services[j].name, gateway))
    clock, rows = Clock(options.time_limit), []
    for done, (option, name, looser) in enumerate(asked):
        share, cost, proven = Clock(clock.left() / (len(asked) - done)), None, False
        with contextlib.suppress(NoAnswer, Infeasible):
            if share.interrupted:  # even to state a large problem takes a while
                raise NoAnswer("interrupted")
            loose = pairs.joined(looser, problem_of(looser))
            barred = too_slow(loose, parts_of_whole_flows(looser)) & (plan.allocation == 0)
            freed = problem.services.index(name) if option == "tcp" else None
            if freed is not None:
                barred[:, freed] = False
            loose = SubflowLimits(looser, loose).imposed(loose, step, but_for=freed)
            loose = replace(
                loose, permitted=loose.permitted & ~barred, demand=plan.allocation.sum(axis=0)
            )
            best = solve(loose, options, share)
            cost = max(float(exact.cost(problem, plan.allocation) - best.cost), 0.0)
            proven = best.optimal and plan.status == "optimal"
        rows.append({"requirement": option, "of": name, "cost": cost, "proven": proven})
    return {**found, "requirements": rows}


def _binding(problem: Problem, allocation: Ints, free: Floats) -> list[tuple[int, int]]:
    """The capacities that are full, or that keep out a unit which pays more elsewhere."""
    cost, active = problem.unit_cost.approx, allocation.any(axis=2)
    dearest = np.where(allocation > 0, cost, -np.inf).max(axis=0)
    fees = (problem.activation.approx * active).sum(axis=0)
    found = set()
    for t, (kind, k) in enumerate(problem.terms):
        usage = problem.usage.approx[:, :, t]
        elsewhere = problem.demand[:, kind] > allocation[:, :, kind]
        tempting = (cost[:, :, kind] < dearest[:, kind]) | (problem.activation.approx < fees)
        could = problem.most[:, :, kind] > 0
        kept_out = could & elsewhere & tempting & (usage > free[:, k, None] + 1e-9)
        full = (free[:, k] < 1e-9) & (problem.capacity.approx[:, k] > 0)
        found |= {(int(i), k) for i in np.flatnonzero(kept_out.any(axis=1) | full)}
    return sorted(found)


def _with_estimates(
    problem: Problem, places: list[tuple[int, int]], bindings: list[Binding]
) -> list[Binding]:
    """Where no saving was proven, give the capacity's price in the relaxation."""
    if all(binding.proven for binding in bindings):
        return bindings
    prices = capacity_prices(problem, Clock(5))
    return [
        b if b.proven or prices is None else replace(b, saving=float(prices[place]))
        for place, b in zip(places, bindings, strict=True)
    ]


def _split(problem: Problem, allocation: Ints, spare: Floats, j: int) -> Split:
    """Try the whole service on each interface, with the other services where they are."""
    own, part = allocation[:, j : j + 1], problem.of_services(np.array([j]))
    free = spare + part.approximate_load(own)
    whole = np.broadcast_to(own.sum(axis=0), own.shape)
    needed = part.approximate_load(whole)
    price = (part.unit_cost.approx * whole).sum(axis=(1, 2)) + part.activation.approx[:, 0]
    paid = (part.unit_cost.approx * own).sum() + part.activation.approx[own.any(axis=2)].sum()
    allowed = np.flatnonzero(part.allowed[:, 0])
    roomy = [i for i in allowed if (needed[i] <= free[i] + 1e-9).all()]
    reasons = []
    used = np.flatnonzero(own.any(axis=(1, 2)))
    best = min(used, key=lambda i: price[i])
    if best not in roomy:
        k = int(((needed[best] - free[best]) / np.maximum(needed[best], 1e-12)).argmax())
        need, room = needed[best, k], max(free[best, k], 0)
        reasons.append(
            f"whole, it needs {figure_text(need, room)} of {quoted(problem.resources[k])} on "
            f"{quoted(problem.interfaces[best])}, where {figure_text(room, need)} is free"
        )
    if roomy:
        i = min(roomy, key=lambda i: price[i])
        more = figure_text(price[i] - paid)
        reasons.append(f"whole on {quoted(problem.interfaces[i])} it would cost {more} more")
    else:
        reasons.append("no link has room for all of it")
    links = tuple(problem.interfaces[i] for i in used)
    return Split(problem.services[j], links, "; ".join(reasons))
