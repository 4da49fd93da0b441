"""Topology files. They are Python, and loading one runs it."""

import contextlib
import ctypes
import os
import re
import sys
import traceback
from collections.abc import Callable, Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

from mininet.topo import Topo
from mininet.util import splitArgs

from ..errors import BadInput, SiaError, quoted, suggestion
from ..files import read_text
from . import limits
from .gateway import Gateway
from .topo import DescribingTopo, describe

_MODULE = "sia_topology"
_AS_A_GATEWAY = """To make it a gateway:

    from sia_testbed import GatewayTopo

    class {name}(GatewayTopo):
        def build(self):
            self.addUplink("wan", bw=10, delay="5ms")  # in place of each shaped link
            self.addService("data", up=5)              # the traffic to carry

Your own hosts and switches may stay: addLink them to self.gateway, without bw or delay."""


def read_topology(path: Path, choice: str | None = None) -> Gateway:
    """`choice` is as for `mn --topo`: a name, then arguments for `build`, between commas."""
    source = read_text(path, limits.TOPOLOGY_MEGABYTES)
    with running(path, _MODULE) as names:
        exec(compile(source, str(path), "exec", dont_inherit=True), names)
        name, arguments, keywords = splitArgs(choice or "")
        topo = _choose(path, source, names, name)(*arguments, **keywords)
    if not isinstance(topo, DescribingTopo):
        raise _not_a_gateway(path, source, type(topo))
    return describe(topo, _place(path, source, type(topo)))


def _place(path: Path, source: str, kind: type) -> str:
    found = re.search(rf"^class {re.escape(kind.__name__)}\b", source, re.MULTILINE)
    line = source.count("\n", 0, found.start() if found else 0) + 1
    return f"{path}:{line}"


def _not_a_gateway(path: Path, source: str, kind: type) -> BadInput:
    where, name = _place(path, source, kind), kind.__name__
    if not issubclass(kind, Topo):
        return BadInput(f"{where}: {name} is no GatewayTopo; subclass that")
    return BadInput(
        f"{where}: {name} is a plain Mininet Topo, with no uplinks or services to plan. "
        + _AS_A_GATEWAY.format(name=name)
    )


def _choose(path: Path, source: str, names: dict[str, Any], wanted: str) -> Callable[..., object]:
    topos = names.get("topos")
    if topos is None:
        own = [v for v in names.values() if isinstance(v, type) and v.__module__ == _MODULE]
        topos = {v.__name__.lower(): v for v in own if issubclass(v, DescribingTopo)}
        wanted = wanted.lower()
        if not topos and (plain := [v for v in own if issubclass(v, Topo)]):
            raise _not_a_gateway(path, source, plain[0])
    if not isinstance(topos, dict) or not topos:
        raise BadInput(f"{path}:1: no topology here; subclass GatewayTopo (`sia-testbed init`)")
    if not wanted and len(topos) > 1:
        listed = ", ".join(map(quoted, topos))
        raise BadInput(f"{path}:1: several topologies ({listed}); pick one with --topo")
    if wanted and wanted not in topos:
        remedy = suggestion(wanted, map(str, topos))
        raise BadInput(f"{path}:1: unknown topology {quoted(wanted)}; {remedy}")
    return topos[wanted or next(iter(topos))]


@contextlib.contextmanager
def running(path: Path, name: str) -> Iterator[dict[str, Any]]:
    """The file may import its neighbours; its prints go to stderr, and its errors get a line."""
    folder = str(path.absolute().parent)
    module = sys.modules[name] = ModuleType(name)  # dataclasses look their module up
    module.__file__ = str(path.absolute())
    sys.path.append(folder)
    try:
        with output_to_stderr():
            yield vars(module)
    except SiaError:
        raise
    except SyntaxError as error:
        place = f"{error.filename or path}:{error.lineno or 1}"
        raise BadInput(f"{place}: {error.msg}; mend the Python syntax") from None
    except (Exception, SystemExit) as error:
        lines = [
            f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)
        ]
        remedy = "mend that line" if lines else "check the arguments given with --topo"
        if isinstance(error, AttributeError) and isinstance(error.obj, DescribingTopo):
            remedy = suggestion(error.name, (n for n in dir(DescribingTopo) if n[0] != "_"))
        cause = f"{type(error).__name__}: {error}"
        raise BadInput(f"{path}:{lines[-1] if lines else 1}: {cause}; {remedy}") from error
    finally:
        sys.path.remove(folder)
        sys.modules.pop(name, None)


@contextlib.contextmanager
def output_to_stderr() -> Iterator[None]:
    """The descriptor too, since that is where child processes and C libraries write."""
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError, ValueError):  # either stream may be closed
            _flush()
            kept = os.dup(1)
            stack.callback(os.close, kept)
            stack.callback(os.dup2, kept, 1)
            stack.callback(_flush)
            os.dup2(2, 1)
        with contextlib.redirect_stdout(sys.stderr):
            yield


def _flush() -> None:
    if sys.__stdout__:
        sys.__stdout__.flush()
    if os.name == "posix":
        ctypes.CDLL(None).fflush(None)
