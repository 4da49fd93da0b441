from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sia_testbed.boundary.recording import Beat, OwnQueue, Spread
from sia_testbed.verdict.judge import judge
from tests.verdict.site import Site, failed, said
from tests.verdict.sites import ALARM, LTE, OUTAGE, SMALL, VIDEO, WIFI, traced, with_options

PROGRAM = with_options("video", 'command="true"')
TCP_PROGRAM = with_options("video", 'command="true", protocol="tcp", packet=1200')
FLAPPING = SMALL + 'for n in range(1, 12): self.at(n / 2, "lte", jitter=f"{n % 2}ms")'


def astray(start=0, end=99):
    def steer(time, service, flow, link):
        return LTE if (service, flow) == (VIDEO, 0) and start <= time < end else link

    return steer


def dropping(victim, start=0, end=99, every=1):
    packets = iter(range(10**9))

    def steer(time, service, flow, link):
        chosen = service == victim and start <= time < end and next(packets) % every == 0
        return None if chosen else link

    return steer


@pytest.mark.parametrize("body", [SMALL, OUTAGE, FLAPPING, PROGRAM, TCP_PROGRAM])
def test_a_sound_gateway_passes_with_nothing_allowed_for(body):
    result = Site(body).judged()
    assert (result.verdict, result.findings, result.notes) == ("pass", (), ())
    assert [each.check for each in result.checks] == ["steering", "links", "gateway", "limits"]


@pytest.mark.parametrize("body", [SMALL, OUTAGE, FLAPPING, PROGRAM])
def test_one_misplaced_flow_fails(body):
    result = Site(body, duration=8 if body is PROGRAM else 5.9, steer=astray()).judged()
    assert failed(result) == {"steering": "fail"}
    assert 'more than its share went to "lte"' in result.findings[0]


@pytest.mark.parametrize(("every", "verdict"), [(40, "pass"), (28, "fail")])
def test_the_tolerance_is_a_part_of_the_services_demand(every, verdict):
    assert Site(SMALL, steer=dropping(VIDEO, every=every)).judged().verdict == verdict


def test_steering_and_links_do_not_each_get_the_tolerance():
    packets = iter(range(10**9))

    def fate(time, service, link, scripted):
        return "loss" if service == VIDEO and next(packets) % 47 == 0 else scripted

    assert Site(SMALL, fate=fate).judged().passed
    assert Site(SMALL, fate=fate, steer=dropping(VIDEO, every=47)).judged().verdict == "fail"


@settings(max_examples=15)
@given(st.floats(0, 8.4), st.sampled_from([VIDEO, ALARM]))
def test_no_second_is_left_in_which_a_service_could_be_dropped(start, victim):
    """Not the warm-ups, nor the wait for a link's return. Failover has its own deadline."""
    body = OUTAGE.replace('"wifi", state', '"lte", state')
    result = Site(body, duration=9, steer=dropping(victim, start, start + 0.6)).judged()
    assert failed(result) == {"steering": "fail"} or (victim == VIDEO and 1.9 < start < 2.1)


def test_a_flow_that_strays_for_a_second_of_a_long_run_fails():
    assert failed(Site(SMALL, duration=30, steer=astray(20, 21)).judged()) == {"steering": "fail"}


def test_tcp_that_strays_before_its_rates_are_judged_fails():
    body = with_options("video", 'protocol="tcp", packet=200', SMALL.replace("1.15", "1.4"))
    body += 'self.at(1.4, "lte", jitter="1ms")'
    assert Site(body).judged().passed
    assert failed(Site(body, steer=astray(0, 1.4)).judged()) == {"steering": "fail"}


@pytest.mark.parametrize("steer", [astray(), dropping(ALARM, 2, 3)])
def test_gaps_that_the_gateway_sat_out_excuse_nothing(steer):
    """It might have taken each for a failure, and then moved or lost those flows."""
    blips = SMALL + (
        'for n in range(1, 9): self.at(n * 0.7, "wifi", state="blackhole"); '
        'self.at(n * 0.7 + 0.05, "wifi", state="up")'
    )
    for body in (blips, traced([(0, 1.4), (0.8, 0), (0.93, 1.4)])):
        assert Site(body, duration=6.5).judged().passed
        assert failed(Site(body, duration=6.5, steer=steer).judged()) == {"steering": "fail"}


