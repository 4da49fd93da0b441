"""Suspect links, links that fail one way, and the probes' own limits."""

import math

import numpy as np
import pytest

from tests.verdict.site import Site, failed, said
from tests.verdict.sites import GATEWAY, LTE, OUTAGE, SMALL, VIDEO, WIFI

CRAMPED = SMALL.replace("bw=2.5", "bw=1.2")
JUMP = 'self.at(2, "wifi", delay="250ms"); self.at(3, "wifi", delay="10ms")'
SUSPECTED = [(WIFI, 2.17, 2.35)]


def test_a_jump_in_delay_is_cause_for_suspicion_and_for_no_more():
    sound = Site(CRAMPED + JUMP, suspicions=SUSPECTED).judged()
    assert sound.passed, said(sound)
    assert sound.whole_run.services[VIDEO].loss_percent == 0
    held = Site(CRAMPED + JUMP, alarms=[(WIFI, 2.17, 2.75)]).judged()
    assert (failed(held), "false alarm" in said(held)) == (GATEWAY, True)


def test_a_jump_in_delay_does_not_excuse_shedding():
    def shed(time, allocation):
        allocation[WIFI] *= not 2 < time < 2.3
        return allocation

    result = Site(CRAMPED + JUMP, suspicions=SUSPECTED, replan=shed).judged()
    assert (failed(result), "shed" in said(result)) == (GATEWAY, True)


@pytest.mark.parametrize("body", [SMALL, SMALL + JUMP.replace("250ms", "60ms")])
def test_suspicion_without_a_jump_is_a_false_alarm(body):
    assert failed(Site(body, suspicions=SUSPECTED).judged()) == GATEWAY


def test_what_fits_nowhere_may_stay_for_a_second_and_no_longer():
    body = OUTAGE.replace("bw=2.5", "bw=1.2")
    assert Site(body, suspicions=[(WIFI, 2.2, 3.2)], notice=1.2).judged().passed
    late = Site(body, suspicions=[(WIFI, 2.2, 4)], notice=2).judged()
    assert (failed(late), "failover" in said(late)) == (GATEWAY, True)


def test_what_fits_elsewhere_may_not():
    def stays(time, service, flow, link):
        return WIFI if 2 < time < 3 and (service, flow) == (VIDEO, 0) else link

    result = Site(OUTAGE, suspicions=[(WIFI, 2.2, 3.2)], notice=1.2, steer=stays).judged()
    assert (failed(result)["gateway"], "0.532 s" in said(result)) == ("fail", True)


def test_a_jump_lengthens_the_next_deadline_only_by_what_it_taught():
    body = SMALL + JUMP + '; self.at(5, "wifi", state="blackhole")'
    assert Site(body, notice=0.75).judged().passed
    assert failed(Site(body, notice=1).judged()) == GATEWAY


def test_a_link_that_is_dead_one_way_must_be_left():
    body = SMALL + 'self.at(2, "wifi", state="blackhole", direction="up")'
    assert Site(body).judged().passed
    assert failed(Site(body, notice=math.inf).judged())["gateway"] == "fail"


def test_rare_probes_move_the_deadline_and_the_run_says_if_it_ends_first():
    body = OUTAGE.replace("cost=1,", 'cost=1, quota="400 GB/month", pps=200,').replace(
        'self.at(5, "wifi", state="up")', ""
    )
    assert Site(body, notice=2.9).judged().passed
    assert failed(Site(body, notice=3.4).judged()) == GATEWAY
    assert "had to leave" in said(Site(body, 4, notice=math.inf).judged())


def test_a_move_to_a_longer_link_excuses_its_gap_and_no_loss():
    body = SMALL + 'self.at(2, "wifi", delay="700ms", direction="up"); self.at(4, "lte", loss=0)'
    suspected = [(WIFI, 2.2, 2.8)]
    assert Site(body, suspicions=suspected).judged().passed

    def drops(time, service, flow, link):
        return None if 3 < time < 4 and flow == 0 else link

    assert failed(Site(body, suspicions=suspected, steer=drops).judged()) == {"steering": "fail"}


@pytest.mark.parametrize(
    ("fell", "until", "late"), [(2.6, 3, False), (2.6, 4.5, True), (6, 3, True)]
)
def test_a_falling_estimate_lets_flows_stay_on_a_suspect_link_and_on_no_dead_one(fell, until, late):
    def stays(time, service, flow, link):
        return WIFI if 2 < time < until and (service, flow) == (VIDEO, 0) else link

    site = Site(OUTAGE, adapt=True, estimates=[(fell, LTE, 1.2)], steer=stays)
    assert ("failover" in said(site.judged())) == late


@pytest.mark.parametrize(
    ("alarms", "probes", "found"), [(0, 1, {}), (0, 6, GATEWAY), (1, 6, {}), (1, 20, GATEWAY)]
)
def test_probes_are_held_to_the_quota_with_room_for_the_news_of_an_alarm(alarms, probes, found):
    body = SMALL + 'self.addUplink("sim", bw=5, cost=9, quota="500 MB/month")\n'
    body += 'self.at(2, "wifi", state="down")' * alarms
    assert failed(Site(body, probes={2: np.linspace(2.2, 3, probes)}).judged()) == found
