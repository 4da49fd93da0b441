"""`--queues service`: the gateway's own queues may hold back only what priority requires."""

import pytest

from tests.verdict.site import Site, failed, said
from tests.verdict.sites import SMALL, STEERING, VIDEO, dropping

# The policy puts 1.24 Mbit/s on a link of 1. The alarm is whole, and the video gets the rest.
OVERLOADED = """
self.addUplink("only", bw=1)
self.addService("video", up=0.8, flows=1)
self.addService("alarm", up=0.4, flows=1, priority=1)
"""


def overloaded(*mbit):
    return Site(OVERLOADED, policy="ecmp", own_rate=lambda service, link: mbit[service]).judged()


def test_the_top_priority_is_served_first_and_the_other_may_give_way():
    result = overloaded(0.575, 0.42)
    assert result.passed, said(result)
    assert [row.predicted_mbit for row in result.services] == pytest.approx([0.558, 0.4], abs=0.01)
    assert result.services[0].dropped.queue > 100


@pytest.mark.parametrize(
    "mbit", [(0.83, 0.16), (0.4, 0.42), (9, 9)], ids=["the wrong one", "too much", "no shaping"]
)
def test_an_overload_excuses_only_the_drops_that_it_needs(mbit):
    assert failed(overloaded(*mbit))["steering"] == "fail"


def test_a_queue_has_no_excuse_for_drops_while_it_does_not_stand():
    assert Site(SMALL, own_rate=lambda *_: 1.1).judged().passed
    site = Site(SMALL, own_rate=lambda *_: 1.1, steer=dropping(VIDEO, every=50))
    assert failed(site.judged()) == STEERING


@pytest.mark.parametrize(("stolen", "verdict"), [(0.3, "inconclusive"), (0.01, "fail")])
def test_a_hypervisor_slows_a_queue_by_no_more_than_it_took(stolen, verdict):
    result = Site(SMALL, own_rate=lambda *_: 0.93, stolen=stolen).judged()
    assert failed(result) == {"steering": verdict}


@pytest.mark.parametrize(("mbit", "found"), [(1.97, {}), (1.1, STEERING)])
def test_a_program_that_wants_more_is_lent_what_is_spare(mbit, found):
    body = 'self.addUplink("a", bw=2); self.addService("s", up=1, command="true", min_rate=1)'
    site = Site(body, sends=lambda *_: 2, own_rate=lambda *_: mbit)
    assert failed(site.judged()) == found
