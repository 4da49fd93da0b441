"""`--queues service`: the gateway's own queues may drop only what priority requires."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from sia_testbed.boundary.recording import OwnQueue
from sia_testbed.verdict.judge import judge
from sia_testbed.verdict.readings.counters import OwnTrack
from sia_testbed.verdict.readings.round_trips import high_trip
from tests.verdict.site import Site, failed, said
from tests.verdict.sites import LTE, OUTAGE, SMALL, VIDEO, WIFI

# The policy puts 1.24 Mbit/s on a link of 1. The alarm is whole, and the video gets the rest.
OVERLOADED = """
self.addUplink("only", bw=1)
self.addService("video", up=0.8, flows=1)
self.addService("alarm", up=0.4, flows=1, priority=1)
"""
VIDEO_LOSES = 0.3


def dropping(part, victim):
    """A queue that drops so much of one service, evenly."""
    owed = [0.0]

    def drops(time, service, link):
        owed[0] += part * (service == victim and link == WIFI)
        found, owed[0] = divmod(owed[0], 1)
        return bool(found)

    return drops


def test_the_prediction_serves_the_top_priority_first():
    result = Site(OVERLOADED, policy="ecmp", own_queue=dropping(VIDEO_LOSES, 0)).judged()
    assert result.passed, said(result)
    assert [row.predicted_mbit for row in result.services] == pytest.approx([0.558, 0.4], abs=0.01)
    assert result.services[0].dropped.queue > 100


def test_an_overload_does_not_excuse_drops_of_the_top_priority():
    result = Site(OVERLOADED, policy="ecmp", own_queue=dropping(0.6, 1)).judged()
    assert failed(result) == {"steering": "fail"}


def test_an_overload_does_not_excuse_more_drops_than_it_needs():
    assert Site(OVERLOADED, policy="ecmp", own_queue=dropping(0.5, 0)).judged().verdict == "fail"


def test_a_queue_that_counts_its_drops_has_no_excuse_for_them():
    assert Site(SMALL, own_queue=dropping(0, VIDEO)).judged().passed
    result = Site(SMALL, own_queue=dropping(0.1, VIDEO)).judged()
    assert (failed(result), 'its queue for "wifi" dropped' in said(result)) == (
        {"steering": "fail"},
        True,
    )


@pytest.mark.parametrize(("stolen", "verdict"), [(0.3, "inconclusive"), (0.03, "fail")])
def test_a_hypervisor_explains_no_more_than_it_took(stolen, verdict):
    result = Site(SMALL, own_queue=dropping(0.1, VIDEO), stolen=stolen).judged()
    assert failed(result) == {"steering": verdict}


def misplaced_with(queue):
    """Whether a video of 21 packets a second seems to go to a link that has none of it, if its
    own queue there is so at each time."""
    run = Site(SMALL.replace("up=1.5, flows=6", "up=0.2, flows=1"), own_queue=dropping(0, 0)).run()
    samples = tuple(
        replace(each, own_queues={**each.own_queues, (LTE, "up", VIDEO): queue(each.time)})
        for each in run.recording.samples
    )
    result = judge(replace(run, recording=replace(run.recording, samples=samples)))
    return "more than its share" in said(result)


@pytest.mark.parametrize(
    ("pings", "packets", "wrong"), [(99, 0, False), (99, 1, False), (9, 2, True)]
)
def test_pings_that_wait_in_a_queue_are_no_packets(pings, packets, wrong):
    def queue(time):
        came = time > 2.5
        return OwnQueue(
            0, 58 + (pings * 58 + packets * 1242) * came, 0, 1 + (pings + packets) * came
        )

    assert misplaced_with(queue) == wrong


@pytest.mark.parametrize(("strays", "wrong"), [(0, False), (3, True)])
def test_a_packet_that_one_queue_counts_twice_is_not_found_on_another_link(strays, wrong):
    """The Wi-Fi's does so just as the link dies, when the video may first take the other."""
    body = OUTAGE.replace("up=1.5, flows=6", "up=0.2, flows=1")
    packets = iter(range(10**6))

    def steer(time, service, flow, link):
        return LTE if service == VIDEO and time > 1.2 and next(packets) < strays else link

    run = Site(body, own_queue=dropping(0, 0), steer=steer).run()

    def counted_twice(sample):
        queue = sample.own_queues[WIFI, "up", VIDEO]
        if 0.5 < sample.time < 3:
            twice = sample.time == 2
            queue = queue._replace(waiting=1242 * (1 + twice), packets=1 + twice)
        return replace(sample, own_queues={**sample.own_queues, (WIFI, "up", VIDEO): queue})

    samples = tuple(map(counted_twice, run.recording.samples))
    recording = replace(run.recording, samples=samples, applied=(2.015, 5))
    result = judge(replace(run, recording=recording))
    assert ('more than its share went to "lte"' in said(result)) == wrong


