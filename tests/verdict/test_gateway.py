"""The plan in force is the right one, soon enough."""

import math
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sia_testbed.planning.live.events import Installed, LinkChanged
from sia_testbed.planning.policies import optimum
from sia_testbed.verdict.judge import judge
from tests.helpers import SPLIT
from tests.verdict.site import Site, failed, said
from tests.verdict.sites import (
    ALARM,
    GATEWAY,
    LTE,
    OUTAGE,
    SMALL,
    VIDEO,
    WIFI,
    traced,
    with_options,
)

SHORT_OUTAGE = OUTAGE.replace("at(5,", "at(3.1,")
CRAMPED = OUTAGE.replace("bw=2.5", "bw=1.2")
STOP = [(0, 1.15), (2, 0), (7, 1.15), (11, 1.15)]


def blamed(result):
    """The stages that did not pass. A gateway that errs may starve a service as well."""
    return {check: verdict for check, verdict in failed(result).items() if check != "limits"}


def moved(service, flows, after=-1):
    """So many flows of a plan, from the Wi-Fi to LTE."""

    def replan(time, allocation):
        if time > after and allocation[WIFI, service, 0]:
            allocation[[WIFI, LTE], service, 0] += -flows, flows
        return allocation

    return replan


@pytest.mark.parametrize("state", ["blackhole", "down"])
@pytest.mark.parametrize("body", [OUTAGE, SHORT_OUTAGE])
def test_failover_has_a_deadline_in_a_phase_too_short_for_rates_too(body, state):
    body, deadline = body.replace("blackhole", state), {"blackhole": 0.532, "down": 0.3}[state]
    assert Site(body, notice=deadline - 0.05).judged().passed
    for notice in (deadline + 0.1, 2 * deadline, math.inf):
        result = Site(body, notice=notice).judged()
        assert (blamed(result), f"{deadline} s" in said(result)) == (GATEWAY, True)
        assert (result.phases[1].verdict, result.phases[1].judged) == ("fail", True)


def test_one_services_long_warm_up_hides_nothing_of_another():
    body = OUTAGE.replace('"20ms"', '"300ms"') + (
        'self.addService("ssh", up=0.1, flows=1, protocol="tcp", links="lte")'
    )
    result = Site(body).judged()
    assert result.passed
    assert [row.judged for row in result.phases[1].services] == [True, True, False]
    assert blamed(Site(body, notice=math.inf).judged()) == GATEWAY


def test_a_return_has_a_deadline_and_the_run_lasts_until_it():
    assert Site(OUTAGE, hold=1.6).judged().passed
    for hold in (2, math.inf):
        result = Site(OUTAGE, hold=hold).judged()
        assert failed(result) == GATEWAY
        assert "held out" in said(result)


def test_each_failure_doubles_the_hold_and_a_run_that_ends_in_one_says_so():
    body = SMALL + 'for n in range(8): self.at(1 + n / 2, "wifi", state=["down", "up"][n % 2])'
    assert Site(body, hold=0.3).judged().settings["duration"] >= 4.5 + 3.2 + 1.3
    assert failed(Site(body, hold=99).judged()) == GATEWAY
    cut_short = Site(body, hold=99, duration=7).judged()
    assert cut_short.passed
    assert "9.0 s" in said(cut_short)


def test_the_news_of_a_plan_may_wait_in_a_queue_but_no_longer_and_not_if_a_link_is_free():
    """The deep link's queue holds over a second from the start."""
    body = """
        self.addUplink("deep", bw=1, buffer="150kB"); self.addUplink("spare", bw=1, cost=9)
        self.addService("s", up=0.94, flows=2, links="deep")
        self.addService("t", up=0.02, flows=1, links="deep")
        self.at(0, "deep", derate=0.1); self.at(1.5, "deep", derate=1)
        self.at(3, "t", state="start"); self.at(0, "spare", state="STATE")
    """

    def late(spare, solving):
        site = Site(body.replace("STATE", spare), solving=solving, duration=9)
        return "gateway" in failed(site.judged())

    assert [late("down", 2), late("down", 3), late("up", 2)] == [False, True, True]


