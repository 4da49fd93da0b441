"""Senders whose every packet counts."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sia_testbed import BadInput
from sia_testbed.report import tables
from sia_testbed.verdict.schedule import durations
from tests.helpers import gateway
from tests.verdict.site import Site, failed
from tests.verdict.sites import losing

MINUTELY = 'self.addUplink("a", bw="5kbit"); self.addService("s", up="1.6bit", flows=1, packet=12)'
SPLIT = """
self.addUplink("a", bw="600bit"); self.addUplink("b", bw="9kbit", cost=2)
self.addService("s", up="500bit", flows=5, packet=50)
"""


def test_one_packet_a_minute_passes_or_fails_by_that_packet():
    result = Site(MINUTELY).judged()
    assert (result.verdict, result.shares[0].measured_mbit) == ("pass", 1.6e-6)
    assert (result.settings["duration"], result.whole_run.delivered_mbit) == (60, 1.6e-6)
    stored = result.to_dict()
    assert "1.6 bit/s" in tables.phase_table(stored, stored).rows[0][0]
    assert failed(Site(MINUTELY, lost=lambda *_: True).judged())["links"] == "fail"
    assert failed(Site(MINUTELY, steer=lambda *_: None).judged())["steering"] == "fail"


def test_chance_does_not_excuse_a_service_that_delivered_nothing():
    result = Site(MINUTELY.replace('"5kbit"', '"5kbit", loss=20'), lost=losing(0)).judged()
    assert result.verdict == "inconclusive"


def test_too_short_a_run_names_the_duration_before_and_after():
    assert "give --duration 60" in durations.notices(gateway(MINUTELY), 20)[0]
    result = Site(MINUTELY, duration=20).judged()
    assert (result.verdict, "give --duration 60" in result.findings[0]) == ("inconclusive", True)
    with pytest.raises(BadInput, match="give --duration 600"):
        durations.duration(gateway(MINUTELY.replace("flows=1", "flows=10")), None)


@settings(max_examples=15)
@given(st.floats(4, 12), st.booleans())
def test_whole_packets_do_not_excuse_a_flow_astray(duration, astray):
    def steer(time, service, flow, link):
        return 1 if astray and flow == 0 else link

    assert Site(SPLIT, duration, steer=steer).judged().verdict == ("fail" if astray else "pass")


def test_one_packet_into_a_dead_link_is_a_late_failover():
    body = SPLIT.replace('"600bit"', "5").replace('"9kbit"', "5")
    body += 'self.at(3.9, "a", state="blackhole")'
    assert Site(body, notice=0.45).judged().passed
    assert failed(Site(body, notice=1.2).judged()) == {"gateway": "fail"}
