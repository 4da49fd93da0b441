"""From frames to the table of packets. It has no socket, thread or clock of its own."""

import socket

import numpy as np

from ...boundary import packets
from ...boundary.packets import ARRIVED, DEQUEUED, LEFT, NO_LINK, PING, Packets
from ...boundary.recording import Multipath
from ...description.gateway import DIRECTIONS, ETHERNET_HEADER, Gateway
from ...model.numbers import Mask
from . import headers, sampling
from .fragments import Reassembly
from .multipath.connections import Connections
from .multipath.segments import parse
from .packet_ring import Frames
from .table import Sightings, Table

_THINNED = 0.75  # of the budget, that the table is thinned to: thinning is not to come every turn
_SPARE_ROWS = 70_000  # for a whole ring of new packets
_PLACE = np.dtype([("tap", "i8"), ("link", "i1"), ("direction", "u1")])
Places = dict[int, tuple[int, int, int]]  # each with its tap, its link and its direction


class Folding:
    def __init__(self, gateway: Gateway, places: Places, last: list[list[int]], now: float) -> None:
        """`last` has the place that leads to the receiving host, by service and direction."""
        self._gateway, self._last_places = gateway, np.array(last)
        self._where = np.zeros(max(places) + 1, _PLACE)
        self._where[list(places)] = list(places.values())
        self.sampling, self._reassembly = sampling.Sampling(gateway), Reassembly()
        self.table = Table(sampling.MOST_ROWS + _SPARE_ROWS)
        services = enumerate(gateway.services)
        self._connections = {j: Connections() for j, service in services if service.multipath}
        self._draw = np.random.default_rng(0)
        self._rate_since, self._rate_rows = now, 0

    def add(self, frames: Frames, *, last: bool = False) -> None:
        headers.remove_ip_options(frames)
        frames, counts = self._reassembly.whole(frames)
        remains, their_counts = self._reassembly.remains(everything=last)
        if len(remains):
            frames, counts = np.concatenate([frames, remains]), np.append(counts, their_counts)
        seen = self._sightings(frames, counts)
        sampled = self.sampling.chooses(seen.rows["service"], seen.lot)
        self.table.add(seen, sampled & self._is_followed(frames, seen))
        for j, connections in self._connections.items():
            own = (seen.rows["service"] == j) & (seen.tap == LEFT)
            self._put_in_order(connections, frames[own], seen[own])

    def keep_within_budget(self, now: float) -> bool:
        """True if the sampling has changed."""
        rows = self.table.rows
        if len(rows) > sampling.MOST_ROWS:
            counted, most = rows, sampling.MOST_ROWS * _THINNED
        elif (seconds := now - self._rate_since) >= 1:
            # A program may send far more than it declares. But a start or a burst is no rate.
            counted = rows[self._rate_rows :]
            most = sampling.MOST_PACKETS_A_SECOND * seconds / _THINNED
        else:
            return False
        kinds = len(self.sampling.weights)
        by_service = np.bincount(counted["service"] % kinds, minlength=kinds)
        if thinned := self.sampling.keep_within(by_service, most):
            self.table.keep(self.sampling.chooses(rows["service"], self.table.lots))
        self._rate_since, self._rate_rows = now, len(self.table.rows)
        return thinned

    def finish(self, started: float) -> tuple[Packets, dict[int, Multipath]]:
        """With their times counted from `started`."""
        rows = self.table.rows
        multipath = np.isin(rows["service"], list(self._connections))
        in_order = np.maximum(rows["usable"], rows["arrived"])
        rows["usable"] = np.where(multipath, in_order, rows["arrived"])
        for j, connections in self._connections.items():  # a connection's subflows are one flow
            own = rows["service"] == j
            first_of = connections.first_subflows.get
            rows["flow"][own] = [first_of(flow, flow) for flow in rows["flow"][own].tolist()]
        for column in packets.TIMES:
            rows[column] -= started
        return rows, {j: each.summary(started) for j, each in self._connections.items()}

    def _sightings(self, frames: Frames, counts: headers.Integers) -> Sightings:
        head, where = headers.fields(frames), self._where.take(frames["place"])
        service, down = headers.whose(head, len(self._gateway.services))
        down = np.where(service >= 0, down, where["direction"])
        near, far = headers.ports(head, down)
        tcp = head["protocol"] == socket.IPPROTO_TCP

        rows = packets.unseen(len(frames))
        rows["service"], rows["direction"], rows["link"] = service, down, where["link"]
        rows["frames"], rows["size"] = counts, frames["length"]
        rows["flow"], rows["protocol"] = near << 16 | far, head["protocol"]
        rows["tcp_flags"] = head["tcp_flags"] * tcp
        rows["payload"] = headers.payload(head) * (service >= 0)
        rows["useful"] = rows["payload"] * ~np.isin(service, list(self._connections))

        # A ping has no port, so its link tells it from the others.
        stream = 2 * (service - packets.OTHER) + down
        label = stream << 16 | np.where(service == PING, where["link"].astype(np.uint8), far)
        past_nat, content = headers.hashes(frames, head, label)
        # Two flows' datagrams may differ in nothing but their near ports.
        identity = np.where(tcp, past_nat, headers.mixed(past_nat, near))
        has_identity = (service >= 0) | (service == PING)
        # Some senders leave every IP identifier 0, which would put all their packets in any sample.
        numbers = np.where(head["id"] == 0, past_nat.astype(np.uint16), head["id"])
        drawn = self._draw.integers(2**16, size=len(rows))
        lots = sampling.lots(np.where(has_identity, numbers, drawn))
        past_nat = past_nat if self._gateway.paired else identity
        identities = identity * has_identity, past_nat * has_identity
        return Sightings(where["tap"], frames["time"], rows, *identities, content, lots)

    def _is_followed(self, frames: Frames, seen: Sightings) -> Mask:
        """A service's packets are, at every tap. Pings are only within the links, and any other
        frame is only noted where it has taken a link's time."""
        service = seen.rows["service"]
        # A bridge floods what it has not yet learnt, and only one port leads to the host.
        last_place = self._last_places[np.maximum(service, 0), seen.rows["direction"]]
        flooded = (seen.tap == ARRIVED) & (frames["place"] != last_place)
        in_a_link, dequeued = seen.rows["link"] != NO_LINK, seen.tap == DEQUEUED
        return np.select([service >= 0, service == PING], [~flooded, in_a_link], dequeued)

    def _put_in_order(self, connections: Connections, frames: Frames, seen: Sightings) -> None:
        columns = (seen.rows["direction"], seen.rows["link"], seen.time, seen.identity)
        for head, down, link, when, identity in zip(
            frames["head"][:, ETHERNET_HEADER:], *(each.tolist() for each in columns), strict=True
        ):
            if segment := parse(head.tobytes()):
                connections.add(segment, DIRECTIONS[down], link, when, identity)
        if in_order := connections.take_in_order():
            identities, sizes, times = zip(*in_order, strict=True)
            rows = self.table.find(np.array(identities, dtype=np.uint64))
            kept = rows >= 0
            np.add.at(self.table.rows["useful"], rows[kept], np.array(sizes, np.uint16)[kept])
            self.table.rows["usable"][rows[kept]] = np.array(times)[kept]