def test_an_overfull_queue_does_not_excuse_what_the_gateway_dropped():
    body = traced([(0, 1.15), (2, 0.3), (5, 1.15)], with_options("alarm", 'links="wifi"'))
    assert Site(body).judged().passed
    result = Site(body, steer=dropping(ALARM)).judged()
    assert failed(result) == {"steering": "fail"}
    assert result.whole_run.services[ALARM].loss_percent == pytest.approx(100, abs=1)
    assert result.services[ALARM].loss_percent == pytest.approx(100, abs=1)


def test_a_move_excuses_no_drop():
    """While the Wi-Fi may or may not be back, a flow may take either link, but must take one."""
    result = Site(OUTAGE, steer=dropping(VIDEO, 5.1, 6.6, every=4)).judged()
    assert failed(result) == {"steering": "fail"}


def test_more_may_not_be_shed_than_the_plan_sheds_nor_less():
    body = SMALL.replace("bw=2.5", "bw=0.3")
    assert Site(body).judged().passed

    def one_more(time, service, flow, link):
        return None if (service, flow) == (VIDEO, 0) else link

    def none(time, service, flow, link):
        return LTE if link is None else link

    for steer in (one_more, none):
        assert failed(Site(body, steer=steer).judged()).get("steering") == "fail"


def test_a_program_that_sends_little_passes_and_is_not_dropped_unnoticed():
    def little(time, service):
        return 0.02 if service == VIDEO else 1

    assert Site(PROGRAM, sends=little).judged().passed
    assert failed(Site(PROGRAM, sends=little, steer=dropping(VIDEO)).judged()) == {
        "steering": "fail"
    }


def test_a_meter_may_drop_from_tcp_only_once_its_bucket_is_used_up():
    def judged(part):
        def sends(time, service):
            return part * (3 if time < 0.3 else 1) if service == VIDEO else 1

        return Site(TCP_PROGRAM, sends=sends, steer=dropping(VIDEO, 0.3, every=11)).judged()

    assert judged(1.1).passed
    assert failed(judged(0.5)) == {"steering": "fail"}


def test_what_tcp_sends_again_does_not_excuse_a_meter_that_is_too_low():
    def sends(time, service):
        return (3 if time < 0.3 else 1.05) if service == VIDEO else 1

    result = Site(TCP_PROGRAM, sends=sends, steer=dropping(VIDEO, 0.3, every=5)).judged()
    assert failed(result) == {"steering": "fail"}


def test_what_passed_during_a_move_does_not_excuse_a_meter_for_long():
    def judged(every):
        body = TCP_PROGRAM + 'self.at(1, "wifi", state="down"); self.at(2, "wifi", state="up")'

        def sends(time, service):
            return 0.85 if service == VIDEO and time > 4 else 1

        return Site(body, 12, sends=sends, steer=dropping(VIDEO, 7, 9, every)).judged()

    assert judged(10**6).passed
    assert failed(judged(5)) == {"steering": "fail"}


@pytest.mark.parametrize(
    ("spread", "words"),
    [(Spread(2, 0.5), "too few or too unequal"), (Spread(2400, 0.001), "unknown")],
)
def test_a_programs_flows_are_blamed_only_if_one_is_large(spread, words):
    beats = (Beat(5, flows={(VIDEO, "up"): spread}),)
    assert words in Site(PROGRAM, steer=astray()).judged(beats=beats).findings[0]


def test_the_switchs_own_count_names_a_drop_but_is_not_needed_to_find_it():
    site, beats = (
        Site(SMALL, steer=dropping(VIDEO, every=5)),
        (Beat(0), Beat(6, 0, {(0, "up", "shed"): 9})),
    )
    assert "the gateway shed" in site.judged(beats=beats).findings[0]
    assert "the gateway dropped" in site.judged().findings[0]


