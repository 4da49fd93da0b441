import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sia_testbed.boundary.packets import LEFT, NO_LINK, OTHER, PING, TAPS
from sia_testbed.measurement.taps import folding as folding_module
from sia_testbed.measurement.taps import sampling, table
from sia_testbed.planning.rules.addresses import echo_address
from tests.measurement.frames import (
    AT_BYSTANDER,
    AT_SENDER,
    HOST,
    ROUTER,
    SERVER,
    batch,
    echo,
    folding,
    in_link,
    journey,
    path,
    stream,
    tcp,
    udp,
)


def folded(sightings, **options):
    taps = folding(**options)
    taps.add(batch(sightings))
    return taps.finish(0)[0]


def times(rows):
    return [list(row) for row in rows[list(TAPS)].tolist()]


@given(
    taps_passed=st.lists(st.integers(1, 5), max_size=12), draw=st.randoms(), cuts=st.integers(1, 9)
)
def test_each_packet_is_one_row_however_the_sightings_are_batched(taps_passed, draw, cuts):
    turns = [n for n, passed in enumerate(taps_passed) for _ in range(passed)]
    draw.shuffle(turns)
    sightings, expected = [], np.full((len(taps_passed), len(TAPS)), np.nan)
    for time, n in enumerate(turns):
        tap = turns[:time].count(n)
        sightings.append((path(n % 2)[tap], udp(ports=(n, 5001), number=n)))
        expected[n, tap] = time
    taps = folding()
    for frames in np.array_split(batch(sightings), cuts):
        taps.add(frames)
    rows = np.sort(taps.table.rows, order="flow")
    np.testing.assert_equal(times(rows), expected.tolist())
    links = [n % 2 if passed > 1 else NO_LINK for n, passed in enumerate(taps_passed)]
    assert rows["link"].tolist() == links
    assert not rows["duplicated"].any() and not rows["altered"].any()


def test_a_row_has_its_packets_headers_and_times_from_the_start():
    taps, frame = folding(), tcp(b"abc", (5001, 4000), source=SERVER, target=HOST)
    taps.add(batch(journey(frame, link=1, down=1), start=100))
    (row,) = taps.finish(started=99)[0].tolist()
    assert row[:10] == (0, 1, 1, 4000 << 16 | 5001, 6, 0x10, 3, 3, 1, len(frame))
    assert row[10:] == (False, False, False, 1, 2, 3, 4, 5, 5)


@pytest.mark.parametrize("first_batch", [5, 6])
def test_a_duplicate_is_marked_and_the_first_time_stands(first_batch):
    taps, frames = folding(), batch([*journey(udp()), journey(udp())[-1]])
    taps.add(frames[:first_batch])
    taps.add(frames[first_batch:])
    assert taps.table.rows[["duplicated", "arrived"]].tolist() == [(True, 4)]


def test_what_a_bridge_floods_to_another_host_has_not_arrived():
    rows = folded([*journey(udp())[:-1], (AT_BYSTANDER, udp()), journey(udp())[-1]])
    assert rows[["duplicated", "arrived"]].tolist() == [(False, 5)]


@pytest.mark.parametrize("sound_copy", [[], [(in_link(LEFT), tcp())]])
def test_an_altered_packet_is_marked(sound_copy):
    rows = folded([(AT_SENDER, tcp()), (in_link(LEFT), tcp(window=1)), *sound_copy])
    assert rows["altered"].tolist() == [True]


@pytest.mark.parametrize("nat", [False, True])
def test_two_flows_with_equal_datagrams_are_told_apart(nat):
    first, second = udp(ports=(1, 5001)), udp(ports=(2, 5001))
    rows = folded([(AT_SENDER, first), (AT_SENDER, second), *journey(first)[1:]], nat=nat)
    np.testing.assert_equal(rows["arrived"], [5, np.nan])


@pytest.mark.parametrize("build", [udp, tcp])
def test_a_packet_is_followed_when_nat_gives_it_another_port(build):
    translated = build(ports=(61_000, 5001), source=ROUTER, checksum=5, ttl=63)
    rows = folded([(AT_SENDER, build()), *journey(translated)[1:]], nat=True)
    assert times(rows) == [[0, 1, 2, 3, 4]]
    assert rows[["flow", "altered"]].tolist() == [(4000 << 16 | 5001, False)]


def test_equal_pings_on_two_links_are_two_rows_within_the_links():
    ping = echo(target=echo_address(0))
    rows = folded(journey(ping, 0) + journey(ping, 1))
    assert rows[["service", "link", "left"]].tolist() == [(PING, 0, 3), (PING, 1, 8)]
    assert np.isnan(rows["sent"]).all() and np.isnan(rows["arrived"]).all()


def test_any_other_frame_is_noted_each_time_that_it_leaves_a_queue():
    rows = folded(journey(udp(target="10.9.9.9")) * 2)
    assert rows[["service", "dequeued"]].tolist() == [(OTHER, 2), (OTHER, 7)]


def test_packets_on_their_way_are_found_after_thinning():
    taps, frames = folding(), stream(30)
    taps.add(frames[frames["place"] == AT_SENDER])
    taps.table.keep(np.arange(30) % 3 == 2)
    taps.add(frames[(frames["place"] != AT_SENDER) & (frames["time"] // 5 % 3 == 2)])
    assert times(taps.table.rows) == [list(range(5 * n, 5 * n + 5)) for n in range(2, 30, 3)]


def test_the_index_forgets_all_but_the_recent_rows(monkeypatch):
    monkeypatch.setattr(table, "_RECENT_ROWS", 50)
    taps = folding(nat=True)
    for frames in np.array_split(stream(1000), 37):
        taps.add(frames)
        assert len(taps.table._index) <= 2 * 2 * 50  # each row has two identities
    assert (taps.table.rows["arrived"] - taps.table.rows["sent"]).tolist() == [4] * 1000


def test_a_long_run_stays_within_its_budget_and_keeps_whole_rows(monkeypatch):
    monkeypatch.setattr(sampling, "MOST_ROWS", 1000)
    taps = folding()
    for frames in np.array_split(stream(30_000), 71):
        taps.add(frames)
        taps.keep_within_budget(now=0)
        assert len(taps.table.rows) <= 1000
    rows = taps.table.rows
    assert len(rows) * taps.sampling.weights[0] == pytest.approx(30_000, rel=0.01)
    assert (rows["arrived"] - rows["sent"] == 4).all()


def test_the_table_makes_room_for_more_than_was_foreseen(monkeypatch):
    monkeypatch.setattr(sampling, "MOST_ROWS", 10)
    monkeypatch.setattr(folding_module, "_SPARE_ROWS", 0)
    taps = folding()
    for frames in np.array_split(stream(30), 7):
        taps.add(frames)
    assert taps.table.rows["arrived"].tolist() == list(range(4, 150, 5))