@pytest.mark.parametrize(("solving", "verdict"), [(1.6, "inconclusive"), (2.6, "fail")])
def test_busy_cores_may_have_slowed_the_solver_but_only_so_much(solving, verdict):
    site = Site(SMALL + 'self.at(2, "wifi", bw=2)', solving=solving, busy=0.97, duration=7)
    assert failed(site.judged()) == {"gateway": verdict}


def test_a_new_plan_has_a_deadline():
    body = SMALL + 'self.at(2, "wifi", bw=2)'
    assert Site(body, solving=1.2).judged().passed
    assert failed(Site(body, solving=1.6).judged()) == GATEWAY


def test_a_false_alarm_is_named_and_not_taken_for_bad_steering():
    result = Site(SMALL.replace("bw=2.5", "bw=1.2"), alarms=[(WIFI, 2, 2.5)]).judged()
    assert failed(result) == GATEWAY
    assert "false alarm" in said(result)


def test_a_false_alarm_on_an_idle_link_does_no_harm():
    assert Site(SMALL.replace("bw=1.15", "bw=5"), alarms=[(LTE, 2, 2.5)]).judged().passed


def test_a_false_alarm_in_a_stall_is_the_machines():
    result = Site(SMALL, alarms=[(WIFI, 2, 2.5)], stall=(1.9, 0.2)).judged()
    assert failed(result) == {"gateway": "inconclusive"}
    assert Site(SMALL, alarms=[(WIFI, 4, 4.5)], stall=(1.9, 0.2)).judged().verdict == "fail"


def test_a_link_whose_trace_has_stopped_may_be_left_and_must_be():
    assert Site(traced(STOP), alarms=[(WIFI, 3.3, 7.5)]).judged().passed
    result = Site(traced(STOP)).judged()
    assert (blamed(result), "trace" in result.findings[0]) == (GATEWAY, True)
    assert failed(Site(traced(STOP), alarms=[(WIFI, 3.3, 99)]).judged()) == GATEWAY


def test_a_short_gap_or_the_last_link_need_not_be_left():
    assert Site(traced([(0, 1.15), (2, 0), (3.5, 1.15), (9, 1.15)]), shed=True).judged().passed
    alone = with_options("alarm", 'links="wifi"', with_options("video", 'links="wifi"'))
    assert Site(traced(STOP, alone), shed=True).judged().passed


@pytest.mark.parametrize(("body", "after"), [(SMALL, -1), (OUTAGE, 5)])
def test_a_dearer_plan_fails_though_the_packets_follow_it(body, after):
    result = Site(body, replan=moved(VIDEO, 1, after)).judged()
    assert failed(result) == GATEWAY
    assert "5.29" in said(result) and "4.04" in said(result)


def test_a_hypervisor_is_noted_and_excuses_no_dearer_plan():
    result = Site(SMALL, stolen=0.8).judged()
    assert (result.passed, "hypervisor" in result.notes[0]) == (True, True)
    assert failed(Site(SMALL, replan=moved(VIDEO, 1), stolen=0.8).judged()) == GATEWAY


def test_another_plan_of_the_same_cost_passes():
    body = SMALL.replace("cost=6", "cost=1")

    def other(time, allocation):
        allocation[:, VIDEO, 0] = 1, 5
        return allocation

    result = Site(body, replan=other).judged()
    assert (result.verdict, result.shares[0].predicted_mbit) == ("pass", 0.25)


@pytest.mark.parametrize("victim", [VIDEO, ALARM])
def test_a_plan_may_shed_no_more_than_it_must(victim):
    def replan(time, allocation):
        allocation[LTE, victim, 0] -= 2 < time < 5
        return allocation

    assert Site(CRAMPED).judged().passed
    assert blamed(Site(CRAMPED, replan=replan).judged()) == GATEWAY


