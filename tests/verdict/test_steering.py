"""Each packet enters a link that the plan gives its flow, and reaches its host from there."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sia_testbed.verdict.judge import judge
from tests.verdict.site import Site, failed, flow_number, said
from tests.verdict.sites import (
    ALARM,
    FADE,
    LTE,
    OUTAGE,
    SMALL,
    STEERING,
    VIDEO,
    WIFI,
    astray,
    dropping,
    traced,
    with_options,
)

PROGRAM = with_options("video", 'command="true"')
TCP = with_options("video", 'protocol="tcp", packet=1200')
TCP_PROGRAM = with_options("video", 'command="true"', TCP)
DOWNLOAD = SMALL.replace("up=1.5", "down=1.5")
FLAPPING = SMALL + 'for n in range(1, 12): self.at(n / 2, "lte", jitter=f"{n % 2}ms")'


def every_other_late(packets):
    return packets["arrived"] + np.arange(len(packets)) % 2 * 0.2


def setting(column, value, flow=0, service=VIDEO):
    """For `tamper`: in all packets of one flow. The value may be a function of those."""

    def tamper(packets):
        own = (packets["service"] == service) & (packets["flow"] == flow_number(flow))
        packets[column][own] = value(packets[own]) if callable(value) else value

    return tamper


@pytest.mark.parametrize("body", [SMALL, OUTAGE, FLAPPING, DOWNLOAD, TCP, PROGRAM, TCP_PROGRAM])
def test_a_sound_gateway_passes_with_nothing_to_remark(body):
    result = Site(body).judged()
    assert (result.verdict, result.findings, result.notes) == ("pass", (), ())
    assert [each.check for each in result.checks] == ["steering", "links", "gateway", "limits"]


@pytest.mark.parametrize("body", [SMALL, OUTAGE, FLAPPING, DOWNLOAD, TCP, PROGRAM])
def test_one_misplaced_flow_fails(body):
    result = Site(body, steer=astray()).judged()
    assert (failed(result), '"video"' in result.findings[0]) == (STEERING, True)


@pytest.mark.parametrize(("body", "start"), [(SMALL, 20), (TCP, 0.6)], ids=["late", "warm-up"])
def test_a_flow_that_strays_for_a_moment_of_a_long_run_fails(body, start):
    assert failed(Site(body, 30, steer=astray(start, start + 0.3)).judged()) == STEERING


def test_two_flows_that_swap_links_fail_though_every_rate_fits():
    def swap(time, service, flow, link):
        return 1 - link if service == VIDEO and flow in (0, 5) and time > 3 else link

    result = Site(SMALL, steer=swap).judged()
    assert failed(result) == STEERING
    assert {share.verdict for share in result.shares} == {"pass"}


@pytest.mark.parametrize(("seconds", "found"), [(3, {}), (0.1, STEERING)])
def test_a_programs_flows_may_be_balanced_but_not_sprayed(seconds, found):
    def swap(time, service, flow, link):
        return 1 - link if service == VIDEO and flow in (0, 5) and time // seconds % 2 else link

    assert failed(Site(PROGRAM, steer=swap).judged()) == found


@pytest.mark.parametrize("start", [0, 3], ids=["its first", "a later one"])
def test_one_packet_on_a_barred_link_fails(start):
    def steer(time, service, flow, link):
        return LTE if service == ALARM and start < time < start + 0.04 else link

    result = Site(with_options("alarm", 'links="wifi"'), steer=steer).judged()
    assert (failed(result), '"lte"' in result.findings[0]) == (STEERING, True)


@pytest.mark.parametrize("adapt", [False, True])
@pytest.mark.parametrize(("options", "word"), [('links="lte"', "links"), ("split=False", "split")])
def test_no_plan_excuses_packets_that_break_a_services_restriction(options, word, adapt):
    def forgetful(time, allocation):
        allocation[:, VIDEO, 0] = 4, 2
        return allocation

    body = with_options("video", options)
    assert Site(body, adapt=adapt).judged().passed
    steering = Site(body, adapt=adapt, replan=forgetful).judged().checks[0]
    assert (steering.verdict, word in steering.findings[0]) == ("fail", True)


@pytest.mark.parametrize(
    ("tamper", "word"),
    [
        (setting("duplicated", True), "more than once"),
        (setting("altered", True), "changed"),
        (setting("refused", True), "its host"),
        (setting("arrived", np.nan), "dropped"),
        (setting("arrived", every_other_late), "order"),
    ],
    ids=["duplicated", "altered", "refused", "dropped past its link", "reordered"],
)
@pytest.mark.parametrize("body", [SMALL, PROGRAM], ids=["generated", "program"])
def test_a_flow_must_reach_its_host_once_whole_and_in_order(body, tamper, word):
    result = Site(body, tamper=tamper).judged()
    assert (failed(result)["steering"], word in said(result)) == ("fail", True)
    assert "links" not in failed(result)


@pytest.mark.parametrize("fault", ["dropped", "refused", "reordered"])
def test_one_flow_of_fifty_may_not_be_harmed_within_the_tolerance(fault):
    body = 'self.addUplink("a", bw=2); self.addService("s", up=1, flows=50, packet=300)'
    options = {
        "dropped": {"steer": lambda time, j, flow, link: link if flow else None},
        "refused": {"tamper": setting("refused", True)},
        "reordered": {"tamper": setting("arrived", every_other_late)},
    }
    assert failed(Site(body, **options[fault]).judged()).get("steering") == "fail"


@pytest.mark.parametrize(
    ("tamper", "word"),
    [(setting("flow", flow_number(1)), "flows"), (setting("payload", 150, service=ALARM), "bytes")],
    ids=["too few flows", "too large packets"],
)
def test_a_generated_source_is_held_to_what_it_declares(tamper, word):
    result = Site(SMALL, tamper=tamper).judged()
    assert failed(result)["steering"] == "fail"
    assert any("source" in finding and word in finding for finding in result.findings)


@pytest.mark.parametrize(("every", "found"), [(500, {}), (100, STEERING)])
def test_a_stray_packet_may_be_dropped_but_not_one_in_a_hundred(every, found):
    assert failed(Site(SMALL, steer=dropping(VIDEO, 1, every=every)).judged()) == found


@settings(max_examples=15)
@given(st.floats(0, 8.4), st.sampled_from([VIDEO, ALARM]))
def test_no_second_is_left_in_which_a_service_could_be_dropped(start, victim):
    """Not the warm-ups, nor the wait for a link's return. Failover has its own deadline."""
    body = OUTAGE.replace('"wifi", state', '"lte", state')
    result = Site(body, 9, steer=dropping(victim, start, start + 0.6)).judged()
    assert failed(result).get("steering") == "fail" or (victim == VIDEO and 1.7 < start < 2.1)


