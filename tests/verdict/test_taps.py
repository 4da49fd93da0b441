"""Evidence that is not whole proves nothing, and a sample of the packets proves as much as all."""

import pytest

from sia_testbed.boundary.recording import Receipt
from tests.verdict.site import Site, failed, said
from tests.verdict.sites import LINKS, SMALL, STEERING, VIDEO, astray, dropping, losing

BUSY = SMALL.replace("flows=6", "flows=6, packet=300").replace("bw=1.15", "bw=1.3")


@pytest.mark.parametrize("gap", [{"missed": 1}, {"uncounted": 200}])
@pytest.mark.parametrize("steer", [Site.steer, dropping(VIDEO, 2, 3)], ids=["sound", "drops"])
def test_taps_that_missed_frames_make_a_run_inconclusive(gap, steer):
    result = Site(SMALL, steer=steer, **gap).judged()
    assert (result.verdict, "taps" in said(result)) == ("inconclusive", True)


def test_the_devices_may_count_a_few_frames_more():
    assert Site(SMALL, uncounted=5).judged().passed


@pytest.mark.parametrize(
    ("received", "word"), [(1_000_500, None), (500_000, "receiver"), (None, "no report")]
)
def test_a_receiver_must_bear_the_taps_out(received, word):
    result = Site(SMALL).judged(receipts=(Receipt(0, "up", received, 1_000_000, 1_001_000),))
    assert failed(result) == ({"links": "inconclusive"} if word else {})
    assert not word or word in result.findings[0]


def test_a_sample_stands_for_all_packets_and_says_so():
    result = Site(BUSY, sample=4).judged()
    assert (result.verdict, "sample" in said(result)) == ("pass", True)
    assert result.whole_run.delivered_mbit == pytest.approx(1.54, rel=0.01)
    assert result.whole_run.cost == pytest.approx(4.04, rel=0.01)


@pytest.mark.parametrize(
    ("fault", "found"),
    [
        ({"steer": astray()}, STEERING),
        ({"steer": dropping(VIDEO, 2, 2.3)}, STEERING),
        ({"lost": losing(VIDEO, 2, 2.3)}, LINKS),
        ({"speed": lambda *_: 0.8, "shed": True}, LINKS),
    ],
)
def test_a_sample_shows_the_faults_too(fault, found):
    assert failed(Site(BUSY, sample=4, **fault).judged()) == found
