"""What `run` and `compare` leave behind, however they end."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import click

from ..errors import BadInput, Infeasible, explained
from ..signals import Deferral
from . import shared

if TYPE_CHECKING:
    from ..report.document import Document
    from ..report.store import Destination


class CommandWithJunit(click.Command):
    """Writes the `--junit` file for a mistaken command line too, or an earlier pass would stand."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        try:
            return super().parse_args(ctx, list(args))
        except click.UsageError as error:
            from .. import outputs
            from ..report.junit import SIGNATURE, junit_of_an_error

            lenient = click.Context(self, resilient_parsing=True, ignore_unknown_options=True)
            super().parse_args(lenient, args)
            if path := lenient.params.get("junit"):
                with contextlib.suppress(BadInput):  # the command line's error comes first
                    written = junit_of_an_error("command line", error.format_message())
                    outputs.write_single(path, written, SIGNATURE)
            raise


@contextlib.contextmanager
def reporting(
    destination: "Destination", show: Callable[["Document"], None], *, as_json: bool
) -> Iterator[None]:
    """When the block ends, draw and `show` whatever result it has left with the destination."""
    try:
        yield
    except Infeasible as error:
        if as_json and not destination.document:  # standard output has one document
            shared.print_infeasible(error)
        raise
    finally:
        if destination.document:
            with Deferral() as signals:
                signals.begin()
                try:
                    if destination.folder:
                        click.echo(f"Report: {destination.draw()}\n", err=as_json)
                finally:  # a full disk must not cost the measurement
                    show(destination.document)


@contextlib.contextmanager
def junit_file(
    path: Path | None, topology: str
) -> Iterator[Callable[["Document", "Destination"], None]]:
    """Yields what writes a result to the file. If the block has no result, the file says why."""
    from .. import outputs
    from ..report.junit import SIGNATURE, junit, junit_of_an_error

    written = False

    def write(result: "Document", destination: "Destination") -> None:
        nonlocal written
        if path:
            outputs.write_single(path, junit(result), SIGNATURE)
            written = True
            destination.adopt(path)

    if path:
        outputs.require_replaceable(path, SIGNATURE)
    try:
        yield write
    except BaseException as error:
        if path and not written:
            message = explained(error) if isinstance(error, Exception) else "interrupted"
            outputs.write_single(path, junit_of_an_error(topology, message), SIGNATURE)
        raise