@pytest.mark.parametrize("fault", [astray, lambda: dropping(ALARM, 2, 2.5)])
def test_gaps_that_the_gateway_sat_out_excuse_nothing(fault):
    """It might have taken each for a failure, and then moved or lost those flows."""
    blips = SMALL + (
        'for n in range(1, 9): self.at(n * 0.7, "wifi", state="blackhole"); '
        'self.at(n * 0.7 + 0.05, "wifi", state="up")'
    )
    for body in (blips, traced([(0, 1.4), (0.8, 0), (0.93, 1.4)])):
        assert Site(body, 6.5, shed=True).judged().passed
        assert failed(Site(body, 6.5, shed=True, steer=fault()).judged())["steering"] == "fail"


def test_an_overfull_queue_does_not_excuse_what_the_gateway_dropped():
    body = traced(FADE, with_options("alarm", 'links="wifi"'))
    result = Site(body, shed=True, steer=dropping(ALARM)).judged()
    assert failed(result)["steering"] == "fail"
    assert result.whole_run.services[ALARM].loss_percent == pytest.approx(100, abs=1)
    assert result.services[ALARM].loss_percent == pytest.approx(100, abs=1)


def test_a_move_excuses_no_drop():
    """While the Wi-Fi may or may not be back, a flow may take either link, but must take one."""
    assert failed(Site(OUTAGE, steer=dropping(VIDEO, 5.1, 6.6, every=4)).judged()) == STEERING


@pytest.mark.parametrize(
    "steer",
    [
        lambda time, j, flow, link: None if (j, flow) == (VIDEO, 0) else link,
        lambda time, j, flow, link: LTE if link is None else link,
    ],
    ids=["one more", "none"],
)
def test_more_may_not_be_shed_than_the_plan_sheds_nor_less(steer):
    body = SMALL.replace("bw=2.5", "bw=0.3")
    assert Site(body, shed=True).judged().passed
    assert failed(Site(body, shed=True, steer=steer).judged())["steering"] == "fail"


