"""Our Mininet classes, and the one place that imports Mininet's nodes."""

import contextlib
import ctypes
import sys
from collections.abc import Iterator, Sequence
from types import SimpleNamespace
from typing import IO, Any

from ..processes import call

# Mininet wants distutils only to tell an Open vSwitch older than 1.10. Python 3.12 dropped it, and
# setuptools' copy takes a quarter of a second to import.
_stand_in: Any = SimpleNamespace(StrictVersion=lambda text: tuple(map(int, text.split("."))))
_ours = sys.modules.setdefault("distutils.version", _stand_in) is _stand_in

from mininet.cli import CLI  # noqa: E402
from mininet.link import Intf  # noqa: E402
from mininet.net import VERSION, Mininet  # noqa: E402
from mininet.node import OVSSwitch  # noqa: E402

if _ours:
    del sys.modules["distutils.version"]

__all__ = ["CLI", "VERSION", "Bridge", "Mininet", "OVSSwitch", "WireEnd", "in_network_of", "inside"]


class Bridge(OVSSwitch):
    """A switch that `Network` makes, with all the others at once.

    Under `mn`, the gateway's `activate` option is a context manager that does so.
    """

    def start(self, controllers: object) -> None:
        pass

    def connected(self) -> bool:
        return True  # start-up ends only once the rules are confirmed

    @classmethod
    def batchStartup(cls, switches: Sequence["Bridge"], run: object = None) -> Sequence["Bridge"]:
        for switch in switches:
            switch.batch = False
            if activate := switch.params.get("activate"):
                switch.active = activate(switch)
                switch.active.__enter__()
        return switches

    @classmethod
    def batchShutdown(cls, switches: Sequence["Bridge"], run: object = None) -> Sequence["Bridge"]:
        for switch in switches:
            if hasattr(switch, "active"):
                switch.active.__exit__(None, None, None)
        return super().batchShutdown(switches)


class WireEnd(Intf):
    """An end of an uplink. `link gw internet down` must also reach the switch port before it."""

    switch_port: str | None = None

    def ifconfig(self, *args: str) -> str:
        if self.switch_port and args in (("up",), ("down",)):
            call(["ip", "link", "set", self.switch_port, *args])
        return super().ifconfig(*args)


def inside(host: Any, *command: object) -> list[object]:
    """A command as run on a Mininet host."""
    return ["mnexec", "-a", host.pid, *command]


@contextlib.contextmanager
def in_network_of(host: Any) -> Iterator[None]:
    """Sockets that this thread opens meanwhile are the host's."""

    def enter(namespace: IO[bytes]) -> None:
        if ctypes.CDLL(None, use_errno=True).setns(namespace.fileno(), 0):
            raise OSError(ctypes.get_errno(), f"cannot enter the network of {host.name}")

    with (
        open("/proc/thread-self/ns/net", "rb") as ours,
        open(f"/proc/{host.pid}/ns/net", "rb") as its,
    ):
        enter(its)
        try:
            yield
        finally:
            enter(ours)
