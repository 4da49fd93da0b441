"""`mn --custom`: the shaped links and the installed plan, in Mininet's own network."""

import contextlib
import functools
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mininet.log import error, output

from .description.carrying import with_its_queues
from .description.gateway import Gateway
from .emulation import kernel
from .emulation.layout import mininet_topo
from .emulation.network import Network
from .emulation.openflow.controller_process import ControllerProcess
from .emulation.steering import Steering
from .emulation.supervisor import Supervisor
from .errors import SiaError
from .planning.live.events import Event
from .planning.live.live_planner import LivePlanner
from .planning.planner import Planner
from .report.text import address_book
from .solver.solution import Options


def topo_for_mn(gateway: Gateway) -> Any:
    gateway = with_its_queues(gateway)
    return mininet_topo(gateway, activate=functools.partial(_active, gateway))


@contextlib.contextmanager
def _active(gateway: Gateway, switch: Any) -> Iterator[None]:
    planner = Planner(Options())
    live = LivePlanner(gateway, planner, planner.plan(gateway), "flows")
    with (
        tempfile.TemporaryDirectory(prefix="sia-testbed-") as folder,
        Supervisor(Path(folder)) as supervisor,
    ):
        control: Steering[Any] = ControllerProcess("os-ken", supervisor)
        datapath = kernel.choose_datapath("auto", metered=gateway.has_meters)
        network = Network(gateway, _reachable(switch), datapath, supervisor)
        control.start(live.orders())
        network.wiring.shared.started = time.monotonic()
        output(address_book(gateway, live.decisions[0].plan) + "\n")
        over = threading.Event()
        thread = threading.Thread(
            target=_replan, args=(live, control, supervisor, over), daemon=True
        )
        thread.start()
        try:
            yield
        finally:
            over.set()
            thread.join()


def _replan(
    live: LivePlanner, control: Steering[Any], supervisor: Supervisor, over: threading.Event
) -> None:
    meanwhile: list[Event] = []  # what came while the solver worked
    try:
        while not over.wait(0.02):
            supervisor.check()
            news, meanwhile = [*meanwhile, *control.events()], []
            if live.learn(news):
                meanwhile = list(control.events())
                if not live.withdraw(meanwhile):
                    control.install(live.orders())
    except SiaError as failure:
        error(f"*** {failure}\n")
    finally:
        live.stop_solving()


def _reachable(start: Any) -> dict[str, Any]:
    """Every node of the network, by name: Mininet shows a switch nothing but its links."""
    nodes, waiting = {start.name: start}, [start]
    while waiting:
        for link in filter(None, (interface.link for interface in waiting.pop().intfList())):
            for node in (link.intf1.node, link.intf2.node):
                if node.name not in nodes:
                    nodes[node.name] = node
                    waiting.append(node)
    return nodes
