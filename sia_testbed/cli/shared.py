"""Options and output that several commands share."""

import contextlib
import json
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from .. import choices
from ..errors import Infeasible

if TYPE_CHECKING:
    from ..description.gateway import Gateway

PATH = click.Path(path_type=Path)
_LOG_SECONDS = 5  # between two lines of progress: a longer silence looks like a hang


def one_of(flag: str, values: tuple[str, ...], text: str) -> Any:
    return click.option(
        flag, type=click.Choice(values), default=values[0], show_default=True, help=text
    )


def time_limit(seconds: int) -> Any:
    text = "Wall time for the solver."
    return click.option(
        "--time-limit", type=float, default=seconds, show_default=True, metavar="S", help=text
    )


topo = click.option(
    "--topo", metavar="NAME[,ARG...]", help="The topology, and arguments for build()."
)
solver = one_of("--solver", choices.SOLVERS, "The engine.")
method = one_of("--method", choices.METHODS, "textbook is the paper's equations as they stand.")
policy = click.option(
    "--policy",
    default="sia",
    show_default=True,
    metavar="NAME|FILE.py:NAME",
    help=f"How services are split: {', '.join(choices.POLICIES)}, or a function of your own.",
)
plan = click.option(
    "--plan", type=PATH, metavar="FILE", help="Your own allocation: JSON, CSV or xlsx."
)
steering = one_of(
    "--steering", choices.STEERINGS, "An exact rule per flow, or the select group alone."
)
queues = click.option(
    "--queues",
    type=click.Choice(choices.QUEUES),
    help="service: shape each link, with a queue for each service.  "
    "[default: shared; service with --adapt or multipath]",
)
shed = click.option("--shed", is_flag=True, help="If not all fits, serve whole flows by priority.")
as_json = click.option("--json", "as_json", is_flag=True, help="Print one JSON document.")


def notify(lines: tuple[str, ...]) -> None:
    for line in lines:
        click.echo(f"note: {line}", err=True)


def say_what_was_read(gateway: "Gateway", *, as_json: bool = False) -> None:
    """Before the solver starts, since a trace that was misread may leave it no plan."""
    from ..planning.plan import traces_read
    from ..report.words import trace_line

    for trace in traces_read(gateway):
        click.echo(trace_line(asdict(trace)), err=as_json)


def print_json(document: object) -> None:
    click.echo(json.dumps(document, allow_nan=False))


def print_infeasible(error: Infeasible) -> None:
    unknown = dict.fromkeys(("cost", "bound", "gap", "splits", "solver", "seconds"))
    print_json({"status": "infeasible", **unknown, "reason": str(error)})


@contextlib.contextmanager
def infeasible_as_json(wanted: bool) -> Iterator[None]:
    try:
        yield
    except Infeasible as error:
        if wanted:
            print_infeasible(error)
        raise


@contextlib.contextmanager
def progress() -> Iterator[Callable[[str, float], None]]:
    """A bar on a terminal; otherwise a line now and then. Both go to standard error."""
    if not sys.stderr.isatty():
        last_stage, last_time = "", 0.0

        def log(stage: str, done: float) -> None:
            nonlocal last_stage, last_time
            if stage != last_stage or time.monotonic() - last_time > _LOG_SECONDS:
                click.echo(f"{stage}..." + f" {done:.0%}" * (stage == last_stage), err=True)
                last_stage, last_time = stage, time.monotonic()

        yield log
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, refresh_per_second=5) as bar:
        task = bar.add_task("", total=1)
        yield lambda stage, done: bar.update(task, description=stage, completed=done)


@contextlib.contextmanager
def solving() -> Iterator[Callable[[float | None, float], None] | None]:
    """On a terminal, one line with the best cost and the gap so far."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TimeElapsedColumn

    from ..description.digits import figure_text, percent_text

    columns = SpinnerColumn(), "{task.description}", TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True) as line:
        task = line.add_task("no plan yet")

        def show(cost: float | None, bound: float) -> None:
            if cost:
                gap = percent_text(1 - bound / cost)
                line.update(task, description=f"best cost {figure_text(cost)}, gap {gap}")

        yield show
