import pytest

from sia_testbed import solve
from sia_testbed.planning.rules.rule_plan import rule_plan
from tests.helpers import gateway


@pytest.mark.parametrize(
    ("mtu", "packet", "frames", "size"),
    [
        (1500, 1472, 1, 1514),
        (1500, 1473, 2, 1481 + 2 * 34),
        (9000, 8192, 6, 8200 + 6 * 34),
        (576, 548, 1, 590),
        (576, 1200, 3, 1208 + 3 * 34),
        (1492, 3000, 5, 3008 + 5 * 34),  # each of the host's two full fragments is cut again
    ],
)
def test_each_fragment_is_charged(mtu, packet, frames, size):
    found = gateway(f'self.addUplink("a", bw=9, mtu={mtu}); self.addService("s", up=1, {packet=})')
    assert found.services[0].on_wire(found.uplinks[0]) == (frames, size)


def test_tcps_segment_follows_the_narrowest_link_that_it_may_use():
    found = gateway(
        'self.addUplink("a", bw=9); self.addUplink("b", bw=9, mtu=1280)',
        'self.addService("any", up=1, protocol="tcp")',
        'self.addService("wide", up=1, protocol="tcp", links="a")',
    )
    assert [service.packet for service in found.services] == [1228, 1448]


@pytest.mark.parametrize(("option", "seconds"), [("", 1), (', burst="750kB"', 2)])
def test_a_programs_meter_holds_its_burst_and_its_links_meter_what_the_queue_can(option, seconds):
    found = gateway(
        'self.addUplink("a", bw=30, buffer="100kB")',
        f'self.addService("s", up=3, flows=1, command="true"{option})',
    )
    limit = rule_plan(found, solve(found))["services"][0]["limits"]["up"]
    assert (limit["burst"], limit["buckets"]["1"]) == pytest.approx(
        (seconds, 640), abs=1e-3, rel=0.01
    )
