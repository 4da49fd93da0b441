"""Follows one service's connections, from segments to the payload that is in order.

As in a receiver, bytes are put in order twice: within their subflow, and then by their mapping
within the connection. What a subflow leaves behind a gap for good therefore never counts.
"""

import heapq
import socket
from collections import OrderedDict
from weakref import WeakValueDictionary

from ....boundary.packets import ACK, FIN, RST, SYN
from ....boundary.recording import Crossing, Fallback, FallbackCause, Multipath
from ....description.gateway import DIRECTIONS
from .ordering import MOST_WAITING, Ordering, Piece, unwrapped
from .segments import Mapping, Segment, first_data_sequence, token_of

MOST_OPEN = 30_000  # subflows: more than one host has ports to dial from
MOST_ENDED = 2_000  # that are kept, since what was lost before a FIN comes after it

_Ends = tuple[bytes, bytes]  # the near one and the far one


def _flow(ends: _Ends) -> int:
    """As the table of packets names it."""
    return int.from_bytes(ends[0][-2:] + ends[1][-2:], "big")


class _Connection:
    def __init__(self, flow: int) -> None:
        self.flow = flow  # of its first subflow
        self.asked = self.gave_up = False  # whether a SYN had MP_CAPABLE, and a later one had not
        self.carried = self.plain = False  # whether it has had payload, and any without a mapping
        self.first_bytes: dict[str, int] = {}  # their data sequence numbers, by direction
        self.streams: dict[str, Ordering] = {direction: Ordering() for direction in DIRECTIONS}

    def why_plain(self) -> FallbackCause:
        if self.first_bytes:
            return "later"
        if not self.asked:
            return "client"
        return "handshake" if self.gave_up else "server"


class _Side:
    """One direction of a subflow. Its positions count from the first byte of payload."""

    def __init__(self, syn: int) -> None:
        self.syn, self.ordering = syn, Ordering()
        self.link: int | None = None  # that it crossed last
        self._mappings: list[tuple[int, int, int, Mapping]] = []  # a heap: start, end, serial
        self._serial = 0
        self._newest: Mapping | None = None

    def add(self, segment: Segment, packet: int) -> list[Piece]:
        position = self.ordering.position
        # A mapping is repeated on each segment that the sender cut from one buffer.
        if (mapping := segment.mapping) and mapping != self._newest:
            start = unwrapped(mapping.in_subflow - 1, 32, position)
            useful = start + mapping.length > position
            if useful and (start <= position or len(self._mappings) < MOST_WAITING):
                self._serial, self._newest = self._serial + 1, mapping
                entry = start, start + mapping.length, self._serial, mapping
                heapq.heappush(self._mappings, entry)
        if not segment.payload:
            return []
        start = unwrapped(segment.sequence - self.syn - 1, 32, position)
        return self.ordering.add(Piece(start, start + segment.payload, packet))

    def mapping_at(self, position: int) -> tuple[int, Mapping] | None:
        """With its start. No earlier position can be asked for after this."""
        while self._mappings and self._mappings[0][1] <= position:
            heapq.heappop(self._mappings)
        if not self._mappings or self._mappings[0][0] > position:
            return None
        return self._mappings[0][0], self._mappings[0][3]


class _Subflow:
    def __init__(self, connection: _Connection, *, joined: bool) -> None:
        self.connection, self.joined = connection, joined
        self.sides: dict[str, _Side] = {}  # by direction, once its SYN has come

    def is_placed(self, segment: Segment, direction: str) -> bool:
        """Whether that segment shows a link of its connection."""
        if self.joined:
            return len(self.sides) == len(DIRECTIONS)  # or else the server may yet refuse it
        # A first subflow's handshake takes any link, until its rule is in.
        return direction == "up" and not segment.flags & SYN


