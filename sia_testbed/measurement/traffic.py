"""The services' traffic: iperf, or the user's own programs."""

import functools
import os
import signal
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ..description.gateway import Service
from ..emulation.network import Network
from ..emulation.nodes import inside
from ..emulation.supervisor import Process, Supervisor, listening
from ..errors import quoted
from ..planning.addresses import service_address
from . import iperf

_FIRST_PORT = 10_000  # with all flows, still below the ephemeral ports
_SERVER_SECONDS = 15
_SPARE_SECONDS = 10  # we end the senders; their own limit is the backstop
_LOG_CHARACTERS = 100_000
_NEW_FLOW_SECONDS, _MOST_RAMPS, _CAUGHT_UP_PACKETS = 0.004, 8, 30


def _ramp(service: Service) -> float:
    return 0 if service.command else service.flows * len(service.directions) * _NEW_FLOW_SECONDS


@dataclass(frozen=True)
class Receiver:
    process: Process
    first_port: int


class Traffic:
    def __init__(self, network: Network, supervisor: Supervisor, duration: float) -> None:
        self._network, self._supervisor, self._duration = network, supervisor, duration
        self._launch = functools.partial(supervisor.start, yielding=True)
        self._services = network.gateway.services
        self._limit = duration + _MOST_RAMPS * sum(map(_ramp, self._services)) + _SPARE_SECONDS
        self._senders: dict[int, list[Process]] = {}
        self._programs: dict[str, Process] = {}
        self.receivers: dict[tuple[int, str], Receiver] = {}

    def listen(self) -> None:
        """Start every receiver and server, and wait until each is listening."""
        port, waits = _FIRST_PORT, []
        for j, service in enumerate(self._services):
            for direction in () if service.command else service.directions:
                host, address = self._ends(j, direction)[1]
                name = f"the iperf receiver of {quoted(service.name)} ({direction})"
                process = self._launch(name, inside(host, *iperf.receiver(service, address, port)))
                self.receivers[j, direction] = Receiver(process, port)
                waits.append(
                    (process, host, service.protocol, set(range(port, port + service.flows)))
                )
                port += service.flows
        servers = {j: self._program(j, "server") for j, s in enumerate(self._services) if s.server}
        open_ports: dict[tuple[int, str], set[int]] = {}
        for process, host, protocol, ports in waits:

            def ready(
                place: tuple[int, str] = (host.pid, protocol), ports: set[int] = ports
            ) -> bool:
                if not ports <= open_ports.get(place, set()):
                    open_ports[place] = listening(*place)
                return ports <= open_ports[place]

            self._supervisor.wait(ready, process.name, "listen")
        for j, process in servers.items():

            def serving(pid: int = self._network.server(j).pid) -> set[int]:
                return listening(pid, "tcp") or listening(pid, "udp")

            self._supervisor.wait(serving, process.name, "listen on any port", _SERVER_SECONDS)

    def begin(self, behind: Callable[[], int]) -> None:
        """Start the services in turn: hundreds of new flows at once would swamp the switch."""
        for j, service in enumerate(self._services):
            if service.running:
                self._senders[j] = self._start(j)
                for _ in range(_MOST_RAMPS):
                    time.sleep(_ramp(service))
                    if behind() < _CAUGHT_UP_PACKETS:
                        break

    def follow(self, services: tuple[Service, ...]) -> None:
        """Start the senders of the services that are running, and end the others'."""
        for j, service in enumerate(services):
            if service.running and j not in self._senders:
                self._senders[j] = self._start(j)
            elif not service.running:
                for process in self._senders.pop(j, ()):
                    # Interrupted, iperf would leave TCP to send all that it has buffered.
                    gentle = not service.command and service.protocol == "udp"
                    process.dismiss(signal.SIGINT if gentle else signal.SIGKILL)

    def ask_for_totals(self) -> None:
        """Each receiver then reports a flow's total at its next packet."""
        for process in (p for senders in self._senders.values() for p in senders):
            process.dismissed = True
        for receiver in self.receivers.values():
            receiver.process.dismiss(signal.SIGINT)

    def logs(self) -> dict[str, str]:
        return {
            name: process.output()[-_LOG_CHARACTERS:] for name, process in self._programs.items()
        }

    def _ends(self, j: int, direction: str) -> list[tuple[Any, str]]:
        """The sending and the receiving host, each with its address."""
        near = self._network.nodes[self._services[j].host]
        ends = [(near, near.IP()), (self._network.server(j), service_address(j))]
        return ends if direction == "up" else ends[::-1]

    def _start(self, j: int) -> list[Process]:
        service = self._services[j]
        if service.command:
            return [self._program(j, "command")]
        senders = []
        for direction in service.directions:
            (host, source), (_, target) = self._ends(j, direction)
            port, seconds = self.receivers[j, direction].first_port, self._limit
            command = inside(host, *iperf.sender(service, direction, source, target, port, seconds))
            name = f"the iperf sender of {quoted(service.name)} ({direction})"
            senders.append(self._launch(name, command))
        return senders

    def _program(self, j: int, role: str) -> Process:
        service = self._services[j]
        (near, client), (far, server) = self._ends(j, "up")
        scratch = self._supervisor.folder / f"service{j + 1}"
        scratch.mkdir(exist_ok=True)
        facts = {
            "server": server,
            "client": client,
            "duration": f"{self._duration:g}",
            "scratch": str(scratch),
        }
        words = list(getattr(service, role))
        for key, value in facts.items():
            words = [word.replace(f"{{{key}}}", value) for word in words]
        # A proxy of the machine's cannot be reached from here.
        environment = {k: v for k, v in os.environ.items() if not k.lower().endswith("_proxy")}
        environment |= {f"SIA_{key.upper()}": value for key, value in facts.items()}
        process = self._launch(
            f"the {role} of {quoted(service.name)}",
            inside(far if role == "server" else near, *words),
            may_finish=True,
            env=environment,
            cwd=self._network.gateway.folder,
        )
        self._programs[f"service{j + 1}-{role}.log"] = process
        return process
