"""The taps of a run, read by a thread of their own."""

import socket
import threading
import time

import numpy as np

from ...boundary import packets
from ...boundary.packets import ARRIVED, DEQUEUED, ENTERED, LEFT, NO_LINK, PING, SENT, Packets
from ...boundary.recording import Multipath, Tapped
from ...description.gateway import DIRECTIONS, ETHERNET_HEADER
from ...emulation.network import Network
from ...model.numbers import Mask
from .. import machine
from . import headers, sampling
from .fragments import Reassembly
from .multipath.connections import Connections
from .multipath.segments import parse
from .packet_ring import Frames, PacketRing, only_at, place
from .refusals import Refusals
from .table import Sightings, Table

_TURN_SECONDS = 0.1  # between two readings of the ring
_THINNED = 0.75  # of the budget, that the table is thinned to: thinning is not to come every turn
_SPARE_ROWS = 70_000  # for a whole ring of new packets
_PLACE = np.dtype([("tap", "i8"), ("link", "i1"), ("direction", "u1")])


class Taps:
    """From when it is made, which must be before the first packet. Its times are since 1970."""

    def __init__(self, network: Network) -> None:
        self._gateway, self._wires = network.gateway, network.wiring.wires
        services = list(enumerate(self._gateway.services))
        places = _places(network)
        self._where = np.zeros(max(places) + 1, _PLACE)
        self._where[list(places)] = list(places.values())
        # A bridge floods what it has not yet learnt, and only one port leads to the host.
        self._last_places = np.array(
            [
                [place(network.last_port(j, d), outgoing=False) for d in DIRECTIONS]
                for j, _ in services
            ]
        )
        self._sampling, self._reassembly = sampling.Sampling(self._gateway), Reassembly()
        self._table = Table(sampling.MOST_ROWS + _SPARE_ROWS)
        self._connections = {j: Connections() for j, service in services if service.multipath}
        self._refusals = _refusals(network)
        self._draw = np.random.default_rng(0)
        self._rate_since, self._rate_rows = time.monotonic(), 0
        self._only_ours = only_at(places)
        self._ring = PacketRing(self._only_ours + self._sampling.filter())
        self._counted_before = self._counted()
        self._lock, self._over = threading.Lock(), threading.Event()
        self._failure: Exception | None = None
        threading.Thread(target=self._keep_up, daemon=True).start()

    def check(self) -> None:
        if self._failure:
            raise self._failure

    def last_movement(self, sent_before: float) -> float:
        """When a packet that was sent before that time last passed any tap."""
        with self._lock:
            self._read()
            rows = self._table.rows
            earlier = rows["sent"] < sent_before
            times = (np.fmax.reduce(rows[tap][earlier], initial=0) for tap in packets.TIMES)
            return float(max(times))

    def delivered(self) -> dict[tuple[int, str], int]:
        """The bytes so far that each service's receiver can have read."""
        with self._lock:
            self._read()
            rows = self._table.rows
            own = (rows["service"] >= 0) & ~np.isnan(rows["arrived"])
            ways = 2 * rows["service"][own] + rows["direction"][own]
            return {
                (way // 2, DIRECTIONS[way % 2]): int(size * self._sampling.weights[way // 2])
                for way, size in enumerate(np.bincount(ways, rows["useful"][own]).tolist())
            }

    def finish(self, started: float) -> Tapped:
        """With its times counted from `started`."""
        self._over.set()
        with self._lock:
            counted, until = self._counted() - self._counted_before, time.time()
            self._read(last=True)
            self._ring.close()
        rows, weights = self._table.rows, self._sampling.weights
        for host in self._refusals:
            host.mark(rows, weights)
        plain = ~np.isin(rows["service"], list(self._connections))
        in_order = np.maximum(rows["usable"], rows["arrived"])
        rows["usable"] = np.where(plain, rows["arrived"], in_order)
        for j, connections in self._connections.items():
            _name_by_connection(rows, rows["service"] == j, connections.first_subflows)
        for column in packets.TIMES:
            rows[column] -= started
        multipath: dict[int, Multipath] = {
            j: c.summary(started) for j, c in self._connections.items()
        }
        return Tapped(
            rows,
            tuple(weights.tolist()),
            until - started,
            self._ring.missed,
            int(counted),
            multipath,
        )

    def _counted(self) -> int:
        """The frames that the links' queues have let out, by the devices' own counters."""
        counters = machine.device_counters()
        return sum(counters[wire.far].received for wire in self._wires)

    def _keep_up(self) -> None:
        try:
            while not self._over.wait(_TURN_SECONDS):
                with self._lock:
                    if not self._over.is_set():
                        self._read()
        except Exception as error:
            self._failure = error

    def _read(self, *, last: bool = False) -> None:
        for host in self._refusals:
            host.look()
        frames, counts = self._reassembly.whole(self._ring.frames())
        if len(remains := self._reassembly.remains(everything=last)):
            frames = np.concatenate([frames, remains])
            counts = np.pad(counts, (0, len(remains)), constant_values=1)
        seen = self._sightings(frames, counts)
        sampled = self._sampling.chooses(seen.rows["service"].astype(int), seen.lot)
        self._table.add(seen[sampled & self._is_followed(frames, seen)])
        for j, connections in self._connections.items():
            own = (seen.rows["service"] == j) & (seen.tap == LEFT)
            self._put_in_order(connections, frames[own], seen[own])
        self._keep_within_budget()

    def _sightings(self, frames: Frames, counts: headers.Integers) -> Sightings:
        head, where = headers.fields(frames), self._where[frames["place"]]
        service, down = headers.whose(head, len(self._gateway.services))
        down = np.where(service >= 0, down, where["direction"])
        near, far = headers.ports(head, down)
        rows = packets.unseen(len(frames))
        rows["service"], rows["direction"], rows["link"] = service, down, where["link"]
        rows["frames"], rows["size"] = counts, frames["length"]
        rows["flow"], rows["protocol"] = near << 16 | far, head["protocol"]
        tcp = head["protocol"] == socket.IPPROTO_TCP
        rows["tcp_flags"], rows["payload"] = (
            head["tcp_flags"] * tcp,
            headers.payload(head) * (service >= 0),
        )
        rows["useful"] = rows["payload"] * ~np.isin(service, list(self._connections))
        label = (service - packets.OTHER) << 22 | down << 21 | far
        label[service == PING] += where["link"][service == PING].astype(int) << 16
        past_nat, content = headers.hashes(frames, head, label)
        # Two flows' datagrams may differ in nothing but their near ports.
        identity = np.where(tcp, past_nat, headers.mixed(past_nat, near))
        past_nat = past_nat if self._gateway.paired else identity
        has_identity = (service >= 0) | (service == PING)
        numbers = np.where(has_identity, head["id"], self._draw.integers(2**16, size=len(rows)))
        identities = identity * has_identity, past_nat * has_identity
        return Sightings(
            where["tap"], frames["time"], rows, *identities, content, sampling.lots(numbers)
        )

    def _is_followed(self, frames: Frames, seen: Sightings) -> Mask:
        """A service's packets are, at every tap. Pings are only within the links, and any other
        frame is only noted where it has taken a link's time."""
        service = seen.rows["service"]
        last_place = self._last_places[np.maximum(service, 0), seen.rows["direction"]]
        return np.select(
            [service >= 0, service == PING],
            [(seen.tap != ARRIVED) | (frames["place"] == last_place), seen.rows["link"] != NO_LINK],
            seen.tap == DEQUEUED,
        )

    def _put_in_order(self, connections: Connections, frames: Frames, seen: Sightings) -> None:
        columns = (seen.rows["direction"], seen.rows["link"], seen.time, seen.identity)
        for head, down, link, when, identity in zip(
            frames["head"][:, ETHERNET_HEADER:], *(each.tolist() for each in columns), strict=True
        ):
            if segment := parse(head.tobytes()):
                connections.add(segment, DIRECTIONS[down], link, when, identity)
        if in_order := connections.take_in_order():
            identities, sizes, times = zip(*in_order, strict=True)
            rows = self._table.find(np.array(identities, dtype=np.uint64))
            kept = rows >= 0
            np.add.at(self._table.rows["useful"], rows[kept], np.array(sizes, np.uint16)[kept])
            self._table.rows["usable"][rows[kept]] = np.array(times)[kept]

    def _keep_within_budget(self) -> None:
        def by_service(rows: Packets) -> headers.Integers:
            return np.bincount(rows["service"] % len(weights), minlength=len(weights))

        rows, weights, now = self._table.rows, self._sampling.weights, time.monotonic()
        thinned = False
        if len(rows) > sampling.MOST_ROWS:
            thinned = self._sampling.keep_within(by_service(rows), sampling.MOST_ROWS * _THINNED)
        elif now >= self._rate_since + 1:
            # A program may send far more than it declares. But a start or a burst is no rate.
            most = sampling.MOST_PACKETS_A_SECOND * (now - self._rate_since) / _THINNED
            thinned = self._sampling.keep_within(by_service(rows[self._rate_rows :]), most)
        else:
            return
        if thinned:
            self._ring.filter(self._only_ours + self._sampling.filter())
            self._table.keep(self._sampling.chooses(rows["service"].astype(int), self._table.lots))
        self._rate_since, self._rate_rows = now, len(self._table.rows)


def _places(network: Network) -> dict[int, tuple[int, int, int]]:
    """Each with its tap, its link and its direction."""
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
    return [Refusals(pid, own) for pid, own in ways.items()]


def _name_by_connection(rows: Packets, chosen: Mask, first_subflows: dict[int, int]) -> None:
    """The subflows of one connection are one flow."""
    flows, places = np.unique(rows["flow"][chosen], return_inverse=True)
    named = np.array([first_subflows.get(flow, flow) for flow in flows.tolist()], dtype=np.uint32)
    rows["flow"][chosen] = named[places]