class Connections:
    def __init__(self) -> None:
        self.first_subflows: dict[int, int] = {}  # by subflow: at most one for a pair of ports
        self._in_order: list[tuple[int, int, float]] = []
        self._carrying = 0  # connections
        self._fallbacks: dict[FallbackCause, Fallback] = {}
        self._crossings: dict[tuple[int, bytes], float] = {}
        self._refused: set[int] = set()
        # Those that were heard from last are last.
        self._open: OrderedDict[_Ends, _Subflow] = OrderedDict()
        self._ended: OrderedDict[_Ends, _Subflow] = OrderedDict()
        self._by_token: WeakValueDictionary[bytes, _Connection] = WeakValueDictionary()

    def take_in_order(self) -> list[tuple[int, int, float]]:
        """Since the last call: each packet with its bytes that came in order, and when."""
        taken, self._in_order = self._in_order, []
        return taken

    def summary(self, started: float) -> Multipath:
        """With its times counted from `started`."""
        return Multipath(
            connections=self._carrying,
            fallbacks=tuple(f._replace(time=f.time - started) for f in self._fallbacks.values()),
            crossings=tuple(
                Crossing(link, socket.inet_ntoa(address), time - started)
                for (link, address), time in self._crossings.items()
            ),
            refused=tuple(sorted(self._refused)),
        )

    def add(self, segment: Segment, direction: str, link: int, time: float, packet: int) -> None:
        """Take in a segment that has crossed a link. `packet` is its identity."""
        source, target = segment.source, segment.target
        ends = (source, target) if direction == "up" else (target, source)
        if segment.flags & (SYN | ACK) == SYN:
            self._dial(ends, segment, direction)
        if not (subflow := self._heard_from(ends, ending=bool(segment.flags & (FIN | RST)))):
            return
        connection, side = subflow.connection, subflow.sides.get(direction)
        if segment.flags & SYN:
            if not side or side.syn != segment.sequence:
                side = subflow.sides[direction] = _Side(segment.sequence)
            segment = segment._replace(sequence=segment.sequence + 1)  # of its payload, if any
        if segment.flags & RST and subflow.joined and direction == "down" and not side:
            self._refused.add(link)
        if not side or segment.flags & RST:
            return
        if segment.key:
            connection.first_bytes[direction] = first_data_sequence(segment.key)
            self._by_token[token_of(segment.key)] = connection
        if subflow.is_placed(segment, direction) and side.link != link:
            side.link = link
            self._crossings.setdefault((link, ends[0][:4]), time)
        for piece in side.add(segment, packet):
            ready = self._place(subflow, direction, piece, time)
            self._in_order += [(each.packet, each.end - each.start, time) for each in ready]

    def _dial(self, ends: _Ends, syn: Segment, direction: str) -> None:
        subflow = self._open.get(ends) or self._ended.get(ends)
        side = subflow.sides.get(direction) if subflow else None
        if not subflow or not side or side.syn != syn.sequence:  # or else it was only sent again
            self._open.pop(ends, None)
            self._ended.pop(ends, None)
            connection = self._by_token.get(syn.token) if syn.token else _Connection(_flow(ends))
            if not connection:
                return
            subflow = self._open[ends] = _Subflow(connection, joined=bool(syn.token))
            self.first_subflows[_flow(ends)] = connection.flow
            if len(self._open) > MOST_OPEN:
                self._open.popitem(last=False)
        if not subflow.joined:
            subflow.connection.gave_up = subflow.connection.asked and not syn.capable
            subflow.connection.asked |= syn.capable

    def _heard_from(self, ends: _Ends, *, ending: bool) -> _Subflow | None:
        if ending and ends in self._open:
            self._ended[ends] = self._open.pop(ends)
            if len(self._ended) > MOST_ENDED:
                self._ended.popitem(last=False)
        for subflows in (self._open, self._ended):
            if ends in subflows:
                subflows.move_to_end(ends)
                return subflows[ends]
        return None

    def _place(self, subflow: _Subflow, direction: str, piece: Piece, now: float) -> list[Piece]:
        """Take a piece that is in order in its subflow; returns those that are in the whole."""
        connection, side = subflow.connection, subflow.sides[direction]
        stream, first_byte = connection.streams[direction], connection.first_bytes.get(direction)
        if not connection.carried:
            connection.carried = True
            self._carrying += 1
        ready, at = [], piece.start
        while at < piece.end and first_byte is not None and (found := side.mapping_at(at)):
            start, mapping = found
            place = at - start
            if mapping.data_sequence is not None:
                offset = mapping.data_sequence - first_byte
                place += unwrapped(offset, mapping.bits, stream.position)
            size = min(piece.end, start + mapping.length) - at
            ready += stream.add(Piece(place, place + size, piece.packet))
            at += size
        # Only the first subflow can go on as plain TCP. Any other is reset for that.
        if at < piece.end and not subflow.joined:
            if not connection.plain:
                connection.plain = True
                cause = connection.why_plain()
                known = self._fallbacks.get(cause, Fallback(cause, now, 0))
                self._fallbacks[cause] = known._replace(connections=known.connections + 1)
            ready.append(piece._replace(start=at))
        return ready
