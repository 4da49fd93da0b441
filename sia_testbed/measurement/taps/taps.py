"""The taps of a run, read by a thread of their own."""

import threading
import time
from pathlib import Path

import numpy as np

from ...boundary.packets import ARRIVED, DEQUEUED, ENTERED, LEFT, NO_LINK, SENT, TIMES
from ...boundary.recording import Tapped
from ...description.gateway import DIRECTIONS
from ...emulation.network import Network
from .. import machine
from .folding import Folding, Places
from .packet_ring import PacketRing, only_at, place
from .refusals import Refusals

_TURN_SECONDS = 0.1  # between two readings of the ring, which holds five times as much


class Taps:
    """From when it is made, which must be before the first packet. Its times are since 1970."""

    def __init__(self, network: Network) -> None:
        self._wires, self._refusals = network.wiring.wires, _refusals(network)
        places = _places(network)
        last_places = [
            [place(network.last_port(j, direction), outgoing=False) for direction in DIRECTIONS]
            for j in range(len(network.gateway.services))
        ]
        self._folding = Folding(network.gateway, places, last_places, time.monotonic())
        self._sampling, self._only_ours = self._folding.sampling, only_at(places)
        self._ring = PacketRing(self._only_ours + self._sampling.filter())
        self._counted_before = self._counted()
        self._lock, self._over = threading.Lock(), threading.Event()
        self._failure: Exception | None = None
        self._reader = threading.Thread(target=self._keep_up, daemon=True)
        self._reader.start()

    def check(self) -> None:
        if self._failure:
            raise self._failure

    def last_movement(self, sent_before: float) -> float:
        """When a packet that was sent before that time last passed any tap."""
        with self._lock:
            self._read()
            rows = self._folding.table.rows
            earlier = rows["sent"] < sent_before
            return float(max(np.fmax.reduce(rows[tap][earlier], initial=0) for tap in TIMES))

    def delivered(self) -> dict[tuple[int, str], int]:
        """The bytes so far that each service's receiver can have read."""
        with self._lock:
            self._read()
            rows = self._folding.table.rows
            own = (rows["service"] >= 0) & ~np.isnan(rows["arrived"])
            ways = 2 * rows["service"][own] + rows["direction"][own]
            return {
                (way // 2, DIRECTIONS[way % 2]): int(size * self._sampling.weights[way // 2])
                for way, size in enumerate(np.bincount(ways, rows["useful"][own]).tolist())
            }

    def finish(self, started: float) -> Tapped:
        """With its times counted from `started`."""
        self._over.set()
        self._reader.join()
        self.check()
        counted, until = self._counted() - self._counted_before, time.time() - started
        self._read(last=True)
        self._ring.close()
        for host in self._refusals:
            host.mark(self._folding.table.rows, self._sampling.weights)
        rows, multipath = self._folding.finish(started)
        weights = tuple(self._sampling.weights.tolist())
        return Tapped(rows, weights, until, self._ring.missed, int(counted), multipath)

    def _counted(self) -> int:
        """The frames that the links' queues have let out, by the devices' own counters."""
        counters = machine.device_counters()
        return sum(counters[wire.far].received for wire in self._wires)

    def _keep_up(self) -> None:
        try:
            while not self._over.wait(_TURN_SECONDS):
                with self._lock:
                    self._read()
        except Exception as error:
            self._failure = error

    def _read(self, *, last: bool = False) -> None:
        for host in self._refusals:
            host.look()
        self._folding.add(self._ring.frames(), last=last)
        if self._folding.keep_within_budget(time.monotonic()):
            self._ring.filter(self._only_ours + self._sampling.filter())


def _places(network: Network) -> Places:
    places = {}
    for port in network.wiring.local.values():
        places[place(port, outgoing=True)] = SENT, NO_LINK, 0
        places[place(port, outgoing=False)] = ARRIVED, NO_LINK, 0
    for wire in network.wiring.wires:
        which = wire.index, DIRECTIONS.index(wire.direction)
        places[place(wire.first, outgoing=False)] = (ENTERED, *which)
        places[place(wire.far, outgoing=False)] = (DEQUEUED, *which)
        places[place(wire.target_port, outgoing=True)] = (LEFT, *which)
    return places


def _refusals(network: Network) -> list[Refusals]:
    ways: dict[int, list[tuple[int, int]]] = {}
    for j, service in enumerate(network.gateway.services):
        for down, host in enumerate((network.server(j), network.nodes[service.host])):
            if service.command:
                ways.setdefault(host.pid, []).append((j, down))
    return [Refusals(Path(f"/proc/{pid}/net"), own) for pid, own in ways.items()]
