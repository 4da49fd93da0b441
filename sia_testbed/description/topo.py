"""The calls by which `build` describes a gateway. Users subclass `GatewayTopo`, which has them."""

import inspect
from functools import cached_property
from pathlib import Path
from typing import Any

from mininet.topo import Topo

from .draft import Draft
from .gateway import GATEWAY, Gateway


def _caller() -> tuple[str, int]:
    """The file and line of the user's call."""
    frame = inspect.currentframe()
    assert frame
    while frame.f_back and frame.f_globals.get("__name__") in (__name__, "mininet.topo"):
        frame = frame.f_back
    return frame.f_code.co_filename, frame.f_lineno


def _line() -> str:
    return "{}:{}".format(*_caller())


class DescribingTopo(Topo):
    gateway = GATEWAY

    def addUplink(self, name: str, **options: Any) -> str:
        """Add an uplink, and return its name."""
        self._folder = Path(_caller()[0]).absolute().parent
        return self._draft.add_uplink(_line(), name, options, self._folder)

    def addService(self, name: str, **options: Any) -> str:
        """Add a service, and return its name."""
        return self._draft.add_service(_line(), name, options)

    def at(self, time: float | str, name: str, **change: Any) -> None:
        """Change an uplink or a service, `time` seconds into the traffic."""
        self._draft.add_change(_line(), time, name, change)

    def addNode(self, name: str, **options: Any) -> str:
        return super().addNode(self._draft.add_node(_line(), name, options), **options)

    def addLink(
        self,
        node1: str,
        node2: str,
        port1: int | None = None,
        port2: int | None = None,
        key: Any = None,
        **options: Any,
    ) -> Any:
        given = {**(options or self.lopts), "port1": port1, "port2": port2}
        ends = self._draft.add_link(_line(), (node1, node2), given)
        if GATEWAY in ends:
            super().addNode(GATEWAY, isSwitch=True)
        return super().addLink(*ends, port1, port2, key, **options)

    @cached_property
    def _draft(self) -> Draft:
        return Draft()


def describe(topo: DescribingTopo, line: str | None = None) -> Gateway:
    name = type(topo).__name__
    return topo._draft.freeze(line or name, name, getattr(topo, "_folder", Path.cwd()))
