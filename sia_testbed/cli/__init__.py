"""The `sia-testbed` command. Each command imports what it needs when it runs, not before."""

import gc
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

from ..errors import SiaError, require_supported_system
from ..signals import ENDING
from ..version import __version__
from .emulating import compare, run, shell
from .exporting import export
from .housekeeping import doctor, init, judge, report
from .solving import solve, study
from .streams import forgiving


class _Terminated(BaseException):
    """By the signal of this number. Not a SystemExit, which a topology file could have raised."""


def _terminate(number: int, _: object) -> None:
    raise _Terminated(number)


@contextmanager
def _signals_first() -> Iterator[None]:
    """A signal that strikes inside one of Python's locks comes out as an error of that lock."""
    try:
        yield
    except RuntimeError as error:
        if isinstance(error.__context__, KeyboardInterrupt | _Terminated):
            raise error.__context__ from None
        raise


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        try:
            require_supported_system()
            with _signals_first():
                return super().invoke(ctx)
        except SiaError as error:
            click.echo(str(error), err=True)
            ctx.exit(error.exit_code)
        except KeyboardInterrupt:
            click.echo("interrupted", err=True)
            ctx.exit(128 + signal.SIGINT)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="sia-testbed")
def cli() -> None:
    """Find the cheapest split of services over uplinks, and prove it on real packets.

    \b
    Exit codes: 0 success; 1 a check of the run failed;
    2 bad input; 3 infeasible; 4 no answer.
    """


for _command in (run, solve, compare, export, report, judge, study, shell, init, doctor):
    cli.add_command(_command)


def main() -> None:
    # Our matrices are small: BLAS threads would only take cores from the emulation.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for number in ENDING:
        if signal.getsignal(number) == signal.SIG_DFL:  # not Ctrl-C, nor one that `nohup` ignores
            signal.signal(number, _terminate)
    sys.stdout, sys.stderr = forgiving(sys.stdout), forgiving(sys.stderr)
    try:
        cli()
    except SystemExit as leaving:
        if any(t.name == "highs" for t in threading.enumerate()):
            sys.stdout.flush()
            os._exit(int(leaving.code or 0))  # rather than wait for a solver past its deadline
        gc.freeze()  # collecting Pyomo and Matplotlib on the way out takes a third of a second
        raise
    except _Terminated as ended:
        sys.exit(128 + ended.args[0])
    except Exception:
        sys.excepthook(*sys.exc_info())
        sys.exit(SiaError.exit_code)  # Python's 1 would read as a failed measurement
