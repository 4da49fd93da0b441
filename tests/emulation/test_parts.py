"""The parts of the emulation that need no network."""

import itertools
import struct
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sia_testbed.description.gateway import fragments
from sia_testbed.description.traces.profile import Profile
from sia_testbed.emulation.links.bursts import Bursts
from sia_testbed.emulation.links.fragmenter import cut
from sia_testbed.emulation.links.pacer import Paced, Queue
from sia_testbed.measurement.sources import iperf
from sia_testbed.measurement.taps.fragments import Reassembly
from sia_testbed.measurement.taps.headers import fields
from tests.measurement.frames import batch


@given(st.integers(141, 1500), st.integers(140, 1499), st.randoms())
def test_a_cut_datagram_is_whole_only_with_every_fragment(size, mtu, random):
    data = random.randbytes(size - 20)
    header = struct.pack("!BBHHHBB2x8x", 0x45, 0, size, 7, 0x4000, 64, 17)
    frames = list(cut(bytes(12) + b"\x08\x00" + header + data, mtu))
    pieces = [frame[14:] for frame in frames]
    assert tuple(map(len, pieces)) == fragments(size, mtu)
    assert b"".join(piece[20:] for piece in pieces) == data
    assert all(sum(struct.unpack("!10H", piece[:20])) % 0xFFFF == 0 for piece in pieces)
    random.shuffle(frames)
    reassembly, seen = Reassembly(), batch((1, frame) for frame in frames)
    assert not len(reassembly.whole(seen[:-1])[0])
    whole, counts = reassembly.whole(seen[-1:])
    assert (counts.tolist(), fields(whole)["length"].tolist()) == ([len(pieces)], [size])


@pytest.mark.parametrize(
    ("report", "total"),
    [
        ("20260101120000,10.200.0.1,10000,10.201.1.1,4000,1,0.0-1.5,3000,16000\n", 3000),
        ("+0000:20260101120000.1,10.200.0.1,10000,10.201.1.1,4000,1,0.0,1.5,3000,16000,2\n", 3000),
        ("20260101120000,10.200.0.1,10000,10.201.1.1,0,-1,0.0-1.5,3000,16000\n", None),
        (
            "20260101120000,10.200.0.1,10000,10.201.1.1,4000,1,0.0-8.0,2000,2000\n"
            "20260101120000,10.200.0.1,10001,10.201.1.1,4001,2,0.0-8.0,50,50\n"
            "20260101120000,10.200.0.1,10000,10.201.1.1,4000,1,8.0-12.0,1000,2000\n"
            "20260101120000,10.200.0.1,10000,10.201.1.1,4000,1,0.0-12.0,3000,2000\n",
            3050,
        ),
        ("something else entirely\n", None),
    ],
)
def test_iperfs_reports_are_read_or_known_to_be_unread(report, total):
    assert iperf.total_received(report) == total


@pytest.mark.parametrize(("loss", "seconds"), [(0.02, 0.08), (0.3, 0.01)])
def test_bursts_have_their_mean_length_and_make_up_the_loss(loss, seconds):
    bursts, gap = Bursts(seconds, Random(1)), seconds / 20
    lost = [bursts.is_bad(n * gap, loss) for n in range(500_000)]
    count = sum(bad for bad, _ in itertools.groupby(lost))
    assert sum(lost) / len(lost) == pytest.approx(loss, rel=0.15)
    assert sum(lost) * gap / count == pytest.approx(seconds, rel=0.15)


@pytest.mark.parametrize(("rates", "leave"), [((2, 0), True), ((0, 2), True), ((0, 0), False)])
def test_a_traces_gap_does_not_happen_before_the_run_starts(rates, leave):
    queue = Queue(Paced(0, Profile((0.5, 1, 2), (*rates, 5)), 0, 10_000, 100))
    queue.advance(1000, 1)
    for step in range(1, 50):
        queue.add(bytes(60))
        assert bool(queue.advance(1000 + step * 0.04, 1)) == leave