@pytest.mark.parametrize(("each_second", "wrong"), [(4, False), (21, True)])
def test_a_full_queue_may_drop_its_pings_and_no_more(each_second, wrong):
    assert misplaced_with(lambda time: OwnQueue(int(time * each_second), 1242, 0, 1)) == wrong


def test_a_backlog_on_a_link_that_a_service_has_left_is_not_its_round_trip():
    steps = np.arange(101.0)
    left = np.minimum(steps, 3)  # go to the first link, and trickle out by step 30
    out = np.floor(np.minimum(steps / 10, 3))
    ledger = SimpleNamespace(
        accepted=np.stack([left, (steps - left) * 9], axis=1),
        own_waiting=np.stack([left - out, 0 * steps], axis=1),
    )
    counters = SimpleNamespace(
        last=100, times=steps, seconds=np.ones(100), waiting=np.zeros((101, 2, 2))
    )
    by_link = [((0, 9000),), ((0, 50),)]
    assert high_trip(by_link, counters, ledger).ms == 50
    ledger.accepted[:, 0] += np.minimum(steps, 9)  # it stays for 9% of the time
    assert high_trip(by_link, counters, ledger).ms == 9000


def test_a_gateway_that_does_not_shape_fails():
    result = Site(OVERLOADED, policy="ecmp", own_queue=dropping(0, 0)).judged()
    assert (failed(result)["steering"], "its shaper is too fast" in said(result)) == ("fail", True)


@pytest.mark.parametrize(
    ("waiting", "drops", "greedy", "stands"),
    [(1.1, 0, False, True), (0.7, 0, True, False), (0.7, 1, False, False), (0.7, 1, True, True)],
)
def test_a_burst_at_each_sample_is_no_standing_queue(waiting, drops, greedy, stands):
    """In each step 1 Mbit leaves."""
    steps = np.arange(4.0)[:, None]
    track = OwnTrack(steps * drops, np.full((4, 1), waiting), steps, np.full((4, 1), 50))
    assert track.standing(greedy=greedy).ravel().tolist() == [stands] * 3


@pytest.mark.parametrize(("queued", "late"), [(1000, False), (3, True)])
def test_what_stood_in_its_queue_may_still_go_to_a_dead_link_and_no_more(queued, late):
    run = Site(OUTAGE, own_queue=dropping(0, 0), notice=0.8).run()

    def with_queues(sample):
        standing = {key: own._replace(packets=queued) for key, own in sample.own_queues.items()}
        return replace(sample, own_queues=standing)

    samples = tuple(map(with_queues, run.recording.samples))
    result = judge(replace(run, recording=replace(run.recording, samples=samples)))
    assert ("was still sent to it" in said(result)) == late


def test_a_service_that_goes_round_its_own_queue_fails():
    run = Site(SMALL, own_queue=dropping(0, 0)).run()

    def without_the_video(sample):
        others = {key: own for key, own in sample.own_queues.items() if key[2] != VIDEO}
        return replace(sample, own_queues=others)

    samples = tuple(map(without_the_video, run.recording.samples))
    result = judge(replace(run, recording=replace(run.recording, samples=samples)))
    assert failed(result) == {"steering": "fail"}
    assert "without passing its own queue" in said(result)
