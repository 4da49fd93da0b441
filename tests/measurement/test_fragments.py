import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from sia_testbed.boundary.packets import DEQUEUED, OTHER
from sia_testbed.measurement.taps import fragments
from sia_testbed.measurement.taps.fragments import Reassembly
from sia_testbed.measurement.taps.headers import fields
from tests.measurement.frames import ROUTER, batch, cut, folding, in_link, path, udp

DATAGRAM = udp(bytes(range(250)) * 16)
PIECES = cut(DATAGRAM, 1480)


def at_one_tap(frames, start=0):
    return batch([(1, frame) for frame in frames], start)


@given(order=st.permutations(cut(DATAGRAM, 800)), first_batch=st.integers(0, 5))
def test_a_datagram_is_whole_with_the_fragment_that_comes_last(order, first_batch):
    reassembly, frames = Reassembly(), at_one_tap(order)
    assert not len(reassembly.whole(frames[:first_batch])[0])
    whole, counts = reassembly.whole(frames[first_batch:])
    assert (counts.tolist(), whole["time"].tolist()) == ([6], [5])
    assert whole["length"] == sum(map(len, order))
    assert fields(whole)["length"] == len(DATAGRAM) - 14
    assert whole["head"][0, 34:].tobytes() == DATAGRAM[34:96]
    assert not len(reassembly.remains(everything=True)[0])


def test_a_datagram_that_a_link_cuts_anew_is_one_row():
    smaller = [piece for fragment in PIECES for piece in cut(fragment, 552)]
    at_taps = zip(path(), [PIECES, PIECES, smaller, smaller, smaller], strict=True)
    taps = folding()
    taps.add(batch((place, frame) for place, frames in at_taps for frame in frames))
    (row,) = taps.table.rows
    assert (row["payload"], row["frames"]) == (4000, len(smaller))
    assert row["size"] == sum(map(len, smaller))
    assert row["arrived"] > row["sent"] and not row["altered"] and not row["duplicated"]


def test_datagrams_of_other_hosts_and_at_other_taps_do_not_mix():
    other = cut(udp(bytes(4000), source=ROUTER), 1480)
    frames = batch([(1, PIECES[0]), (2, PIECES[1]), (1, other[1]), (1, PIECES[2]), (1, udp())])
    assert Reassembly().whole(frames)[0]["time"].tolist() == [4]


def test_a_copy_of_a_fragment_fills_no_gap():
    reassembly, (first, second, third) = Reassembly(), PIECES
    assert not len(reassembly.whole(at_one_tap([first, first, third]))[0])
    assert reassembly.whole(at_one_tap([second]))[1].tolist() == [4]


def test_an_identifier_that_comes_round_does_not_join_what_was_left(monkeypatch):
    monkeypatch.setattr(fragments, "_MOST_DISTANCE", 10)
    between = [piece for n in range(2, 9) for piece in cut(udp(bytes(2000), number=n), 1480)]
    reassembly = Reassembly()
    reassembly.whole(at_one_tap(PIECES[1:] + between))
    whole, counts = reassembly.whole(at_one_tap(PIECES, start=100))
    assert (whole["time"].tolist(), counts.tolist()) == ([102], [3])
    remains, counts = reassembly.remains(everything=True)
    assert remains["length"].tolist() == [sum(map(len, PIECES[1:]))]
    assert counts.tolist() == [len(PIECES) - 1]


def test_the_oldest_unfinished_datagrams_are_given_up(monkeypatch):
    monkeypatch.setattr(fragments, "_MOST_UNFINISHED", 3)
    reassembly = Reassembly()
    reassembly.whole(at_one_tap(cut(udp(bytes(2000), number=n), 1480)[0] for n in range(5)))
    assert reassembly.remains()[0]["time"].tolist() == [0, 1]
    assert reassembly.remains(everything=True)[0]["time"].tolist() == [2, 3, 4]


def test_an_unfinished_datagram_took_room_on_its_link_but_is_of_no_service():
    taps = folding()
    taps.add(batch([(in_link(DEQUEUED, 1), PIECES[0])]), last=True)
    (row,) = taps.table.rows
    assert (row["service"], row["link"], row["size"]) == (OTHER, 1, len(PIECES[0]))
    assert np.isnan(row["arrived"])
