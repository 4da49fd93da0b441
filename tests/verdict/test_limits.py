"""The whole run, and the limits that hold over it."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sia_testbed import BadInput
from sia_testbed.report import words
from sia_testbed.verdict.prediction import best, capacity
from sia_testbed.verdict.summary import repeats
from tests.helpers import gateway
from tests.verdict.site import Site, failed, said
from tests.verdict.sites import ALARM, OUTAGE, SMALL, VIDEO, traced, with_options

LIMITS = {"limits": "fail"}
CALLS = """
self.addUplink("wifi", bw=1, cost=1, delay="5ms"); self.addUplink("lte", bw=1, cost=5)
self.addService("calls", up=0.4, flows=4, packet=200)
"""
DROPOUTS = CALLS + (
    'for n in range(5): self.at(1 + n, "wifi", state="blackhole"); '
    'self.at(1.1 + n, "wifi", state="up")'
)


def test_the_whole_run_counts_the_phases_that_are_too_short_to_judge():
    result = Site(DROPOUTS, duration=10).judged()
    (calls,) = result.whole_run.services
    assert (calls.demand_mbit, calls.shed_percent) == (0.4, 0)
    assert calls.delivered_mbit == pytest.approx(0.38, abs=0.002)
    assert calls.loss_percent == pytest.approx(5, abs=0.2)
    assert calls.longest_outage_seconds == pytest.approx(0.1, abs=0.03)
    assert calls.rtt_p95_ms == pytest.approx(10.5, abs=0.1)
    assert result.summary.delivered_mbit == pytest.approx(0.4, abs=0.002)
    assert "(95%)" in words.delivery_lines(result.to_dict())[0]


def test_shedding_and_a_stopped_service_are_told_from_loss():
    body = OUTAGE.replace("bw=2.5", "bw=1.2") + 'self.at(5, "alarm", state="stop")'
    video, alarm = Site(body, duration=10).judged().whole_run.services
    assert video.shed_percent == pytest.approx(100 * 2 / 6 * 3.2 / 10, abs=0.3)
    assert video.loss_percent == pytest.approx(video.shed_percent + 100 * 4 / 6 * 0.2 / 10, abs=0.6)
    assert (alarm.demand_mbit, alarm.shed_percent) == (pytest.approx(0.02), 0)


def test_a_long_delay_is_not_taken_for_a_shortfall():
    result = Site(CALLS.replace("5ms", "900ms")).judged()
    assert result.whole_run.delivered_mbit == pytest.approx(0.4, rel=0.005)
    assert result.whole_run.services[0].loss_percent == 0


@pytest.mark.parametrize(
    ("limits", "verdict"),
    [
        ("max_loss=1", "fail"),
        ("max_loss=5.5", "pass"),
        ('max_outage="150ms"', "pass"),
        ('max_outage="60ms"', "fail"),
        ('max_loss=1, max_outage="150ms"', "pass"),
        ("min_rate=0.375", "pass"),
        ("min_rate=0.385", "fail"),
    ],
)
def test_limits_hold_over_the_whole_run(limits, verdict):
    result = Site(with_options("calls", limits, DROPOUTS), duration=10).judged()
    assert failed(result) == ({} if verdict == "pass" else LIMITS)


def test_max_outage_excuses_no_loss_outside_a_short_outage():
    limits = 'max_loss=1, max_outage="150ms"'
    lossy = with_options("calls", limits, DROPOUTS) + '\nself.at(6, "wifi", loss=7)'
    assert "over its max_loss" in said(Site(lossy, duration=10).judged())
    long = with_options("calls", limits, CALLS) + 'self.at(2, "wifi", state="blackhole")'
    found = said(Site(long, notice=0.3).judged())
    assert "over its max_loss" in found and "over its max_outage" in found


@settings(max_examples=10)
@given(st.integers(0, 10**6))
def test_chance_does_not_break_max_loss_and_does_not_excuse_a_lossier_link(seed):
    body = with_options("calls", "max_loss=2", CALLS.replace("cost=1", "cost=1, loss=2"))
    assert Site(body, seed=seed).judged().passed
    assert failed(Site(body + 'self.at(0.1, "wifi", loss=6)', 6, seed=seed).judged()) == LIMITS


@pytest.mark.parametrize(("until", "verdict"), [(4.3, "pass"), (4.8, "fail")])
def test_max_rtt_holds_at_the_95th_percentile(until, verdict):
    spike = f'self.at(4, "wifi", delay="60ms"); self.at({until}, "wifi", delay="5ms")'
    result = Site(with_options("calls", 'max_rtt="50ms"', CALLS) + spike, duration=10).judged()
    assert result.verdict == verdict


def test_a_round_trip_that_a_queue_broke_names_what_fills_it():
    body = traced([(0, 1.15), (2, 0.3), (5, 1.15)], with_options("alarm", 'max_rtt="30ms"'))
    result = Site(body).judged()
    assert failed(result) == LIMITS
    assert 'the wait in its queue up, which "video" fills' in result.findings[0]


def test_tcp_is_out_until_it_delivers_again():
    body = with_options("video", 'protocol="tcp", packet=1200', OUTAGE)
    result = Site(body, sends=lambda time, j: j == ALARM or not 2.1 < time < 2.9).judged()
    assert result.whole_run.services[VIDEO].longest_outage_seconds == pytest.approx(0.9, abs=0.1)


def test_min_rate_holds_a_program_to_more_than_its_ceiling_does():
    def judged(options):
        body = with_options("calls", f'command="true", {options}', CALLS)
        return Site(body, sends=lambda *_: 0.1).judged()

    assert failed(judged("min_rate=0.1")) == LIMITS
    line = words.verdict_line(judged("min_rate=0.03").to_dict())
    assert line.endswith("but the program of calls sent only 10% of its rate")


@pytest.mark.parametrize(
    ("options", "message"),
    [("min_rate=0.5", "more than its rate up"), ("max_outage=500", "max_outage: ")],
)
def test_a_limit_that_cannot_be_meant_is_refused(options, message):
    with pytest.raises(BadInput, match=message):
        gateway(with_options("calls", options, CALLS))


def test_the_headline_says_when_only_a_predicted_loss_passes():
    assert "but" not in words.verdict_line(Site(SMALL).judged().to_dict())
    for body in (
        traced([(0, 1.15), (2, 0.3), (5, 1.15)]),
        SMALL.replace("cost=1", "cost=1, loss=9"),
    ):
        line = words.verdict_line(Site(body).judged().to_dict())
        assert line.startswith("PASS") and "only because the loss was predicted (video" in line


@settings(max_examples=12)
@given(
    st.lists(st.floats(0.1, 2), min_size=3, max_size=3),
    st.sampled_from(["sia", "ecmp", "cheapest"]),
    st.sampled_from([0.2, 0.6]),
)
def test_no_run_delivers_more_than_the_bound(rates, policy, lte):
    """The bound itself, before `best_mbit` makes way for whole packets."""
    body = traced(zip((0, 2, 4), rates, strict=True)).replace("bw=2.5", f"bw={lte}")
    result, found = Site(body, policy=policy).judged(), gateway(body)
    wanted = capacity.usage(found)[0, :, :, 0] * 0 + [[1.5, 0], [0.04, 0]]
    bound = best.most_mbit(found, (1, 6), capacity.usage(found), wanted)
    assert result.summary.delivered_mbit <= bound + 0.01 <= 1.55 + 1e-9
    assert result.summary.delivered_mbit <= result.summary.best_mbit <= bound + 0.01


def test_the_bound_is_what_the_links_can_carry_in_parts_of_flows():
    body = 'self.addUplink("a", bw=1.242); self.addService("s", up=3, flows=3)'
    summary = Site(body).judged().summary
    assert (summary.delivered_mbit, summary.best_mbit) == pytest.approx((1, 1.2), abs=0.002)


def test_repeats_give_students_interval_and_each_check_at_its_worst():
    assert repeats.interval([1, 2, 3]) == pytest.approx(
        {"mean": 2, "low": -0.484138, "high": 4.484138}
    )
    runs = [Site(SMALL), Site(SMALL, delay=3), Site(SMALL, steer=lambda time, j, flow, link: 1)]
    result = repeats.combine([site.judged() for site in runs], len(runs))
    assert (result.verdict, failed(result)) == ("fail", {"steering": "fail", "links": "fail"})
    assert result.repeats["shares"][0]["mean"] == pytest.approx(2 / 3, abs=0.01)


def test_tcp_that_is_shed_breaks_max_loss_though_it_falls_silent():
    body = with_options("video", 'protocol="tcp", packet=1200, max_loss=5, links="wifi"', OUTAGE)
    body = body.replace("bw=1.15", "bw=2")
    result = Site(body, 14, sends=lambda time, j: j == ALARM or not 2.05 < time < 5.6).judged()
    assert result.whole_run.services[VIDEO].loss_percent < 5
    assert "the gateway's shedding and drops took" in said(result)


def test_max_rtt_does_not_pass_for_want_of_pings():
    result = Site(with_options("calls", 'max_rtt="50ms"', CALLS)).judged(round_trips=((), ()))
    assert failed(result)["limits"] == "inconclusive"


@pytest.mark.parametrize("gap", [0.4, 0.7, 1.5])
@pytest.mark.parametrize("buffer", ["", 'buffer="1MB",'])
def test_a_gap_in_a_trace_is_an_outage_of_its_own_length(gap, buffer):
    rows = [(0, 1), (2.03, 0), (2.03 + gap, 1), (9, 1)]
    body = traced(rows, CALLS.replace("bw=1,", f"bw=1, {buffer}", 1))
    (calls,) = Site(body).judged().whole_run.services
    assert calls.longest_outage_seconds == pytest.approx(gap, abs=0.15)


def test_an_outage_of_few_packets_on_a_long_link_is_one_outage():
    body = """
        self.addUplink("a", bw=1, delay="60ms")
        self.addService("alarm", up="4kbit", flows=1, packet=100)
        self.at(2, "a", state="blackhole"); self.at(3.2, "a", state="up")
    """
    (alarm,) = Site(body, notice=99).judged().whole_run.services
    assert alarm.longest_outage_seconds == pytest.approx(1.2, abs=0.2)


def test_tcp_that_stalls_is_out_though_none_of_its_packets_was_dropped():
    body = with_options("calls", 'protocol="tcp"', CALLS)
    assert Site(body).judged().whole_run.services[0].longest_outage_seconds == 0
    result = Site(body, sends=lambda time, _: 0.05 if 2 < time < 3.2 else 1).judged()
    assert result.whole_run.services[0].longest_outage_seconds == pytest.approx(1.2, abs=0.2)


def test_the_round_trip_counts_the_time_for_which_a_link_is_stalled():
    body = with_options(
        "calls", 'max_rtt="150ms"', CALLS.replace("bw=1,", 'bw=9, buffer="1MB",', 1)
    )
    result = Site(traced([(0, 9), (2, 0), (3.5, 9), (9, 9)], body)).judged()
    assert failed(result) == LIMITS
    assert result.whole_run.services[0].rtt_p95_ms > 800


def test_what_was_queued_before_the_start_is_not_delivered_in_the_run():
    class EarlyBurst(Site):
        def _packets(self, found):
            return [(-0.001, VIDEO, 0)] * 10 + super()._packets(found)

        def _link(self, time, *others):
            return super()._link(max(time, 0), *others)

    video = EarlyBurst(SMALL, duration=2).judged().whole_run.services[VIDEO]
    assert video.delivered_mbit == pytest.approx(1.5, abs=0.015)