def test_a_slow_source_is_inconclusive_and_hides_no_fault():
    def slow(time, service):
        return 0.8

    result = Site(SMALL, sends=slow).judged()
    assert failed(result) == {"steering": "inconclusive"}
    assert "it sent 1.2 Mbit/s of 1.5" in said(result)
    assert Site(SMALL, sends=slow, steer=astray()).judged().verdict == "fail"


def test_a_thread_at_its_limit_is_the_machines_fault_though_the_cores_have_time():
    body = with_options("video", 'protocol="tcp", packet=1200')

    def slow(time, service):
        return 0.93 if service == VIDEO else 1

    result = Site(body, sends=slow, busy=0.8, switch_busy=0.97).judged()
    assert result.verdict == "inconclusive"
    assert "ovs-vswitchd needed a core 97% of the time" in said(result)
    assert Site(body, sends=slow, busy=0.8).judged().verdict == "fail"


@pytest.mark.parametrize(("part", "verdict"), [(0.93, "inconclusive"), (0.85, "fail")])
def test_tcp_may_be_off_by_a_pair_of_segments_and_no_more(part, verdict):
    """Twenty are due in the second that is judged."""
    body = 'self.addUplink("a", bw=1); self.addService("s", up=0.232, flows=1, protocol="tcp")'
    assert Site(body, duration=2, sends=lambda *_: part).judged().verdict == verdict


def test_a_stall_excuses_no_more_than_its_length():
    assert Site(SMALL, steer=dropping(VIDEO, 2, 2.1), stall=(2, 0.15)).judged().verdict == (
        "inconclusive"
    )
    assert Site(SMALL, steer=dropping(VIDEO, 2, 4), stall=(2, 0.15)).judged().verdict == "fail"
    assert Site(SMALL, steer=astray(), busy=0.99).judged().verdict == "fail"


@pytest.mark.parametrize(
    ("dropped_for", "stall", "verdict"),
    [(0.3, 0.35, "inconclusive"), (0.3, 0, "fail"), (1, 0.35, "fail")],
)
def test_a_stall_excuses_a_links_meter_only_the_backlog(dropped_for, stall, verdict):
    beats = Beat(0), Beat(4, 0, {(VIDEO, "up", "link_meter"): round(150 * dropped_for)})
    site = Site(PROGRAM, 6, steer=dropping(VIDEO, 3, 3 + dropped_for), stall=(3, stall))
    result = site.judged(beats=beats)
    assert failed(result) == {"steering": verdict}
    assert "meter" in result.findings[0]


def test_the_warm_up_is_left_out_of_the_rates_and_the_cost_is_measured():
    def late(time, service):
        return time > 0.4

    result = Site(SMALL, sends=late).judged()
    shares = {(s.service, s.link): s.measured_mbit for s in result.shares}
    assert (shares["video", "wifi"], shares["video", "lte"]) == pytest.approx((1, 0.5), abs=0.002)
    assert (result.cost.predicted, result.cost.measured) == pytest.approx((4.04, 4.04), abs=0.02)
    assert result.shares[WIFI].predicted_mbit == 1


@pytest.mark.parametrize("body", [SMALL, PROGRAM])
def test_what_crossed_a_link_must_reach_its_host(body):
    body = with_options("video", "max_loss=1", body)
    result = Site(body, 6, hands_on=lambda time, service: service != VIDEO or time > 3).judged()
    assert failed(result) == {"steering": "fail", "limits": "fail"}
    assert "did not reach its host" in result.findings[0]
    video = result.whole_run.services[VIDEO]
    figures = video.delivered_mbit, video.loss_percent, video.longest_outage_seconds
    assert figures == pytest.approx((0.75, 50, 3), rel=0.05)


@pytest.mark.parametrize(("seconds", "verdict"), [(0.2, "pass"), (0.6, "inconclusive")])
def test_a_switchs_backlog_accounts_for_so_much_and_no_more(seconds, verdict):
    run = Site(SMALL, 30, steer=dropping(VIDEO, 10, 10 + seconds)).run()
    assert judge(run).verdict == "fail"
    samples = tuple(replace(s, overflow=250 * (s.time > 10)) for s in run.recording.samples)
    assert judge(replace(run, recording=replace(run.recording, samples=samples))).verdict == verdict


