"""What a multipath service's sender, hosts and queues may hold."""

import pytest

from sia_testbed.model import windows
from sia_testbed.model.windows import Window
from tests.helpers import gateway

LINKS = """
self.addUplink("dsl", bw=8, cost=1, delay="10ms")
self.addUplink("lte", bw=6, cost=5, delay="50ms")
"""
THOUSAND_PACKETS = 11.36  # a second, as Mbit/s


def site(*services):
    """The first is multipath."""
    options = (f"{services[0]}, multipath=True", *services[1:])
    lines = (f'self.addService("s{n}", protocol="tcp", {o})' for n, o in enumerate(options))
    found = gateway(LINKS, *lines)
    return found, found.services[0]


@pytest.mark.parametrize(
    ("more", "round_trip", "packets"),
    [
        ("", 0.025, 100),
        ("", 0.8, 250),  # a handshake that was held, or a queue, is not a longer link
        (', links="dsl"', 0.8, 90),
    ],
)
def test_a_window_covers_the_slowest_subflow_but_no_more_than_the_slowest_link(
    more, round_trip, packets
):
    window = Window.of(*site(f"up={THOUSAND_PACKETS}{more}"), "up")
    assert window.packets(round_trip) == pytest.approx(packets, abs=1)


@pytest.mark.parametrize(
    ("neighbour", "packets"),
    [
        ("up=0.1, flows=1", 250),
        ("down=5, flows=1", 250),  # which another host sends
        ("up=5.792, flows=1", 600),  # 500 packets a second, for two round trips and a second
    ],
)
def test_a_subflows_buffer_leaves_room_for_other_tcp_of_its_host(neighbour, packets):
    found = windows.subflow_bytes(*site(f"up={THOUSAND_PACKETS}", neighbour), "up")
    assert found / 2400 == pytest.approx(packets, abs=1)


def test_one_connection_of_a_program_may_hold_the_window_of_all_its_flows():
    one, four = (site(f'up=10, flows={n}, command="send"') for n in (1, 4))
    assert windows.subflow_bytes(*one, "up") == windows.subflow_bytes(*four, "up")


def test_beside_a_plain_program_no_buffer_is_bounded():
    assert windows.subflow_bytes(*site("up=0.3", 'up=15, command="send"'), "up") is None


def test_generated_traffic_finds_room_in_its_queues_when_a_delay_has_grown():
    queue = windows.queue_bytes(*site(f"up={THOUSAND_PACKETS}"), "up")
    assert queue / 1500 == pytest.approx(2 * 2050, abs=2)
