"""The reader of Multipath TCP, on packets that are built here from RFC 8684's figures."""

import hashlib
import itertools
import random
import struct
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sia_testbed.boundary.packets import ACK, FIN, RST, SYN
from sia_testbed.measurement.taps.fragments import Reassembly
from sia_testbed.measurement.taps.multipath import connections as following
from sia_testbed.measurement.taps.multipath.connections import Connections
from sia_testbed.measurement.taps.multipath.ordering import Ordering, Piece
from sia_testbed.measurement.taps.multipath.segments import parse
from tests.measurement.frames import batch, cut, folding, journey

NEAR, FAR = bytes([10, 0, 0, 1]), bytes([10, 200, 0, 1])
ETHERNET = bytes(12) + b"\x08\x00"
TIMESTAMPS = bytes([1, 1, 8, 10]) + bytes(8)
BACK = {"up": "down", "down": "up"}
# A key whose data sequence numbers pass 2**32 within 60 kB, as they do after every 4 GB.
WRAPPING_KEY = (14945).to_bytes(8, "big")


def option(subtype, low_bits, flags, rest=b""):
    return bytes([30, 4 + len(rest), subtype << 4 | low_bits, flags]) + rest


def initial_number(key):
    return int.from_bytes(hashlib.sha256(key).digest()[24:], "big")