@pytest.mark.parametrize(
    ("start", "waiting", "wrong"), [(5.9, 16, False), (5.9, 0, True), (5, 16, True)]
)
def test_what_is_in_the_switch_at_the_end_is_no_drop_and_excuses_no_more(start, waiting, wrong):
    run = Site(SMALL, hands_on=lambda time, service: not start < time < 6 or service != VIDEO).run()
    samples = tuple(replace(s, overflow=waiting * (s.time > 5.95)) for s in run.recording.samples)
    result = judge(replace(run, recording=replace(run.recording, samples=samples)))
    assert ("did not reach its host" in said(result)) == wrong


@pytest.mark.parametrize(("stolen", "verdict"), [(0.8, "inconclusive"), (0, "fail")])
def test_a_switch_that_catches_up_is_not_taken_for_one_that_misplaces(stolen, verdict):
    run = Site(SMALL, duration=2, stolen=stolen).run()
    samples = list(run.recording.samples)
    standing = {c: count for c, count in samples[7].counts.items() if c.stage != "sent"}
    for n in range(8, 13):  # from 0.7 to 1.2 s
        samples[n] = replace(samples[n], counts=samples[n].counts | standing)
    result = judge(replace(run, recording=replace(run.recording, samples=tuple(samples))))
    assert (result.verdict, "did not follow" in said(result)) == (verdict, False)


@pytest.mark.parametrize(("dropped_from", "found"), [(2, {}), (1.5, {"steering": "fail"})])
def test_only_what_a_service_sends_after_its_stop_may_be_dropped(dropped_from, found):
    run = Site(SMALL + 'self.at(2, "video", state="stop")', duration=5).run()
    samples = []
    for sample in run.recording.samples:
        sent = next(c for c in sample.counts if (c.stage, c.service) == ("sent", VIDEO))
        packets = sample.counts[sent][0] + 20 * (sample.time > dropped_from + 0.03)
        samples.append(replace(sample, counts=sample.counts | {sent: (packets, packets * 1228)}))
    result = judge(replace(run, recording=replace(run.recording, samples=tuple(samples))))
    assert failed(result) == found


@pytest.mark.parametrize(("early", "verdict"), [(3, "inconclusive"), (99, "fail")])
def test_lucky_tcp_may_be_a_pair_of_segments_over_its_own_rate_but_not_a_flow(early, verdict):
    body = """
        self.addUplink("cheap", bw=0.25)
        self.addUplink("lossy", bw=2, cost=3, loss=8, delay="50ms")
        self.addService("s", up=0.4032, flows=4, packet=600, protocol="tcp")
    """
    packets = iter(range(10**9))

    def steer(time, service, flow, link):
        return 1 if flow == 0 and time > 2.2 and next(packets) < early else link

    result = Site(body, 3, steer=steer, fate=lambda *_: "delivered").judged()
    assert result.verdict == verdict


@pytest.mark.parametrize(("shed_by_plan", "found"), [(True, {}), (False, {"steering": "fail"})])
def test_drops_that_pings_hid_for_a_while_count_only_where_the_plan_carries(shed_by_plan, found):
    """The pings leave its own queue in a second in which it sends next to nothing."""
    body = f"""
        self.addUplink("only", bw={1.15 if shed_by_plan else 3})
        self.addService("first", up=1, flows=4, priority=1)
        self.addService("bulk", up=0.5, flows=1, protocol="tcp", command="true")
    """
    site = Site(
        body,
        6,
        own_queue=lambda *_: False,
        sends=lambda time, j: j == 0 or time < 2,
        steer=lambda time, j, flow, link: None if j else link,
    )
    pings = {(0, "up", 1): OwnQueue(0, 300, 0, 3)}
    samples = tuple(
        replace(
            s,
            own_queues=s.own_queues
            | (pings if 1 < s.time < 3.5 else {(0, "up", 1): OwnQueue(0, 0, 0, 0)}),
        )
        for s in site.run().recording.samples
    )
    assert failed(site.judged(samples=samples)) == found
