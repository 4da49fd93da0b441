"""The commands that only compute: solve and study."""

import math
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from ..errors import BadInput
from . import shared

# Kept back from the time limit: for Python to start and to exit, and for printing a service.
_START_SECONDS, _ROW_SECONDS = 0.2, 0.000_3
_AMOUNT_SECONDS = {False: 1e-7, True: 7e-7}  # for checking an instance's plan; and printing it all
# How the files that `solve` writes begin, which tells them from a user's.
_RULE_PLAN = rb'\{\n "format": \d+,\n "serial": '
_MODEL = rb"\\\* Source Pyomo model name=SIA \*|\* Source: +Pyomo MPS Writer\n.*\nNAME SIA\n"


@click.command()
@click.argument("source", type=shared.PATH, metavar="TOPOLOGY_OR_INSTANCE")
@shared.topo
@shared.solver
@shared.method
@shared.time_limit(30)
@click.option(
    "--gap", type=float, default=0, metavar="PCT", help="Stop once this near to the bound."
)
@shared.policy
@shared.plan
@shared.shed
@click.option("--explain", is_flag=True, help="Say which capacities bind, and why services split.")
@click.option("--export", type=shared.PATH, metavar="FILE", help="Write the model, as .lp or .mps.")
@click.option("--rules", type=shared.PATH, metavar="FILE", help="Write the controller's rule plan.")
@shared.steering
@shared.as_json
def solve(
    source: Path, export: Path | None, rules: Path | None, as_json: bool, **given: Any
) -> None:
    """Find the plan alone. Needs no root; Ctrl-C gives the best plan so far."""
    started = time.monotonic()
    from .. import files, outputs
    from ..description.carrying import with_its_queues
    from ..description.gateway import Gateway
    from ..model.network import problem_of
    from ..model.problem import Problem
    from ..model.source import read_source
    from ..planning.explaining.explain import explain, explain_gateway
    from ..planning.explaining.infeasible import UNITS
    from ..planning.policy_choice import first_plan
    from ..planning.rules.rule_plan import rule_plan
    from ..report import tables, text
    from ..solver.clock import Clock
    from ..solver.solution import Options

    options = Options(
        given["solver"],
        given["method"],
        given["time_limit"],
        given["gap"] / 100,
        interruptible=True,
    )
    reading_since = time.monotonic()
    found = read_source(source, given["topo"])
    gateway = found if isinstance(found, Gateway) else None
    if gateway:  # the time that its traces took is not the solver's
        started += time.monotonic() - reading_since
        shared.say_what_was_read(gateway, as_json=as_json)
        gateway = with_its_queues(gateway, steering=given["steering"])

    def problem() -> Problem:
        return problem_of(found) if isinstance(found, Gateway) else found

    if rules and not gateway:
        raise BadInput(f"{source}:1: an instance has no flows to write rules for; give a topology")
    if given["explain"] and (given["policy"] != "sia" or given["plan"]):
        raise BadInput("--explain explains SIA's plan; leave --policy and --plan out")
    if rules and export and rules.resolve() == export.resolve():
        raise BadInput(f"{rules}: --rules and --export need a file each")
    if rules:
        outputs.require_replaceable(rules, _RULE_PLAN)
    if export:
        from ..solver.engines.pyomo_model import exported

        outputs.write_single(export, exported(problem(), export.suffix), _MODEL)
    shared.notify(options.notices)
    if isinstance(found, Gateway):
        printing = _START_SECONDS + _ROW_SECONDS * len(found.services)
    else:
        printing = _START_SECONDS + _AMOUNT_SECONDS[as_json] * math.prod(found.shape)
    clock = Clock(max(options.time_limit - printing, options.time_limit / 3), started)
    clock.leave_some()
    with shared.infeasible_as_json(as_json), shared.solving() as watch:
        chosen = {key: given[key] for key in ("policy", "plan", "shed")}
        plan = first_plan(found, replace(options, watch=watch), clock, **chosen)
    shared.notify(tuple(notice for notice in plan.notices if notice not in options.notices))
    if rules and gateway:
        written = files.as_json(rule_plan(gateway, plan, given["steering"]))
        outputs.write_single(rules, written, _RULE_PLAN)
    shown = plan.allocation[:, : tables.MOST_SERVICES]
    document = (plan if as_json else replace(plan, allocation=shown)).to_dict()
    if given["explain"]:
        document["explanation"] = (
            explain_gateway(gateway, plan, options)
            if gateway
            else explain(problem(), plan, options)
        )
    if as_json:
        shared.print_json(document)
        return
    if isinstance(found, Gateway):
        text.show_table(tables.plan_table(document))
    else:
        names = found.interfaces, found.services, found.resources
        text.show_table(tables.allocation_table(document, *names))
    if given["explain"]:
        text.show_explanation(document["explanation"], UNITS if gateway else {})


@click.command()
@click.option(
    "--out",
    type=shared.PATH,
    default="study",
    show_default=True,
    metavar="DIR",
    help="An interrupted study there is resumed.",
)
@click.option(
    "--parameters",
    type=shared.PATH,
    metavar="FILE",
    help="Your own, as in a study's parameters.json.",
)
@click.option("--runs", type=int, metavar="N", help="Runs of each random set.  [default: 1000]")
@click.option("--seed", type=int, metavar="N", help="[default: 1]")
@click.option(
    "--jobs", type=click.IntRange(1, 1024), metavar="N", help="Processes.  [default: all cores]"
)
@click.option("--scheduler", metavar="ADDRESS", help="Solve on this Dask cluster.")
@shared.as_json
def study(
    out: Path,
    parameters: Path | None,
    jobs: int | None,
    scheduler: str | None,
    as_json: bool,
    **given: int | None,
) -> None:
    """Reproduce the paper's experiments and figures."""
    from ..report import tables, text
    from ..study.parameters import read_parameters
    from ..study.running import run_study

    chosen = read_parameters(parameters, {key: n for key, n in given.items() if n is not None})
    with shared.progress() as watch:
        document = run_study(chosen, out, jobs, scheduler, lambda done: watch("solving", done))
    if as_json:
        shared.print_json(document)
        return
    table = tables.Table("The paper's claims", ("result", "claim", "evidence"), ())
    for claim in document["claims"]:
        table.add(claim["result"], claim["claim"], claim["evidence"])
    whose = f"those of {parameters}" if parameters else "sia-testbed's own"
    table.notes = [
        f"The paper publishes no parameters; these are {whose}.",
        f"Figures and data: {out}",
    ]
    text.show_table(table)
