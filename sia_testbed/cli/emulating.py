"""The commands that build a network: run, compare and shell."""

import functools
import signal
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from .. import choices
from . import ending, shared

if TYPE_CHECKING:
    from ..description.gateway import Gateway
    from ..experiment import Setup
    from ..report.document import Document

_NETWORK = (
    click.argument("topology", type=shared.PATH),
    shared.topo,
    shared.shed,
    shared.steering,
    click.option("--adapt", is_flag=True, help="Measure the links, and plan for what is found."),
    shared.queues,
    shared.one_of("--datapath", choices.DATAPATHS, "Open vSwitch's; auto prefers the kernel's."),
    shared.one_of("--controller", choices.CONTROLLERS, "The framework that runs the controller."),
    shared.solver,
    shared.method,
    shared.time_limit(10),
)
_MEASUREMENT = (
    click.option(
        "--duration",
        type=float,
        metavar="S",
        help="Seconds of traffic, warm-up included.  [default: 6, more where the traffic needs it]",
    ),
    click.option(
        "--tolerance",
        type=float,
        default=3,
        show_default=True,
        metavar="PCT",
        help="Of a service's demand.",
    ),
    click.option(
        "--repeat", type=int, default=1, metavar="N", help="Run N times, for confidence intervals."
    ),
    click.option(
        "--out",
        type=shared.PATH,
        metavar="DIR",
        help="The folder for the result.  [default: a new one in results/]",
    ),
    click.option("--force", is_flag=True, help="Replace an earlier result in --out."),
    shared.one_of("--gateway", choices.GATEWAYS, "What steers: OpenFlow, or the nftables export."),
    shared.as_json,
)


def _with(options: tuple[Any, ...]) -> Any:
    def decorate(command: Any) -> Any:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def _prepare(
    topology: Path,
    topo: str | None,
    solver: str,
    method: str,
    time_limit: float,
    shed: bool,
    policy: str = "sia",
    plan: Path | None = None,
    as_json: bool = False,
    **settings: Any,
) -> "tuple[Gateway, Setup]":
    from ..api import load
    from ..description import trace_notes
    from ..experiment import Setup
    from ..planning.planner import Planner
    from ..planning.policy_choice import choose
    from ..solver.solution import Options
    from ..verdict.schedule import durations

    options, gateway = Options(solver, method, time_limit), load(topology, topo)
    shared.say_what_was_read(gateway, as_json=as_json)
    chosen = choose(gateway, policy, plan, shed=shed, seconds=time_limit)
    setup = Setup(Planner(options, chosen, shed), **settings)
    shared.notify(setup.planner.options.notices)
    if "duration" in settings:
        shared.notify(durations.notices(gateway, setup.duration))
    else:  # a run has these among its notes
        shared.notify(trace_notes.on_reading(gateway))
    return gateway, setup


def _expects_new_plans(gateway: "Gateway", setup: "Setup") -> bool:
    """The Linux gateway has all its plans before the traffic starts."""
    return setup.gateway != "linux" and bool(setup.adapt or gateway.changes or gateway.traces)


@click.command(cls=ending.CommandWithJunit)
@_with((*_MEASUREMENT, shared.policy, shared.plan, *_NETWORK))
@click.option("--junit", type=shared.PATH, metavar="FILE", help="Also write JUnit XML.")
@click.option("--pcap", is_flag=True, help="Also keep the headers of what crossed each link.")
def run(out: Path | None, force: bool, junit: Path | None, as_json: bool, **given: Any) -> None:
    """Plan, emulate, measure and judge a gateway."""
    from .. import experiment
    from ..report import store, text
    from ..verdict.result import EXIT_CODES

    name = given["topology"].stem
    with ending.junit_file(junit, name, out) as write_junit:
        destination = store.Destination(out, name=name, force=force)
        with destination.sparing_inputs():
            gateway, setup = _prepare(as_json=as_json, **given)
        destination.reserve(store.names_of_a_run(gateway, pcap=setup.pcap))

        def show(document: "Document") -> None:
            (shared.print_json if as_json else text.show_result)(document)
            write_junit(document)

        with ending.reporting(destination, show, as_json=as_json), shared.progress() as watch:
            # An import that waits for a core holds Python's lock, and would make a new plan late.
            watching = watch if _expects_new_plans(gateway, setup) else store.preloading(watch)
            result = experiment.run(gateway, setup, watching, destination.save_run)
    sys.exit(EXIT_CODES[result.verdict])


@click.command()
@_with((*_MEASUREMENT, *_NETWORK))
@click.option(
    "--policy",
    "policies",
    multiple=True,
    metavar="FILE.py:NAME",
    help="A policy of your own, to measure too.",
)
@click.option(
    "--plan",
    "plans",
    multiple=True,
    type=shared.PATH,
    metavar="FILE",
    help="An allocation of your own, to measure too.",
)
def compare(
    out: Path | None,
    force: bool,
    as_json: bool,
    policies: tuple[str, ...],
    plans: tuple[Path, ...],
    **given: Any,
) -> None:
    """Measure every policy on the same traffic. The exit code is that of SIA's run."""
    from .. import experiment
    from ..planning.policies.plan_file import given_plan
    from ..planning.policy_choice import choose
    from ..report import store, text
    from ..verdict.result import EXIT_CODES

    destination = store.Destination(out, name=given["topology"].stem, force=force)
    with destination.sparing_inputs():
        gateway, setup = _prepare(as_json=as_json, **given)
        shed, seconds = given["shed"], given["time_limit"]
        own = [choose(gateway, policy, None, shed=shed, seconds=seconds) for policy in policies]
        for path in plans:
            name = path.stem if plans[1:] else "plan"
            own.append(given_plan(path, gateway, shed=shed, name=name))
        with shared.infeasible_as_json(as_json):
            planners = experiment.contestants(gateway, setup, own)
    destination.reserve(store.names_of_a_comparison(gateway, planners))

    def show(document: "Document") -> None:
        if as_json:
            shared.print_json(document)
        else:
            text.show_comparison(document["policies"], document["unmeasured"])

    keep = functools.partial(destination.save_comparison, planned=planners)
    with ending.reporting(destination, show, as_json=as_json), shared.progress() as watch:
        results = experiment.compare(gateway, setup, planners, watch, keep)
    sys.exit(EXIT_CODES[results["sia"].verdict])


@click.command()
@_with((shared.policy, shared.plan, *_NETWORK))
def shell(**given: Any) -> None:
    """Open Mininet's prompt on the gateway, with the plan installed."""
    from .. import experiment
    from ..planning.plan import Plan
    from ..report.text import address_book

    gateway, setup = _prepare(**given)

    def greet(plan: Plan) -> None:
        click.echo(address_book(gateway, plan))
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # from here on, Ctrl-C is for the prompt

    experiment.shell(gateway, setup, greet)
