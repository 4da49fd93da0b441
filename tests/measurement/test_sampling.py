import socket

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sia_testbed.measurement.taps import packet_ring as bpf
from sia_testbed.measurement.taps import sampling
from sia_testbed.measurement.taps.sampling import Sampling, lots
from sia_testbed.planning.rules.addresses import service_address
from tests.helpers import gateway
from tests.measurement.frames import (
    HOST,
    LINKS,
    SMALL,
    batch,
    folding,
    journey,
    stream,
    udp,
)

BUSY = 'self.addService("busy", up=400, flows=4, packet=500)'  # 100,000 packets a second
MULTIPATH = 'self.addService("both", up=500, protocol="tcp", multipath=True)'


def kernel_keeps(code, frame, device=0, packet_type=socket.PACKET_HOST):
    """Interprets classic BPF, with the numbers of linux/filter.h."""
    ancillary = {0xFFFFF004: packet_type, 0xFFFFF008: device}
    value = line = 0
    while True:
        operation, if_true, if_false, operand = code[line]
        line += 1
        match operation:
            case 0x06:
                return operand > 0
            case 0x20:
                value = ancillary.get(operand, int.from_bytes(frame[operand : operand + 4], "big"))
            case 0x28:
                value = int.from_bytes(frame[operand : operand + 2], "big")
            case 0x24:
                value = value * operand % 2**32
            case 0x54:
                value &= operand
            case 0x05:
                line += operand
            case 0x15:
                line += if_true if value == operand else if_false
            case 0x35:
                line += if_true if value >= operand else if_false
            case _:
                raise ValueError(operation)


@given(halvings=st.lists(st.integers(0, 16), min_size=2, max_size=2), first=st.integers(0, 65_500))
def test_the_kernel_and_the_reader_choose_the_same_packets(halvings, first):
    choice, numbers = Sampling(gateway(LINKS, SMALL, BUSY)), np.arange(first, first + 36)
    choice.weights[:2] = [2**n for n in halvings]
    code = choice.filter()
    for j in (0, 1):
        chosen = choice.chooses(np.full(len(numbers), j), lots(numbers)).tolist()
        for ends in {"target": service_address(j)}, {"source": service_address(j), "target": HOST}:
            assert [kernel_keeps(code, udp(number=n, **ends)) for n in numbers] == chosen


def test_the_kernel_keeps_all_of_a_multipath_service_and_of_no_service():
    choice = Sampling(gateway(LINKS, MULTIPATH, BUSY))
    assert (choice.weights[:2] > 1).all()
    for target in service_address(0), "10.9.9.9":
        assert all(kernel_keeps(choice.filter(), udp(number=n, target=target)) for n in range(50))


@given(places=st.sets(st.integers(2, 19)), more=st.sampled_from([0, 600]))
def test_the_kernel_keeps_only_the_frames_at_the_taps(places, more):
    code = [*bpf.only_at([*places, *range(100, 100 + more)]), bpf.KEEP]
    for place in range(2, 20):
        packet_type = socket.PACKET_OUTGOING if place % 2 else socket.PACKET_OTHERHOST
        assert kernel_keeps(code, udp(), place // 2, packet_type) == (place in places)


@given(first=st.integers(0, 0xFFFF), count=st.integers(1, 100_000), halvings=st.integers(1, 8))
def test_a_sampled_total_is_off_by_a_few_rows(first, count, halvings):
    choice = Sampling(gateway(LINKS, SMALL))
    choice.weights[0] = 2**halvings
    rows = choice.chooses(np.zeros(count, int), lots(np.arange(first, first + count) % 2**16)).sum()
    assert abs(rows - count / 2**halvings) <= 6


def test_only_the_busy_service_is_sampled():
    assert Sampling(gateway(LINKS, SMALL, BUSY)).weights.tolist() == [1, 8, 1, 1, 1]


def test_a_service_that_sends_more_than_it_declares_is_thinned_after_a_second(monkeypatch):
    taps = folding(SMALL, 'self.addService("quiet", up=1)')
    monkeypatch.setattr(sampling, "MOST_PACKETS_A_SECOND", 1000)
    taps.add(stream(4000))
    taps.add(stream(20, frame=udp(target=service_address(1))))
    assert not taps.keep_within_budget(now=0.9)
    assert taps.keep_within_budget(now=1)
    assert taps.sampling.weights[:2].tolist() == [4, 1]
    assert np.bincount(taps.table.rows["service"]).tolist() == [pytest.approx(1000, abs=4), 20]
    assert not taps.keep_within_budget(now=2)


def test_datagrams_whose_identifiers_are_all_zero_are_sampled_too():
    taps = folding(BUSY)
    datagrams = [udp(b"one connection%d" % n, number=0) for n in range(4000)]
    assert kernel_keeps(taps.sampling.filter(), datagrams[0])
    taps.add(batch(each for frame in datagrams for each in journey(frame)))
    rows = taps.table.rows
    assert len(rows) * taps.sampling.weights[0] == pytest.approx(4000, rel=0.15)
    assert (rows["arrived"] - rows["sent"] == 4).all() and not rows["duplicated"].any()