def test_a_plan_may_not_overload_a_link_or_leave_its_policy():
    assert failed(Site(SMALL, replan=moved(VIDEO, -1)).judged())["gateway"] == "fail"
    assert Site(SMALL, policy="ecmp").judged().passed
    result = Site(SMALL, policy="ecmp", replan=moved(VIDEO, 1)).judged()
    assert (failed(result), "policy" in said(result)) == (GATEWAY, True)


TCP_HELD_BACK = """
self.addUplink("radio", bw=9, cost=3, loss=4, delay="50ms")
self.addService("bulk", up=2, flows=1, protocol="tcp", links="radio")
"""


@pytest.mark.parametrize("body", [SMALL, SMALL + TCP_HELD_BACK], ids=["UDP", "TCP held back"])
def test_a_fault_in_the_solver_does_not_fool_the_judge_who_asks_it_too(monkeypatch, body):
    sound = optimum.optimise

    def prices_swapped(gateway, problem, *more, **options):
        return sound(gateway, replace(problem, unit_cost=problem.unit_cost[::-1]), *more, **options)

    monkeypatch.setattr(optimum, "optimise", prices_swapped)
    assert failed(Site(body).judged()).get("gateway") == "fail"


FAULTS = [
    {"notice": 1},
    {"notice": math.inf},
    {"hold": math.inf},
    {"alarms": [(WIFI, 1, 1.5)]},
    {"replan": moved(VIDEO, 1, 5)},
]


@settings(max_examples=25)
@given(st.sampled_from(FAULTS), st.data())
def test_no_story_of_the_gateways_turns_a_failure_into_a_pass(fault, data):
    """It may tell of a sound gateway's plans and alarms, leave any out, and misdate any."""
    faulty, sound = Site(OUTAGE, **fault).run(), Site(OUTAGE).run()
    story = data.draw(st.sampled_from([faulty, sound]))
    shifts = st.sampled_from([0, 0, -0.7, 0.7, 3, None])
    events = [
        replace(event, time=event.time + shift)
        for event in story.recording.events
        if isinstance(event, Installed | LinkChanged) and (shift := data.draw(shifts)) is not None
    ]
    if data.draw(st.booleans()):
        events.append(LinkChanged(data.draw(st.floats(0, 9)), "wifi", "held", "working again"))
    recording = replace(faulty.recording, events=tuple(sorted(events, key=lambda e: e.time)))
    assert judge(replace(faulty, recording=recording, claims=story.claims)).verdict == "fail"


def test_tcp_may_back_off_as_long_as_it_was_out_and_no_longer():
    body = """
        self.addUplink("wan", bw=2); self.addService("web", up=1, flows=2, protocol="tcp")
        self.at(2, "wan", state="blackhole"); self.at(4, "wan", state="up")
    """

    def judged(back, duration=16):
        return Site(body, duration, shed=True, sends=lambda time, _: not 2.1 < time < back).judged()

    result = judged(7)
    assert result.passed
    assert result.phases[2].services[0].backoff_seconds == pytest.approx(2.55, abs=0.1)
    assert judged(13).verdict == judged(99).verdict == "fail"
    assert not judged(99, duration=7.2).phases[2].services[0].judged


def test_a_return_does_not_excuse_tcp_that_stays_slow():
    body = with_options("video", 'protocol="tcp", packet=1200', OUTAGE)
    assert Site(body, 20).judged().passed
    site = Site(body, 20, sends=lambda time, j: 0.93 if j == VIDEO and time > 5 else 1)
    assert site.judged().verdict == "fail"


@pytest.mark.parametrize(
    ("loss", "raised", "verdict"),
    [(20, 2.5, "pass"), (20, 8, "fail"), (40, 8, "pass"), (5, 2.5, "fail")],
)
def test_new_loss_may_look_like_death_until_the_gateway_has_learnt_it(loss, raised, verdict):
    body = SMALL + f'self.at(2, "wifi", loss={loss})'
    assert Site(body, 12, alarms=[(WIFI, raised, raised + 0.5)]).judged().verdict == verdict


