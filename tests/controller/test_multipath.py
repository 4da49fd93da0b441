"""The queues of subflows, and what the controller reads of a multipath service."""

import json
import re
import socket
import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sia_testbed import solve
from sia_testbed.description import carrying
from sia_testbed.planning.rules.rule_plan import rule_plan
from sia_testbed_controller.multipath import netlink, sockets
from sia_testbed_controller.packets import TCP, Key
from sia_testbed_controller.queues.ceilings import Ceilings
from sia_testbed_controller.queues.queue import Share
from sia_testbed_controller.queues.shaper import Shaper
from sia_testbed_controller.rules import BadRules, parse
from tests.controller.test_queues import RecordingTc
from tests.helpers import gateway

SITE = """
self.addUplink("dsl", bw=8, cost=1, delay="10ms")
self.addUplink("lte", bw=6, cost=5, delay="30ms")
self.addUplink("dish", bw=9, cost=9, delay="30ms")
self.addService("upload", up=10, protocol="tcp", multipath=True)
"""
FIRST = Key(TCP, "10.0.0.1", "10.200.0.1", 40_000, 5001)


def document(site=SITE):
    found = carrying.with_its_queues(gateway(site))
    return rule_plan(found, solve(found))


def test_a_ceiling_rises_at_once_and_falls_after_a_second():
    ceilings, seen = Ceilings(), []
    for now, share in ((0, 1000), (1, 5000), (2, 2000), (2.9, 2000), (3.1, 2000)):
        ceilings.tick(now)
        ceilings.follow({1: share})
        seen.append(ceilings.kbit(1))
    assert seen == pytest.approx([1017, 5057, 5057, 5057, 2027])


def tc_lines(site, direction, *kbits, link=0):
    rules, tc = parse(json.dumps(document(site)).encode()), RecordingTc()
    shares = list(map(Share, rules.services, kbits))
    Shaper(rules.links[link], direction, None, tc).follow(rules.links[link], shares, {0})
    return "\n".join(tc.lines)


def test_data_may_not_take_the_room_of_the_other_directions_acknowledgements():
    lines = tc_lines(SITE.replace("up=10", "up=10, down=1"), "down", 1000)
    whole = int(re.search(r"classid 1:11 htb .* ceil (\d+)bit", lines)[1])
    data = int(re.search(r"classid 11:2 htb rate (\d+)bit", lines)[1])
    # Ten segments up bring five acknowledgements of about 80 bytes, beside one segment down.
    assert data / whole == pytest.approx(1500 / (1500 + 5 * 80), abs=0.03)


def test_subflows_leave_room_for_a_downloads_acknowledgements_and_borrow_it_back_last():
    lines = tc_lines(SITE + 'self.addService("files", down=1, protocol="tcp")', "up", 7000, 50)
    pattern = r"classid 1:1[12] htb rate (\d+)bit .* ceil (\d+)bit .* prio (\d)"
    (sure, most, rank), (_, _, others_rank) = (map(int, m) for m in re.findall(pattern, lines))
    assert most - sure == 50_000 and rank > others_rank


def ceiling(lines):
    """The last that was set: its kbit/s, and the bytes that it lets out at once."""
    bits, bucket = re.findall(r"classid 1:11 htb .* ceil (\d+)bit cburst (\d+)", lines)[-1]
    return int(bits) / 1000, int(bucket)


@pytest.mark.parametrize("direction", ["up", "down"])
def test_a_link_with_a_quota_keeps_the_old_ceiling_for_data_and_acknowledgements(direction):
    site = SITE.replace("bw=8", 'bw=8, quota="9000 GB/month"')
    rules, tc = parse(json.dumps(document(site)).encode()), RecordingTc()
    shaper, seen = Shaper(rules.links[0], direction, None, tc), []
    for now, kbit in ((0, 1000), (1, 100), (2.1, 100)):
        shaper.tick(now)
        shaper.follow(rules.links[0], [Share(rules.services[0], kbit)], {0})
        seen.append(ceiling("\n".join(tc.lines))[0])
    assert seen == pytest.approx([1030, 1030, 108], rel=0.025)


def test_retired_subflows_take_nothing_that_another_service_is_sure_of():
    site = SITE + 'self.addService("video", up=1)'
    rules, tc = parse(json.dumps(document(site)).encode()), RecordingTc()
    shaper = Shaper(rules.links[0], "up", None, tc)
    for service in rules.services:
        shaper.follow(rules.links[0], [Share(service, 7000)], {0})
    sure = dict(re.findall(r"classid 1:(1[12]) htb rate (\d+)bit", "\n".join(tc.lines)))
    assert int(sure["11"]) <= 12_000 and int(sure["12"]) >= 7_000_000


def test_a_small_share_lets_no_burst_through():
    assert ceiling(tc_lines(SITE, "up", 200))[1] < 1514 < ceiling(tc_lines(SITE, "up", 7000))[1]


def test_nor_does_the_thin_direction_of_a_two_way_service():
    lines = tc_lines(SITE.replace("up=10", "up=10, down=0.2"), "down", 600)
    assert int(re.search(r"classid 11:2 htb .* cburst (\d+)", lines)[1]) < 1514


@pytest.mark.parametrize(
    ("options", "cheap", "more"),
    [
        ("up=10", 10.6, 14.5),  # 8.8 packets a second become 10
        ("up=1", 1.06, 10.7),  # but by no more than 1% of the demand
        ("up=10, flows=20", 10.6, 106.6),
        ("up=10", 8, 0),
    ],
)
def test_a_sliver_gets_a_little_more_than_its_share(options, cheap, more):
    site = SITE.replace("up=10", options).replace("bw=8", f"bw={cheap}")
    with_it = ceiling(tc_lines(site, "up", 100, link=1))[0]
    assert with_it - 108 == pytest.approx(more, rel=0.02)


def test_the_sockets_that_hold_data_are_read_from_the_kernels_list():
    near, far = (f"{struct.unpack('=I', socket.inet_aton(a))[0]:08X}" for a in FIRST[1:3])
    mapped = "0000000000000000FFFF0000"
    text = f"""sl local_address rem_address st tx_queue rx_queue
        0: {near}:9C40 {far}:1389 01 0000058C:00000000 01:00000014
        1: {near}:9C41 {far}:1389 01 00000000:0000058C 00:00000000
        2: {mapped}{far}:1389 {mapped}{near}:9C40 01 00000001:00000000 00:00000000"""
    assert sockets.listed_as_holding(text) == [FIRST, FIRST.reversed()]


def test_a_first_handshake_waits_for_its_own_link():
    assert document()["services"][0]["hold"]


def test_a_rule_plan_without_an_address_for_each_link_is_refused():
    plan = document()
    del plan["services"][0]["multipath"]["addresses"]["2"]
    with pytest.raises(BadRules, match="an address for each link"):
        parse(json.dumps(plan).encode())


@given(st.dictionaries(st.integers(1, 99), st.binary(max_size=20)))
def test_netlink_attributes_are_padded_to_whole_words_and_read_back(attributes):
    data = netlink.packed(attributes)
    assert len(data) % struct.calcsize("I") == 0
    assert netlink.unpacked(data) == attributes