@pytest.mark.parametrize(("part", "found"), [(1.1, {}), (0.5, STEERING)])
def test_a_meter_may_drop_from_tcp_only_once_its_bucket_is_used_up(part, found):
    def sends(time, service):
        return part * (3 if time < 0.3 else 1) if service == VIDEO else 1

    site = Site(TCP_PROGRAM, sends=sends, steer=dropping(VIDEO, 0.3, every=11))
    assert failed(site.judged()) == found


def test_what_tcp_sends_again_does_not_excuse_a_meter_that_is_too_low():
    def sends(time, service):
        return (3 if time < 0.3 else 1.05) if service == VIDEO else 1

    result = Site(TCP_PROGRAM, sends=sends, steer=dropping(VIDEO, 0.3, every=5)).judged()
    assert failed(result)["steering"] == "fail"


def test_a_program_must_be_metered():
    body = 'self.addUplink("a", bw=3); self.addService("s", up=1, flows=2, command="true")'
    result = Site(body, sends=lambda *_: 1.5).judged()
    assert (failed(result), "meter" in said(result)) == (STEERING, True)


def test_a_slow_source_is_inconclusive_and_hides_no_fault():
    result = Site(SMALL, sends=lambda *_: 0.8).judged()
    assert (failed(result), "1.2 Mbit/s" in said(result)) == ({"steering": "inconclusive"}, True)
    assert Site(SMALL, sends=lambda *_: 0.8, steer=astray()).judged().verdict == "fail"


@pytest.mark.parametrize(("switch_busy", "verdict"), [(0.97, "inconclusive"), (0.1, "fail")])
def test_a_thread_at_its_limit_is_the_machines_fault_though_the_cores_have_time(
    switch_busy, verdict
):
    result = Site(TCP, sends=lambda _, j: 0.93 ** (j == VIDEO), switch_busy=switch_busy).judged()
    assert (result.verdict, "ovs-vswitchd" in said(result)) == (verdict, verdict != "fail")


@pytest.mark.parametrize(("part", "judged"), [(0.93, False), (0.8, True)])
def test_tcp_may_be_off_by_a_pair_of_segments_and_no_more(part, judged):
    """Twenty are due in the second that is judged."""
    body = 'self.addUplink("a", bw=1); self.addService("s", up=0.232, flows=1, protocol="tcp")'
    result = Site(body, 2, sends=lambda *_: part).judged()
    assert (result.services[0].judged, result.verdict == "fail") == (judged, judged)
    assert judged or "too few packets" in said(result)


@pytest.mark.parametrize(
    ("start", "end", "verdict"),
    [
        (2.1, 2.2, "inconclusive"),
        (2.1, 3.9, "fail"),
        (4.5, 4.6, "fail"),
    ],
    ids=["as long", "far longer", "at another time"],
)
def test_a_stall_excuses_no_more_drops_than_its_length(start, end, verdict):
    result = Site(SMALL, steer=dropping(VIDEO, start, end), stall=(2.1, 0.15)).judged()
    assert failed(result)["steering"] == verdict


@pytest.mark.parametrize(
    "trouble",
    [{"busy": 0.99}, {"stall": (2, 0.15)}, {"switch_busy": 0.97}, {"stolen": 0.8}],
    ids=lambda trouble: next(iter(trouble)),
)
def test_no_trouble_of_the_machine_puts_a_flow_on_the_wrong_link_for_a_whole_run(trouble):
    assert failed(Site(SMALL, steer=astray(), **trouble).judged()) == STEERING


@pytest.mark.parametrize(("behind_at", "verdict"), [(10.1, "inconclusive"), (20, "fail")])
def test_a_switch_that_fell_behind_excuses_only_the_drops_of_that_time(behind_at, verdict):
    run = Site(SMALL, 30, steer=dropping(VIDEO, 10.1, 10.5)).run()
    machine = replace(run.recording.machine, behind=250 * (run.recording.machine.time > behind_at))
    assert judge(replace(run, recording=replace(run.recording, machine=machine))).verdict == verdict


def test_the_warm_up_is_left_out_of_the_rates_but_not_of_the_whole_runs_cost():
    result = Site(SMALL, 8, sends=lambda time, _: time > 0.4).judged()
    shares = {(s.service, s.link): s.measured_mbit for s in result.shares}
    assert (shares["video", "wifi"], shares["video", "lte"]) == pytest.approx((1, 0.5), abs=0.002)
    assert (result.cost.predicted, result.cost.measured) == pytest.approx((4.04, 4.04), abs=0.02)
    assert result.whole_run.cost == pytest.approx(4.04 * 0.95, abs=0.02)
    assert (result.passed, result.shares[WIFI].predicted_mbit) == (True, 1)
