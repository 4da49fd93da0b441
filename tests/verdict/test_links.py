"""Each link treats the packets that enter it as a link of its declaration would."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.verdict.site import Site, failed, said
from tests.verdict.sites import (
    ALARM,
    FADE,
    LINKS,
    OUTAGE,
    SMALL,
    VIDEO,
    WIFI,
    losing,
    traced,
    with_options,
)

ONE_LINK = 'self.addUplink("a", bw=2, {}); self.addService("s", up=0.8, flows=2, packet=200)'
LOSSY_TCP = """
self.addUplink("sat", bw=30, loss=2, delay="10ms")
self.addService("backup", up=20, flows=1, protocol="tcp", min_rate=0)
"""


def links(site):
    return failed(site.judged()).get("links", "pass")


@pytest.mark.parametrize(
    ("fault", "word"),
    [
        ({"speed": lambda time, link: 0.8}, "slower"),
        ({"speed": lambda time, link: 0.5 if time < 0.9 else 1}, "slower"),
        ({"lost": losing(VIDEO, every=50)}, "dropped"),
        ({"lost": losing(ALARM, 0.1, 0.9)}, '"alarm"'),
        ({"delay": lambda service, link: 4}, "delay"),
        ({"delay": lambda service, link: 0.5}, "delay"),
    ],
)
def test_a_link_that_is_not_as_declared_fails_in_the_warm_up_too(fault, word):
    result = Site(SMALL, shed=True, **fault).judged()
    assert (failed(result)["links"], word in said(result)) == ("fail", True)
    assert not failed(result).keys() & {"steering", "gateway"}


def test_each_service_is_held_to_the_delay():
    def late_alarm(packets):
        for column in ("left", "arrived", "usable"):
            packets[column][packets["service"] == ALARM] += 0.05

    result = Site(SMALL, tamper=late_alarm).judged()
    assert (failed(result), '"alarm"' in said(result)) == (LINKS, True)


def test_a_link_may_be_slower_than_it_declares_if_all_still_fits():
    assert Site(with_options("lte", "derate=0.3")).judged().passed
    result = Site(with_options("lte", "derate=0.18")).judged()
    assert (failed(result)["links"], "derate=0.18" in said(result)) == ("fail", True)


def test_a_deep_queue_does_not_hide_a_slow_link():
    result = Site(with_options("wifi", 'buffer="2MB"'), speed=lambda *_: 0.8).judged()
    assert (failed(result), result.links[0].queue_drops) == (LINKS, 0)


def test_a_link_must_die_and_return_when_the_script_says():
    immortal = Site(OUTAGE, notice=0.45, lost=lambda *_: False).judged()
    assert (failed(immortal), "dead" in said(immortal)) == (LINKS, True)
    assert links(Site(OUTAGE, hold=99, lost=lambda t, j, i, _: i == WIFI and t > 2)) == "fail"


@pytest.mark.parametrize(
    ("fault", "word"),
    [
        ({"speed": lambda *_: 0.8}, "slower"),
        ({"speed": lambda *_: 1.3}, "faster"),
        ({"room": 3}, "longer queue"),
        ({"room": 0.3}, "dropped"),
    ],
)
def test_an_overloaded_link_is_held_to_its_trace_and_its_queue_both_ways(fault, word):
    assert Site(traced(FADE), shed=True).judged().passed
    result = Site(traced(FADE), shed=True, **fault).judged()
    assert (failed(result)["links"], word in said(result)) == ("fail", True)


@pytest.mark.parametrize(("speed", "verdict"), [(1, "pass"), (0.3, "fail")])
def test_a_traces_burst_is_owed_only_to_packets_that_have_come(speed, verdict):
    bursts = [(n / 100, 12 if n % 10 == 1 else 0.1) for n in range(1000)]
    body = traced(bursts, with_options("wifi", "buffer=7500"))
    assert links(Site(body, speed=lambda time, link: speed ** (link == WIFI))) == verdict


@pytest.mark.parametrize("span", [(0, 99), (2.2, 4.8), (5.5, 7)])
def test_an_overfull_queue_excuses_only_its_own_drops(span):
    body = traced(FADE, with_options("alarm", 'links="wifi"'))
    assert links(Site(body, shed=True, lost=losing(ALARM, *span))) == "fail"


def test_a_row_that_an_overload_puts_off_is_not_judged_and_says_why():
    result = Site(traced(FADE), shed=True).judged()
    assert (result.passed, result.services[ALARM].judged) == (True, False)
    assert any('"alarm"' in note and "overloaded" in note for note in result.notes)


def test_a_queue_that_drains_is_no_fault_and_excuses_no_loss():
    body = """
        self.addUplink("a", bw=1.2, buffer="150kB"); self.addService("s", up=1, flows=1)
        self.at(1, "a", bw=0.01); self.at(2, "a", bw=1.2)
    """
    assert Site(body, 6, policy="ecmp").judged().passed
    assert links(Site(body, 6, policy="ecmp", lost=losing(0, 3, every=4))) == "fail"


def test_a_packet_limit_excuses_its_drops_only_where_the_plan_overloads_it():
    body = """
        self.addUplink("a", bw=9, pps={})
        self.addService("s", up=1.2, flows=1); self.addService("t", up=1.2, flows=1)
    """

    def every_third(packets):
        for column in ("dequeued", "left", "arrived", "usable"):
            packets[column][np.flatnonzero(packets["service"] == 0)[::3]] = np.nan

    result = Site(body.format(190), policy="ecmp", shed=True).judged()
    assert result.passed and sum(row.dropped.packet_limit for row in result.services) > 200
    assert links(Site(body.format(300), policy="ecmp", tamper=every_third)) == "fail"


@settings(max_examples=10)
@given(st.integers(0, 10**6))
def test_chance_passes_and_a_lossier_or_cleaner_link_does_not(seed):
    body = ONE_LINK.format("loss=20")
    assert Site(body, seed=seed).judged().passed
    for lost in (losing(0, every=10), lambda *_: False):
        assert failed(Site(body, seed=seed, lost=lost).judged()) == LINKS


def test_a_links_loss_may_not_fall_on_one_service():
    body = with_options("wifi", "loss=5")
    assert links(Site(body, lost=losing(ALARM, every=4))) == "fail"


@pytest.mark.parametrize("real", ["", 'loss_burst="20ms"'])
@pytest.mark.parametrize("declared", ["", 'loss_burst="20ms"'])
def test_loss_comes_in_bursts_if_that_is_declared_and_only_then(declared, real):
    tapped = Site(ONE_LINK.format(f"loss=10, {real}")).run().recording.tapped
    result = Site(ONE_LINK.format(f"loss=10, {declared}")).judged(tapped=tapped)
    assert failed(result) == ({} if declared == real else LINKS)


@pytest.mark.parametrize(("seconds", "verdict"), [(0.3, "pass"), (2.5, "fail")])
def test_a_burst_may_be_long_by_chance_but_is_no_outage(seconds, verdict):
    def burst(time, service, link, declared):
        return link == WIFI and 2 <= time < 2 + seconds

    assert links(Site(with_options("wifi", 'loss=1, loss_burst="80ms"'), lost=burst)) == verdict


@pytest.mark.parametrize(("jitter", "verdict"), [(1, "pass"), (0, "fail"), (3, "fail")])
def test_jitter_is_neither_less_nor_more_than_declared(jitter, verdict):
    body = ONE_LINK.format('delay="60ms", jitter="15ms"').replace("up=0.8", "up=0.05")
    assert links(Site(body, jitter=jitter)) == verdict


@pytest.mark.parametrize(("of_low", "verdict"), [(1.05, "pass"), (0.9, "fail"), (0.2, "fail")])
def test_a_predicted_range_is_the_limit_whatever_the_demand(of_low, verdict):
    low, _ = Site(LOSSY_TCP, sends=lambda *_: 0.01).judged().services[0].predicted_range_mbit
    assert 0.1 * low < 0.03 * 20  # the miss is within the tolerance of its demand
    assert (
        Site(LOSSY_TCP, 14, sends=lambda *_: of_low * low / 20 / 0.98).judged().verdict == verdict
    )


@pytest.mark.parametrize(("of_low", "judged"), [(0.8, False), (0.2, True)])
def test_too_few_losses_leave_tcp_unjudged_but_not_at_a_fifth_of_its_range(of_low, judged):
    body = LOSSY_TCP.replace("10ms", "150ms")
    low, _ = Site(body, sends=lambda *_: 0.01).judged().services[0].predicted_range_mbit
    result = Site(body, sends=lambda *_: of_low * low / 20, lost=losing(0, every=50)).judged()
    assert (result.services[0].judged, result.verdict == "fail") == (judged, judged)


def test_a_program_that_a_link_holds_back_is_told_from_one_that_sends_little():
    body = """
        self.addUplink("a", bw=10, buffer="50kB")
        self.addService("upload", up=8, flows=1, protocol="tcp", command="true")
    """

    def self_clocked(time, service):
        return 0.3 if time < 0.1 else 0.05 * 10 * 1448 / 1514 / 8

    assert links(Site(body, sends=self_clocked, speed=lambda *_: 0.05)) == "fail"
    assert links(Site(body, sends=self_clocked, speed=lambda *_: 0.5)) == "pass"


@pytest.mark.parametrize(("until", "verdict"), [(2.9, "pass"), (16, "fail")])
def test_an_overfull_queue_excuses_slow_tcp_only_for_a_while(until, verdict):
    body = with_options("video", 'protocol="tcp", packet=1200')
    body = traced([(0, 1.15), (2, 0.5), (3, 1.15), (20, 1.15)], body)
    site = Site(body, 16, sends=lambda time, j: 0.6 if j == VIDEO and 2.5 < time < until else 1)
    assert site.judged().verdict == verdict


@pytest.mark.parametrize(("stolen", "verdict"), [(0.3, "inconclusive"), (0.05, "fail")])
def test_a_hypervisor_slows_tcp_by_no_more_than_it_took(stolen, verdict):
    body = """
        self.addUplink("lossy", bw=10, loss=2, delay="10ms")
        self.addService("s", up=8, flows=1, protocol="tcp", congestion="bbr")
    """
    assert Site(body, stolen=stolen).judged().passed
    result = Site(body, stolen=stolen, sends=lambda *_: 0.82).judged()
    assert (result.verdict, "hypervisor" in said(result)) == (verdict, verdict != "fail")


@pytest.mark.parametrize(
    ("until", "verdict"),
    [
        (2.5, "inconclusive"),
        (99, "fail"),
    ],
)
def test_a_stall_excuses_a_link_that_stood_for_as_long_but_not_a_slow_one(until, verdict):
    def speed(time, link):
        return 1 if link != WIFI or not 2.2 < time < until else 0.5

    assert links(Site(SMALL, 12, speed=speed, stall=(2.2, 0.3))) == verdict
