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
            from ..report import junit, store

            lenient = click.Context(self, resilient_parsing=True, ignore_unknown_options=True)
            super().parse_args(lenient, args)
            if path := lenient.params.get("junit"):
                written = junit.junit_of_an_error("command line", error.format_message())
                with contextlib.suppress(BadInput):  # the command line's error comes first
                    store.write_junit(path, written, lenient.params.get("out"))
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
    path: Path | None, topology: str, out: Path | None
) -> Iterator[Callable[["Document"], None]]:
    """Yields what writes a result to the file. If the block has no result, the file says why."""
    from ..report import junit, store

    written = False

    def write(result: "Document") -> None:
        nonlocal written
        if path:
            store.write_junit(path, junit.junit(result), out)
            written = True

    if path:
        store.require_a_place_for_junit(path, out)
    try:
        yield write
    except BaseException as error:
        if path and not written:
            message = explained(error) if isinstance(error, Exception) else "interrupted"
            store.write_junit(path, junit.junit_of_an_error(topology, message), out)
        raise
