"""The whole run, and what each service needs over it."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sia_testbed import BadInput
from sia_testbed.boundary.packets import PING
from sia_testbed.boundary.recording import FailedProgram
from tests.helpers import gateway
from tests.verdict.site import Site, failed, said
from tests.verdict.sites import (
    ALARM,
    FADE,
    LIMITS,
    OUTAGE,
    SMALL,
    VIDEO,
    dropping,
    traced,
    with_options,
)

CALLS = """
self.addUplink("wifi", bw=1, cost=1, delay="5ms"); self.addUplink("lte", bw=1, cost=5)
self.addService("calls", up=0.4, flows=4, packet=200)
"""
DROPOUTS = CALLS + (
    'for n in range(5): self.at(1 + n, "wifi", state="blackhole"); '
    'self.at(1.1 + n, "wifi", state="up")'
)
# A third of the video is shed.
CROWDED = """
self.addUplink("dsl", bw=1.15); self.addUplink("radio", bw=0.1)
self.addService("video", up=1.5, flows=6, links="dsl")
self.addService("alarm", up=0.04, flows=1, packet=200, links="dsl")
"""
OPENING = """
self.addUplink("only", bw=1, delay="5ms")
self.addService("s", up=0.4, flows=1, packet=200, protocol="tcp", max_outage="1s")
"""


def outage(result, service=0):
    return result.whole_run.services[service].longest_outage_seconds


@pytest.mark.parametrize(
    ("body", "shed", "found"),
    [
        (CROWDED, False, LIMITS),
        (CROWDED, True, {}),
        (with_options("video", "min_rate=0", CROWDED), False, {}),
        (with_options("video", "min_rate=0.9", CROWDED), False, {}),
        (with_options("video", "min_rate=1.2", CROWDED), True, LIMITS),
        (with_options("alarm", "priority=1", CROWDED), False, {}),
        (with_options("video", "priority=1", CROWDED), False, LIMITS),
        (CROWDED.replace('200, links="dsl"', '200, links="radio", priority=1'), False, LIMITS),
    ],
    ids=[
        "nothing accepts it",
        "shed",
        "any rate will do",
        "its min_rate is met",
        "shed does not lift a min_rate",
        "it gives way",
        "not to a lower priority",
        "nor to one on other links",
    ],
)
def test_a_starved_service_fails_unless_the_user_accepts_that(body, shed, found):
    result = Site(body, shed=shed).judged()
    assert failed(result) == found
    assert [row.limits for row in result.whole_run.services] == [result.verdict, "pass"]
    assert {row.verdict for row in result.services} == {"pass"}  # it is as predicted
    assert result.whole_run.predicted_loss == ([] if found else ["video"])


@pytest.mark.parametrize(("flows", "found"), [(14, {}), (7, LIMITS)])
def test_a_service_is_starved_under_nine_tenths(flows, found):
    body = f'self.addUplink("a", bw=1); self.addService("s", up=1, flows={flows})'
    result = Site(body).judged()
    assert (failed(result), "starved" in said(result)) == (found, bool(found))
    assert result.whole_run.delivered_mbit == pytest.approx(1 - 1 / flows, abs=0.01)


@pytest.mark.parametrize("body", [SMALL, with_options("video", 'protocol="tcp", packet=1200')])
def test_shed_and_a_higher_priority_accept_only_a_want_of_room(body):
    result = Site(body, shed=True, steer=dropping(VIDEO, every=4)).judged()
    assert result.whole_run.services[VIDEO].limits == "fail"


def test_declared_loss_starves_nobody_and_excuses_no_shedding():
    assert Site(with_options("wifi", "loss=30", CALLS)).judged().passed
    assert failed(Site(with_options("dsl", "loss=30", CROWDED)).judged()) == LIMITS


@pytest.mark.parametrize(("lte", "found"), [("bw=1", {}), ("bw=0.3", LIMITS)])
def test_a_change_excuses_a_shortfall_only_until_its_deadline(lte, found):
    body = CALLS.replace("bw=1, cost=5", f"{lte}, cost=5") + 'self.at(1, "wifi", state="blackhole")'
    result = Site(body, 4, notice=0.45).judged()
    assert result.whole_run.services[0].loss_percent > 10
    assert failed(result) == found


def test_a_service_without_any_link_is_starved_whatever_the_machine_did():
    body = with_options("calls", 'links="wifi"', CALLS) + 'self.at(1, "wifi", state="down")'
    result = Site(body, 8, switch_busy=0.97).judged()
    assert (failed(result), "no link" in said(result)) == (LIMITS, True)


@pytest.mark.parametrize(
    ("options", "part", "verdict"),
    [
        ("", 0.12, "pass"),
        ("", 0.05, "inconclusive"),
        ("min_rate=0.01", 0.05, "pass"),
        ("min_rate=0.1", 0.12, "fail"),
        ("min_rate=0", 0, "inconclusive"),
    ],
)
def test_a_program_must_send_a_tenth_of_its_rate_or_its_min_rate(options, part, verdict):
    body = CALLS.replace("packet=200", f'packet=200, command="true", {options}')
    result = Site(body, sends=lambda *_: part).judged()
    assert failed(result) == ({} if verdict == "pass" else {"limits": verdict})
    assert result.whole_run.quiet_programs == ["calls"] * (part < 0.1)


def test_a_quiet_program_is_not_dropped_unnoticed_nor_one_that_crashes():
    body = with_options("calls", 'command="true"', CALLS)
    assert Site(body, sends=lambda *_: 0.02, steer=dropping(0)).judged().verdict == "fail"
    result = Site(body).judged(failed_programs=(FailedProgram(0, "command", 1, "no such host"),))
    assert (failed(result), result.whole_run.failed_programs) == (LIMITS, ["calls"])


def test_the_whole_run_counts_the_phases_that_are_too_short_to_judge():
    result = Site(DROPOUTS, 10).judged()
    (calls,) = result.whole_run.services
    assert (calls.demand_mbit, calls.shed_percent) == (0.4, 0)
    figures = calls.delivered_mbit, calls.loss_percent, calls.rtt_p95_ms, result.whole_run.cost
    assert figures == pytest.approx((0.38, 5, 10.2, 0.38), rel=0.03)
    assert calls.longest_outage_seconds == pytest.approx(0.1, abs=0.03)
    assert result.summary.delivered_mbit == pytest.approx(0.4, abs=0.002)


def test_shedding_and_a_stopped_service_are_told_from_loss():
    body = OUTAGE.replace("bw=2.5", "bw=1.2") + 'self.at(5, "alarm", state="stop")'
    video, alarm = Site(body, 10).judged().whole_run.services
    assert video.shed_percent == pytest.approx(100 * 2 / 6 * 3.2 / 10, abs=0.3)
    assert video.unshed_loss_percent == pytest.approx(100 * 4 / 6 * 0.2 / 10, abs=0.6)
    assert (alarm.demand_mbit, alarm.shed_percent) == (pytest.approx(0.02), 0)


def test_a_long_delay_is_not_taken_for_a_shortfall():
    whole = Site(CALLS.replace("5ms", "900ms")).judged().whole_run
    assert (whole.delivered_mbit, whole.services[0].loss_percent) == (pytest.approx(0.4, 0.005), 0)


def test_the_bound_is_what_the_links_can_carry_in_parts_of_flows():
    body = 'self.addUplink("a", bw=1.242); self.addService("s", up=3, flows=3)'
    summary = Site(body).judged().summary
    assert (summary.delivered_mbit, summary.best_mbit) == pytest.approx((1, 1.2), abs=0.002)


@pytest.mark.parametrize(
    ("limits", "found"),
    [
        ("max_loss=1", LIMITS),
        ("max_loss=5.5", {}),
        ('max_outage="150ms"', {}),
        ('max_outage="60ms"', LIMITS),
        ('max_loss=1, max_outage="150ms"', {}),
        ("min_rate=0.375", {}),
        ("min_rate=0.385", LIMITS),
    ],
)
def test_limits_hold_over_the_whole_run(limits, found):
    assert failed(Site(with_options("calls", limits, DROPOUTS), 10).judged()) == found


def test_max_outage_excuses_no_loss_outside_a_short_outage():
    limits = 'max_loss=1, max_outage="150ms"'
    lossy = with_options("calls", limits, DROPOUTS) + '\nself.at(6, "wifi", loss=7)'
    assert "max_loss" in said(Site(lossy, 10).judged())
    long = with_options("calls", limits, CALLS) + 'self.at(2, "wifi", state="blackhole")'
    found = said(Site(long, notice=0.3).judged())
    assert "max_loss" in found and "max_outage" in found


@pytest.mark.parametrize(
    ("limit", "change"),
    [
        ("max_loss=2", 'self.at(0.1, "lte", loss=20)'),
        ('max_rtt="50ms"', 'self.at(0.1, "lte", delay="60ms")'),
        ('max_outage="100ms"', 'self.at(2, "lte", state="blackhole")'),
    ],
)
def test_a_limit_holds_for_each_flow_and_not_only_on_average(limit, change):
    body = f"""
        self.addUplink("wifi", bw=1.47, cost=1); self.addUplink("lte", bw=1, cost=5)
        self.addService("calls", up=1.25, flows=25, packet=200, {limit})
    """
    sound = Site(body).judged()
    assert (sound.passed, sound.plan.allocation[:, 0, 0].tolist()) == (True, [24, 1])
    result = Site(body + "    " + change, shed=True).judged()
    assert (failed(result), limit.partition("=")[0] in said(result)) == (LIMITS, True)


@settings(max_examples=8)
@given(st.integers(0, 10**6))
def test_chance_does_not_break_max_loss_and_does_not_excuse_a_lossier_link(seed):
    body = with_options("calls", "max_loss=2", with_options("wifi", "loss=2", CALLS))
    assert Site(body, seed=seed).judged().passed
    assert failed(Site(body + 'self.at(0.1, "wifi", loss=6)', 6, seed=seed).judged()) == LIMITS


@pytest.mark.parametrize(("until", "verdict"), [(4.3, "pass"), (4.8, "fail")])
def test_max_rtt_holds_at_the_95th_percentile(until, verdict):
    spike = f'self.at(4, "wifi", delay="60ms"); self.at({until}, "wifi", delay="5ms")'
    result = Site(with_options("calls", 'max_rtt="50ms"', CALLS) + spike, 10).judged()
    assert result.verdict == verdict


def test_a_round_trip_that_a_queue_broke_names_what_fills_it():
    result = Site(traced(FADE, with_options("alarm", 'max_rtt="30ms"')), shed=True).judged()
    assert (failed(result), '"video"' in result.findings[0]) == (LIMITS, True)


def test_max_rtt_does_not_pass_without_a_way_back():
    def no_pings(packets):
        packets["left"][packets["service"] == PING] = float("nan")

    result = Site(with_options("calls", 'max_rtt="50ms"', CALLS), tamper=no_pings).judged()
    assert failed(result)["limits"] == "inconclusive"


@pytest.mark.parametrize(
    ("options", "message"),
    [("min_rate=0.5", "more than its rate up"), ("max_outage=500", "max_outage: ")],
)
def test_a_limit_that_cannot_be_meant_is_refused(options, message):
    with pytest.raises(BadInput, match=message):
        gateway(with_options("calls", options, CALLS))


@pytest.mark.parametrize("gap", [0.4, 1.5])
@pytest.mark.parametrize("buffer", ["buffer=12500", 'buffer="1MB"'])
def test_a_gap_in_a_trace_is_an_outage_of_its_own_length(gap, buffer):
    body = traced([(0, 1), (2.03, 0), (2.03 + gap, 1), (9, 1)], with_options("wifi", buffer, CALLS))
    assert outage(Site(body).judged()) == pytest.approx(gap, abs=0.15)


def test_an_outage_of_few_packets_on_a_long_link_is_one_outage():
    body = """
        self.addUplink("a", bw=1, delay="60ms")
        self.addService("alarm", up="4kbit", flows=1, packet=100)
        self.at(2, "a", state="blackhole"); self.at(3.2, "a", state="up")
    """
    assert outage(Site(body, notice=99).judged()) == pytest.approx(1.2, abs=0.2)


def test_tcp_is_out_until_it_delivers_again():
    body = with_options("video", 'protocol="tcp", packet=1200', OUTAGE)
    result = Site(body, sends=lambda time, j: j == ALARM or not 2.1 < time < 2.9).judged()
    assert outage(result) == pytest.approx(0.9, abs=0.1)


def test_tcp_is_out_from_a_lost_handshake_but_not_for_one_that_is_answered():
    site = Site(OPENING, 9, handshakes=(0.01,), sends=lambda time, _: time > 0.02)
    assert outage(site.judged()) == 0
    site.steer, site.sends = dropping(0, end=1), lambda time, _: time > 3
    result = site.judged()
    assert (outage(result), failed(result)["limits"]) == (pytest.approx(3, abs=0.05), "fail")


@pytest.mark.parametrize(
    ("body", "notice", "seconds"),
    [
        (OUTAGE, 0.2, [0.2, 0]),
        (OUTAGE, 0.45, [0.45, 0]),
        (OUTAGE.replace("bw=2.5", "bw=1.2"), 0.2, [0.2, 0.45]),
        (SMALL + 'self.at(2, "lte", delay="21ms")', 0.2, [0]),
        (SMALL + 'self.at(2, "wifi", state="blackhole")', 99, [None]),
    ],
    ids=["failover", "a slow one", "shed flows are not waited for", "no outage", "never back"],
)
def test_recovery_lasts_from_a_change_to_the_end_of_its_last_outage(body, notice, seconds):
    phases = Site(body, notice=notice).judged().phases[1:]
    assert [phase.recovery_seconds for phase in phases] == pytest.approx(seconds, abs=0.05)


# From 4.25 s on, the plan has no room for the program.
SHED_PROGRAM = """
self.addUplink("dsl", bw=2, cost=1, delay="10ms"); self.addUplink("lte", bw=0.3, cost=5)
self.addService("own", up=1, protocol="{}", flows=1, command="true", max_loss=1, min_rate=0)
self.addService("calls", up=0.2, flows=1, priority=1)
self.at(4, "dsl", state="down")
"""


@pytest.mark.parametrize("protocol", ["tcp", "udp"])
def test_a_program_that_had_finished_was_not_shed_and_proves_no_limit(protocol):
    result = Site(SHED_PROGRAM.format(protocol), 8, sends=lambda time, j: j or time < 1).judged()
    assert result.phases[1].plan.shed and failed(result) == {"limits": "inconclusive"}
    assert result.whole_run.services[0].shed_percent == 0
    assert result.phases[1].services[0].shed_percent == 0


@pytest.mark.parametrize("pace", [1, 0.2])
def test_tcp_that_waits_to_try_again_was_shed_at_its_own_pace(pace):
    site = Site(SHED_PROGRAM.format("tcp"), 8, sends=lambda time, j: j or pace * (time < 4.5))
    result = site.judged()
    assert result.whole_run.services[0].shed_percent == pytest.approx(pace * 375 / 8, rel=0.06)
    assert result.phases[1].services[0].shed_percent == pytest.approx(100 * pace, rel=0.06)
    assert (failed(result), "max_loss" in said(result)) == (LIMITS, True)


def test_no_deadline_excuses_the_time_without_a_link():
    body = """
        self.addUplink("wifi", bw=3); self.addService("a", up=0.2, flows=2, packet=200)
        for time in 1, 3, 5: self.at(time, "wifi", state="down")
        for time in 2, 4, 6: self.at(time, "wifi", state="up")
    """
    assert failed(Site(body, 9).judged()) == LIMITS


def test_changes_elsewhere_do_not_excuse_shedding_that_lasts():
    body = """
        self.addUplink("wifi", bw=1); self.addUplink("idle", bw=1)
        self.addService("cam", up=0.4, flows=4, packet=200, links="wifi")
        self.at(0.4, "wifi", bw=0.15)
        for time in range(1, 8): self.at(time, "idle", bw=1 + time)
    """
    result = Site(body, 8).judged()
    assert failed(result) == LIMITS and "is starved" in said(result)


def test_max_outage_does_not_excuse_the_loss_of_a_steady_overload():
    body = """
        self.addUplink("wifi", bw=1, derate=0.47, max_queue_size=5)
        self.addService("a", up=0.4, flows=4, packet=200, max_loss=0.1, max_outage="9s")
    """
    assert "over its max_loss" in said(Site(body).judged())


def test_a_round_trip_is_not_timed_while_the_way_back_is_dead():
    body = """
        self.addUplink("wifi", bw=1, delay="5ms")
        self.addService("a", up=0.2, flows=1, packet=200, max_rtt="50ms", min_rate=0)
        self.at(0.2, "wifi", state="blackhole", direction="down")
    """
    assert "too few packets came back" in said(Site(body, notice=99).judged())


def test_the_deadline_of_an_unused_link_excuses_nothing():
    body = """
        self.addUplink("wifi", bw=1); self.addUplink("sim", bw=1, cost=9, quota="5MB/month")
        self.addService("cam", up=0.4, flows=4, packet=200, links="wifi")
        self.at(1, "sim", state="blackhole"); self.at(2, "wifi", bw=0.15); self.at(8, "wifi", bw=1)
    """
    assert "is starved" in said(Site(body, 11).judged())


@pytest.mark.parametrize(("limit", "found"), [("", LIMITS), (', max_outage="2s"', {})])
def test_max_outage_accepts_so_long_without_a_link(limit, found):
    body = f"""
        self.addUplink("wifi", bw=3); self.addService("a", up=0.2, flows=2, packet=200{limit})
        self.at(2, "wifi", state="down"); self.at(2.8, "wifi", state="up")
    """
    assert failed(Site(body, 6).judged()) == found
