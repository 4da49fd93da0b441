"""A multipath service is judged by what came in order, and by its subflows."""

import random

import pytest

from sia_testbed.boundary.recording import Crossing, Fallback
from sia_testbed.planning.rules.addresses import subflow_address
from tests.verdict.site import Site, failed, said
from tests.verdict.sites import DSL, LIMITS, LTE, STEERING, UPLOAD, stalled, with_options

PROGRAM = with_options("upload", 'command="send"', UPLOAD)
OUTAGE = UPLOAD + 'self.at(1, "dsl", state="blackhole")\n'


def test_a_sound_gateway_passes_with_its_shares():
    result = Site(UPLOAD).judged()
    assert result.passed and not result.notes
    assert [share.predicted_mbit for share in result.shares] == [2.25, 0.75]
    assert result.cost.measured == pytest.approx(result.plan.cost, rel=0.01)


def test_what_is_sent_twice_counts_once():
    draw = random.Random(1)
    site = Site(UPLOAD, in_order=lambda time, link: None if link and draw.random() < 0.4 else time)
    result = site.judged()
    assert (result.verdict, "in vain" in said(result)) == ("fail", True)
    assert result.whole_run.delivered_mbit == pytest.approx(2.7, abs=0.06)


@pytest.mark.parametrize(
    ("subflows", "word"),
    [
        ({"fallbacks": (Fallback("client", 0.1, 1),)}, "statically linked"),
        ({"fallbacks": (Fallback("later", 0.1, 1),)}, "plain TCP"),
        ({"connections": 0}, "no TCP connection"),
        ({"crossings": (Crossing(DSL, subflow_address(0, LTE), 0.1),)}, "subflow"),
    ],
)
def test_a_connection_that_is_not_multipath_as_planned_fails_though_its_rates_fit(subflows, word):
    result = Site(PROGRAM, subflows=subflows).judged()
    assert (failed(result), word in result.findings[0]) == (STEERING, True)


@pytest.mark.parametrize(("refused", "word"), [((), "no subflow"), ((LTE,), "refused")])
def test_a_subflow_that_never_opens_fails_however_little_is_sent(refused, word):
    site = Site(PROGRAM, steer=lambda *_: DSL, sends=lambda *_: 0.3, subflows={"refused": refused})
    result = site.judged()
    assert (failed(result), word in said(result)) == (STEERING, True)


def test_a_share_that_is_left_unused_fails():
    assert failed(Site(UPLOAD, sends=lambda *_: 0.93).judged()) == STEERING


def test_a_connection_that_kept_a_share_has_no_back_off():
    body = UPLOAD + 'self.at(0.5, "lte", state="blackhole"); self.at(2.5, "lte", state="up")'
    result = Site(body, 8, sends=lambda time, j: 0.85 if time > 3 else 1).judged()
    assert failed(result)["steering"] == "fail"


@pytest.mark.parametrize(("mostly", "found"), [(DSL, {}), (LTE, STEERING)])
def test_a_program_is_held_to_no_split_but_to_each_share(mostly, found):
    def steer(time, service, unit, link):
        return mostly if unit % 20 else 1 - mostly

    assert failed(Site(PROGRAM, sends=lambda *_: 0.4, steer=steer).judged()) == found


def test_a_moment_over_a_share_fails_in_the_warm_up_too():
    site = Site(PROGRAM, steer=lambda time, j, unit, link: LTE if 2 < time < 2.3 else link)
    assert failed(site.judged()) == STEERING


@pytest.mark.parametrize(("part", "shed"), [(0.3, False), (1, True)])
def test_shedding_takes_nothing_from_a_program_that_stays_under_its_ceiling(part, shed):
    body = OUTAGE.replace(UPLOAD, PROGRAM).replace("up=3", "up=5")
    steer = Site.steer if shed else lambda time, j, unit, link: LTE if link is None else link
    result = Site(body, 5, sends=lambda *_: part, steer=steer).judged()
    assert (result.whole_run.services[0].shed_percent > 0) == shed


def test_it_fails_over_but_not_with_a_subflow_left_on_the_dead_link():
    assert Site(OUTAGE).judged().passed
    result = Site(OUTAGE, steer=lambda time, j, unit, link: link if unit else DSL).judged()
    assert failed(result)["gateway"] == "fail"


@pytest.mark.parametrize("body", [UPLOAD, PROGRAM], ids=["generated", "program"])
def test_a_link_that_returns_needs_a_new_subflow(body):
    body += 'self.at(4, "dsl", state="blackhole"); self.at(5, "dsl", state="up")'
    result = Site(
        body,
        12,
        sends=lambda time, j: 0.25 if time > 4 else 1,
        steer=lambda time, j, unit, link: LTE if time > 4 else link,
    ).judged()
    assert (failed(result)["steering"], "no subflow" in said(result)) == ("fail", True)


@pytest.mark.parametrize(("until", "verdict"), [(3.9, "pass"), (6.5, "fail")])
def test_an_old_ceiling_may_stay_for_the_handover_and_no_longer(until, verdict):
    def steer(time, j, unit, link):
        return LTE if 2.5 < time < until else link

    site = Site(OUTAGE + 'self.at(2.5, "dsl", state="up")', 9, steer=steer)
    assert site.judged().verdict == verdict


@pytest.mark.parametrize(("seconds", "verdict"), [(0.005, "pass"), (0.1, "fail")])
def test_closed_subflows_may_try_again_but_that_excuses_no_more(seconds, verdict):
    def steer(time, j, unit, link):
        return None if time > 4 and time % 0.5 < seconds else link

    assert Site(OUTAGE, 9, steer=steer).judged().verdict == verdict


def test_a_brief_wait_for_earlier_bytes_passes_and_is_shown():
    result = Site(UPLOAD, 3.5, in_order=stalled(3.05, 3.85)).judged()
    (row,) = result.whole_run.services
    assert result.passed and row.reordering_median_ms < 20 and 500 < row.reordering_p95_ms < 800


def test_bytes_that_never_come_in_order_were_not_delivered():
    assert Site(UPLOAD, in_order=stalled(2, 99)).judged().verdict == "fail"


def test_a_stall_is_an_outage_though_packets_keep_crossing():
    body = with_options("upload", 'max_outage="300ms"', UPLOAD)
    result = Site(body, in_order=stalled(0.43, 0.88)).judged()
    (row,) = result.whole_run.services
    assert failed(result) == LIMITS
    assert row.longest_outage_seconds == row.longest_stall_seconds == pytest.approx(0.45, abs=0.03)