def test_a_link_that_is_dead_at_time_0_must_be_left_and_taken_back():
    body = SPLIT + '    self.at(0, "wifi", state="blackhole"); self.at(3, "wifi", state="up")'
    sound = Site(body, notice=-0.5).judged()
    assert sound.passed, said(sound)
    assert [phase.changes for phase in sound.phases] == [("wifi blackhole",), ("wifi up",)]
    assert failed(Site(body, notice=2.5).judged())["gateway"] == "fail"


def test_after_all_links_were_dead_the_plan_is_due_with_the_first_that_returns():
    """Both keep their flows while they are silent, and the first to return gets them all."""
    body = SMALL + (
        'for link in "lte", "wifi": self.at(1, link, state="blackhole")\n'
        'self.at(4, "wifi", state="up")'
    )
    silent = {"suspicions": [(LTE, 1.2, 2.2), (WIFI, 1.2, 2.2)], "notice": 1.2, "shed": True}
    assert Site(body, solving=0.8, **silent).judged().passed
    assert Site(body, solving=1.6, **silent).judged().verdict == "fail"


@pytest.mark.parametrize(("solving", "verdict"), [(0.05, "pass"), (1.6, "fail")])
def test_a_service_that_starts_while_the_only_link_is_dead_is_due_when_that_returns(
    solving, verdict
):
    body = """
        self.addUplink("only", bw=2); self.addService("s", up=1, flows=2)
        self.at(2, "only", state="blackhole"); self.at(6, "only", state="up")
        self.at(3, "s", state="start")
    """
    site = Site(body, 10, shed=True, solving=solving)
    events = site.run().recording.events
    unheard = [e for e in events if isinstance(e, Installed) and 2 < e.time < 6]
    assert site.judged(events=tuple(e for e in events if e not in unheard)).verdict == verdict


@pytest.mark.parametrize(
    ("stands", "busy", "verdict"),
    [(0.5, 0.97, "inconclusive"), (0.5, 0.2, "fail"), (1.5, 0.97, "fail"), (9, 0.97, "fail")],
)
def test_busy_cores_excuse_a_dear_plan_only_if_the_right_one_soon_follows(stands, busy, verdict):
    body = SMALL + 'self.at(2, "wifi", bw=0.9)'
    site = Site(body, replan=moved(VIDEO, 2, after=1), second_try=stands, busy=busy, duration=7)
    assert failed(site.judged()) == {"gateway": verdict}


def test_a_service_that_starts_and_finds_no_room_may_send_only_until_its_plan_is_due():
    body = """
        self.addUplink("only", bw=1.15); self.addService("first", up=1, flows=4, priority=1)
        self.addService("late", up=0.5, flows=2); self.at(2, "late", state="start")
    """
    assert Site(body, solving=0.5).judged().passed
    never_shed = Site(body, steer=lambda time, service, flow, link: 0)
    assert failed(never_shed.judged())["steering"] == "fail"


@pytest.mark.parametrize(("until", "found"), [(5, {}), (8, GATEWAY)])
def test_traffic_may_go_back_to_a_silent_link_only_while_the_other_is_dead_too(until, found):
    body = SMALL + (
        'self.at(1, "wifi", state="blackhole")\n'
        'self.at(4, "lte", state="down"); self.at(5, "lte", state="up")'
    )
    site = Site(body, steer=lambda time, j, flow, link: WIFI if 4.2 < time < until else link)
    result = site.judged()
    assert failed(result).get("gateway") == found.get("gateway")


def test_a_wrong_plan_hides_no_slow_link():
    result = Site(SMALL, replan=moved(VIDEO, 2), speed=lambda _, i: 0.35 ** (i == LTE)).judged()
    assert blamed(result) == {"gateway": "fail", "links": "fail"}
