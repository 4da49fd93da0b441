"""TCP that is cut off as it starts is out, though it loses no payload."""

from dataclasses import replace

import pytest

from sia_testbed.boundary.recording import Counter
from tests.verdict.site import Site, failed

TCP = """
self.addUplink("only", bw=1, delay="5ms")
self.addService("s", up=0.4, flows=4, packet=200, protocol="tcp", max_outage="1s")
"""
SYN_BYTES = 60


def with_a_syn(site, when, fate):
    """The result, if one more packet without payload is sent then, and its link counts it so."""
    stages = {"sent": None, "offered": 0, fate: 0}
    syn = {Counter(stage, link, 0, "up", "bare"): (1, SYN_BYTES) for stage, link in stages.items()}
    samples = [
        replace(sample, counts=sample.counts | (syn if sample.time >= when else {}))
        for sample in site.run().recording.samples
    ]
    return site.judged(samples=tuple(samples))


def outage(result):
    return result.whole_run.services[0].longest_outage_seconds


@pytest.mark.parametrize("start", [0, 2])
@pytest.mark.parametrize("meanwhile", [0, 0.5])
def test_it_is_out_from_a_dropped_handshake_until_all_its_flows_deliver(start, meanwhile):
    body = TCP + f'self.at({start}, "s", state="start")' * bool(start)
    site = Site(body, 9, sends=lambda time, _: meanwhile if time < start + 3 else 1)
    result = with_a_syn(site, start, "dead")
    assert outage(result) == pytest.approx(3, abs=0.15)
    assert failed(result)["limits"] == "fail"


def test_it_is_out_while_it_waits_for_its_first_answer():
    site = Site(TCP, 9, sends=lambda time, _: time > 3)
    assert outage(with_a_syn(site, 0, "loss")) == pytest.approx(3, abs=0.15)


@pytest.mark.parametrize(("delay", "handshake"), [("5ms", 0.01), ("300ms", 0.6)])
def test_a_sound_start_is_no_outage(delay, handshake):
    body = TCP.replace("5ms", delay) + 'self.at(2, "s", state="start")'
    assert outage(Site(body, 12, sends=lambda time, _: time > 2 + handshake).judged()) == 0


def test_it_need_not_regain_a_rate_that_random_loss_denies_it():
    body = TCP.replace('delay="5ms"', 'delay="100ms", loss=5')
    site = Site(body, 9, sends=lambda time, _: 0.6 * (time > 3))
    assert outage(with_a_syn(site, 0, "dead")) == pytest.approx(3 + 0.1, abs=0.15)
