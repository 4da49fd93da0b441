"""Starts and stops the services' traffic: iperf, our own senders, or the user's programs."""

import functools
import signal
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ...description.gateway import Gateway, Service
from ...emulation.network import Network
from ...emulation.nodes import inside
from ...emulation.supervisor import Process, Supervisor, listening
from ...errors import quoted
from ...planning.rules.addresses import service_address
from . import iperf
from .dialler import Dialler
from .multipath import Multipath
from .programs import Programs
from .trickle import Stream, Trickle

_FIRST_PORT = 10_000  # with all flows, still below the ephemeral ports
_NEW_FLOW_SECONDS, _MOST_RAMPS, _CAUGHT_UP_PACKETS = 0.004, 8, 30

Way = tuple[int, str]  # a service and a direction


def _ramp(service: Service) -> float:
    ways = sum(iperf.suits(service, direction) for direction in service.directions)
    return 0 if service.command else service.flows * ways * _NEW_FLOW_SECONDS


def _is_ever_stopped(gateway: Gateway, service: Service) -> bool:
    own = (c for c in gateway.changes if c.of_service and c.target == service.name)
    return any(not change.values["running"] for change in own)


@dataclass(frozen=True)
class Receiver:
    process: Process
    first_port: int


class Traffic:
    """We end the senders; `backstop` is the seconds after which they would end by themselves."""

    def __init__(
        self, network: Network, supervisor: Supervisor, duration: float, backstop: float
    ) -> None:
        self._network, self._supervisor = network, supervisor
        self._launch = functools.partial(supervisor.start, yielding=True)
        self._services = network.gateway.services
        self._limit = backstop + _MOST_RAMPS * sum(map(_ramp, self._services))
        self._senders: dict[int, list[Process]] = {}
        self._receivers: dict[Way, Receiver] = {}
        self._streams: dict[Way, Stream] = {}
        self._trickling: set[Way] = set()
        self._trickle, self.dialler = Trickle(), Dialler()
        self._multipath = Multipath(network.gateway)
        self.programs = Programs(network, supervisor, duration)

    def listen(self) -> None:
        """Start every receiver and server, and wait until each is listening."""
        port, waits = _FIRST_PORT, []
        for j, service in enumerate(self._services):
            if self._network.gateway.paired and not service.command:
                self.dialler.listen(j, service, self._ends(j, "up"), port)
                port += service.flows
                continue
            if service.multipath and not service.command:
                self._multipath.listen(j, service, self._ends(j, "up"), port)
                port += 1
                continue
            stops = _is_ever_stopped(self._network.gateway, service)
            for direction in () if service.command else service.directions:
                host, address = self._ends(j, direction)[1]
                if iperf.suits(service, direction):
                    name = f"the iperf receiver of {quoted(service.name)} ({direction})"
                    command = inside(host, *iperf.receiver(service, address, port, stops=stops))
                    self._receivers[j, direction] = Receiver(self._launch(name, command), port)
                    ports = set(range(port, port + service.flows))
                    waits.append((name, (host.pid, service.protocol), ports))
                else:
                    stream = self._trickle.listen(service, direction, host, (address, port))
                    self._streams[j, direction] = stream
                port += service.flows
        self.programs.start_servers()
        open_ports: dict[tuple[int, str], set[int]] = {}
        for name, place, ports in waits:

            def ready(place: tuple[int, str] = place, ports: set[int] = ports) -> bool:
                if not ports <= open_ports.get(place, set()):
                    open_ports[place] = listening(*place)
                return ports <= open_ports[place]

            self._supervisor.wait(ready, name, "listen")
        self.programs.wait_for_servers()

    def begin(self, behind: Callable[[], int]) -> None:
        """Start the services in turn: hundreds of new flows at once would swamp the switch.

        The trickle is left to `follow`, so that its first packet comes after the clock starts.
        """
        self._multipath.follow(self._services)
        for j, service in enumerate(self._services):
            if service.running:
                self._senders[j] = self._start(j)
                for _ in range(_MOST_RAMPS * bool(self._senders[j])):
                    time.sleep(_ramp(service))
                    if behind() < _CAUGHT_UP_PACKETS:
                        break

    def follow(self, services: tuple[Service, ...]) -> None:
        """Start the senders of the services that are running, and end the others'."""
        self.dialler.start()
        self._multipath.follow(services)
        for way, stream in self._streams.items():
            if services[way[0]].running and way not in self._trickling:
                self._trickling.add(way)
                self._trickle.start(stream, *self._ends(*way)[0])
            elif not services[way[0]].running and way in self._trickling:
                self._trickling.remove(way)
                self._trickle.stop(stream, close=True)
        for j, service in enumerate(services):
            if service.running and j not in self._senders:
                self._senders[j] = self._start(j)
            elif not service.running:
                for process in self._senders.pop(j, ()):
                    # Interrupted, iperf would leave TCP to send all that it has buffered.
                    gentle = not service.command and service.protocol == "udp"
                    process.dismiss(signal.SIGINT if gentle else signal.SIGKILL)

    def hush_sparse(self) -> None:
        """Let sparse services send no more, so that their last packets can be waited for."""
        self.dialler.hush_sparse()
        for (j, direction), stream in self._streams.items():
            if self._services[j].sparse(direction):
                self._trickle.stop(stream, close=False)
        for (j, _), runs in self.programs.started.items():
            if any(map(self._services[j].sparse, self._services[j].directions)):
                runs[-1].dismiss(signal.SIGSTOP)

    @property
    def connecting(self) -> bool:
        """Whether a sparse TCP flow has a packet that still waits for its connection."""
        return any(any(list(stream.unsent.values())) for stream in self._streams.values())

    @property
    def threads(self) -> dict[str, int]:
        """The ids of our own senders that run. Behind NAT one makes all generated traffic."""
        number = self.dialler.thread_id or self._trickle.thread_id
        own = {"the traffic generator": number, "the multipath sender": self._multipath.thread_id}
        return {name: number for name, number in own.items() if number}

    def ask_for_totals(self) -> None:
        """Each iperf receiver then reports a flow's total at its next packet."""
        for process in (p for senders in self._senders.values() for p in senders):
            process.watched = False
        for receiver in self._receivers.values():
            receiver.process.dismiss(signal.SIGINT)

    def totals(self) -> dict[Way, int | None]:
        """The payload bytes that each receiver has reported."""
        said = {w: iperf.total_received(r.process.output()) for w, r in self._receivers.items()}
        said |= {way: stream.received for way, stream in self._streams.items()}
        said |= self.dialler.received | self._multipath.received
        return dict(sorted(said.items(), key=lambda item: (item[0][0], item[0][1] == "down")))

    def check(self) -> None:
        self._trickle.check()
        self.dialler.check()
        self._multipath.check()

    def may_report(self, way: Way) -> bool:
        return way in self._receivers and self._receivers[way].process.popen.poll() is None

    def _ends(self, j: int, direction: str) -> list[tuple[Any, str]]:
        """The sending and the receiving host, each with its address."""
        near = self._network.nodes[self._services[j].host]
        ends = [(near, near.IP()), (self._network.server(j), service_address(j))]
        return ends if direction == "up" else ends[::-1]

    def _start(self, j: int) -> list[Process]:
        service = self._services[j]
        if service.command:
            return [self.programs.start(j, "command")]
        senders = []
        for direction in service.directions:
            if receiver := self._receivers.get((j, direction)):
                (host, source), (_, target) = self._ends(j, direction)
                port, seconds = receiver.first_port, self._limit
                words = iperf.sender(service, direction, source, target, port, seconds)
                name = f"the iperf sender of {quoted(service.name)} ({direction})"
                senders.append(self._launch(name, inside(host, *words)))
        return senders