class Subflow:
    """Its packets go straight to the reader."""

    def __init__(self, seen, port, link, syn=1000, key=b"client's", server_key=b"server's"):
        self.seen, self.port, self.link, self.syn = seen, port, link, syn
        self.keys = {"up": key, "down": server_key}

    def packet(self, direction, flags, at, size, options):
        options = TIMESTAMPS + options + b"\x01" * (-len(options) % 4)
        step = 1 if direction == "up" else -1
        addresses, ports = (NEAR, FAR)[::step], (self.port, 5001)[::step]
        length = 40 + len(options) + size
        ip = struct.pack("!BBHHHBBH4s4s", 0x45, 0, length, 0, 0x4000, 64, 6, 0, *addresses)
        sequence, words = (self.syn + 1 + at) % 2**32, 5 + len(options) // 4
        return ip + struct.pack("!HHIIBB6x", *ports, sequence, 0, words << 4, flags) + options

    def send(self, direction, flags=ACK, at=0, size=0, options=b"", time=0.0):
        packet = self.packet(direction, flags, at, size, options)
        self.seen.read(packet, direction, self.link, time)

    def dial(self, *, asks=True, agrees=True, third_ack=True):
        self.send("up", SYN, -1, options=option(0, 1, 1) * asks)
        both = asks and agrees
        self.send("down", SYN | ACK, -1, options=option(0, 1, 1, self.keys["down"]) * both)
        if third_ack:
            self.send("up", options=option(0, 1, 1, self.keys["up"] + self.keys["down"]) * both)
        return self

    def join(self, *, refused=False):
        token = hashlib.sha256(self.keys["down"]).digest()[:4]
        self.send("up", SYN, -1, options=option(1, 0, 2, token + b"rand"))
        answer = RST if refused else SYN
        self.send("down", answer | ACK, -1, options=option(1, 0, 0, bytes(12)) * (not refused))
        return self

    def dss(self, direction, at, place, size, bits=64, fin=False):
        number = (initial_number(self.keys[direction]) + 1 + place) % 2**bits
        mapping = number.to_bytes(bits // 8, "big") + struct.pack("!IH", at + 1, size + fin)
        flags = 0x05 | (0x0A if bits == 64 else 0) | 0x10 * fin
        return option(2, 0, flags, bytes(bits // 8) + mapping)

    def data(self, at, place, size, time=0.0):
        self.send("up", ACK, at, size, self.dss("up", at, place, size), time)


class Reader(Connections):
    """Keeps all that came in order. A packet's identity here is its direction and its link."""

    def __init__(self):
        super().__init__()
        self.taken = []

    def read(self, packet, direction, link, time):
        self.add(parse(packet), direction, link, time, (direction, link))
        self.taken += self.take_in_order()


def in_order(seen, direction="up"):
    """Bytes by link."""
    sizes = Counter()
    for (its_direction, link), size, _ in seen.taken:
        if its_direction == direction:
            sizes[link] += size
    return dict(sizes)


def pair(**options):
    seen = Reader()
    return seen, Subflow(seen, 1, 0, **options).dial(), Subflow(seen, 2, 1, **options).join()


@given(st.lists(st.tuples(st.integers(0, 40), st.integers(1, 12)), max_size=30))
def test_each_byte_is_of_the_piece_that_brought_it_first(pieces):
    ordering, first, ready = Ordering(), {}, []
    for n, (start, size) in enumerate(pieces):
        for byte in range(start, start + size):
            first.setdefault(byte, n)
        ready += [
            p.packet for p in ordering.add(Piece(start, start + size, n)) for _ in range(*p[:2])
        ]
        unbroken = itertools.takewhile(first.__contains__, itertools.count())
        assert ready == [first[byte] for byte in unbroken]


@given(
    seed=st.integers(),
    direction=st.sampled_from(["up", "down"]),
    bits=st.sampled_from([32, 64]),
    syn=st.sampled_from([0, 2**32 - 1, 2**32 - 20_000]),
    repeated=st.booleans(),
)
def test_a_stream_counts_once_however_it_is_cut_copied_and_shuffled(
    seed, direction, bits, syn, repeated
):
    keys = {"key" if direction == "up" else "server_key": WRAPPING_KEY}
    draw, (seen, *subflows) = random.Random(seed), pair(syn=syn, **keys)
    sent, place, packets = [0, 0], 0, []
    while place < 70_000:
        size = draw.randint(1, 6000)
        for subflow in draw.sample(subflows, draw.choice([1, 1, 2])):
            at = sent[subflow.link]
            dss = subflow.dss(direction, at, place, size, bits, fin=place + size >= 70_000)
            for start in range(0, size, 1420):
                options = dss if repeated or not start else b""
                packet = subflow, at + start, min(size - start, 1420), options
                packets += [packet] * draw.choice([1, 1, 2])
            sent[subflow.link] += size
        place += size
    draw.shuffle(packets)
    for subflow, at, size, options in packets:
        subflow.send(direction, ACK, at, size, options)
    assert sum(in_order(seen, direction).values()) == place
    assert not in_order(seen, BACK[direction])
    assert not seen.summary(0).fallbacks


def test_the_wrapping_key_wraps():
    assert -initial_number(WRAPPING_KEY) % 2**32 < 60_000


def test_bytes_count_when_the_gap_before_them_is_filled_and_for_their_first_link():
    seen, first, second = pair()
    first.data(0, 0, 100, time=1)
    second.data(0, 200, 300, time=1.05)
    assert in_order(seen) == {0: 100}
    second.data(300, 100, 100, time=1.5)
    first.data(100, 100, 400, time=1.6)
    assert seen.taken == [(("up", 0), 100, 1), (("up", 1), 100, 1.5), (("up", 1), 300, 1.5)]


def test_what_a_subflow_leaves_behind_a_gap_is_of_no_use():
    seen, first, second = pair()
    first.data(100, 100, 100)
    second.data(0, 0, 100)
    assert in_order(seen) == {1: 100}


def test_first_data_brings_the_key_of_a_lost_acknowledgement():
    seen = Reader()
    first = Subflow(seen, 1, 0).dial(third_ack=False)
    first.data(50, 50, 70)
    first.send("up", size=50, options=option(0, 1, 1, b"client'sserver's" + struct.pack("!H", 50)))
    assert in_order(seen) == {0: 120}
    assert not seen.summary(0).fallbacks


def test_a_syn_that_comes_again_changes_nothing_but_a_new_one_starts_afresh():
    seen, first, _ = pair()
    first.data(0, 0, 100)
    first.dial().data(0, 0, 100)
    assert in_order(seen) == {0: 100}
    first.send("up", FIN | ACK, 100)
    Subflow(seen, 1, 0, syn=7, key=b"another!", server_key=b"and more").dial().data(0, 0, 30)
    assert (in_order(seen), seen.summary(0).connections) == ({0: 130}, 2)


@pytest.mark.parametrize("cause", ["client", "handshake", "server", "later"])
def test_plain_tcp_is_counted_in_order_and_named(cause):
    seen = Reader()
    only = Subflow(seen, 1, 0)
    if cause == "handshake":
        only.send("up", SYN, -1, options=option(0, 1, 1))
    only.dial(asks=cause in ("server", "later"), agrees=cause == "later")
    for at in (100, 0, 100, 300):
        only.send("up", at=at, size=100, time=2)
    assert in_order(seen) == {0: 200}
    assert seen.summary(0).fallbacks == ((cause, 2, 1),)


def test_a_connection_without_payload_has_not_fallen_back():
    seen = Reader()
    Subflow(seen, 1, 0).dial(asks=False).send("up", FIN | ACK)
    assert not seen.summary(0).fallbacks


def test_many_short_connections_are_forgotten_and_a_quiet_one_is_not(monkeypatch):
    monkeypatch.setattr(following, "MOST_ENDED", 10)
    seen, quiet, _ = pair()
    for port in range(10, 110):
        short = Subflow(seen, port, 1, key=b"%8d" % port, server_key=b"%8d" % -port).dial()
        short.send("up", FIN | ACK, 10)
        short.data(0, 0, 10)
    quiet.data(0, 0, 5)
    assert (in_order(seen), len(seen._open) + len(seen._ended)) == ({0: 5, 1: 1000}, 12)


def test_a_segment_in_fragments_has_its_own_header():
    subflow = Subflow(None, 1, 0)
    packet = subflow.packet("up", ACK, 0, 1420, subflow.dss("up", 0, 0, 1420))
    first, last = cut(ETHERNET + packet + bytes(1420), 1000)
    (whole,), _ = Reassembly().whole(batch([(1, last), (1, first)]))
    segment = parse(whole["head"][len(ETHERNET) :].tobytes())
    assert segment == parse(packet) and segment.payload == 1420


@given(st.binary(max_size=40), st.integers(0, 255), st.integers(0, 255))
def test_no_header_breaks_it(rest, kind, flags):
    seen, first, _ = pair()
    options = (bytes([30, len(rest) + 3, kind]) + rest)[:28]
    first.send("up", flags, 0, 10, options)
    assert sum(in_order(seen).values()) <= 10


def test_a_refused_subflow_is_none():
    seen = Reader()
    Subflow(seen, 1, 0).dial()
    Subflow(seen, 2, 1).join(refused=True)
    summary = seen.summary(0)
    assert [each.link for each in summary.crossings] == [0] and summary.refused == (1,)


def test_the_table_has_one_flow_and_each_byte_once_when_it_was_in_order():
    sightings = []

    class Tapping:
        def read(self, packet, direction, link, time):
            numbered = packet[:4] + struct.pack("!H", len(sightings)) + packet[6:]
            frame = ETHERNET + numbered.ljust(int.from_bytes(packet[2:4], "big"))
            sightings.extend(journey(frame, link, direction == "down"))

    first, second = Subflow(Tapping(), 1, 0).dial(), Subflow(Tapping(), 2, 1, syn=7).join()
    second.data(0, 100, 300)
    first.data(0, 0, 200)
    taps = folding('self.addService("stream", up=1, protocol="tcp", multipath=True)')
    taps.add(batch(sightings))
    rows, multipath = taps.finish(0)
    early, late = rows[rows["payload"] > 0]
    assert (early["useful"], late["useful"]) == (300, 100)
    assert (early["usable"], late["usable"]) == (late["left"], late["arrived"])
    assert set(rows["flow"]) == {1 << 16 | 5001} and multipath[0].connections == 1
