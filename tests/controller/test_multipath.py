"""The path manager and the subflows' queues, with a kernel on paper."""

import json
import re
import struct
from collections import deque

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sia_testbed import solve
from sia_testbed.description import carrying
from sia_testbed.planning.rules.rule_plan import rule_plan
from sia_testbed_controller.multipath import netlink
from sia_testbed_controller.multipath.host import Event, Happened
from sia_testbed_controller.multipath.paths import Paths
from sia_testbed_controller.openflow.flow_table import FlowTable
from sia_testbed_controller.packets import TCP, Key
from sia_testbed_controller.queues.ceilings import Ceilings
from sia_testbed_controller.queues.shaper import Shaper, Share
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


class PaperHost:
    def __init__(self):
        self.news, self.opening, self.closed = deque(), [], []

    def events(self):
        while self.news:
            yield self.news.popleft()

    def open(self, token, first, source, number):
        self.opening.append(number)

    def close(self, subflow):
        self.closed.append(subflow)


class PaperBridge:
    def __init__(self):
        self.cut = set()

    def cut_off(self, subflow):
        self.cut.add(subflow)

    def restore(self, subflow):
        self.cut.remove(subflow)


class Connected:
    """One connection, whose first subflow is on the DSL."""

    def __init__(self):
        self.plan, self.now, self.usable = document(), 0.0, {1, 2, 3}
        rules = parse(json.dumps(self.plan).encode())
        self.table, self.service = FlowTable(rules, {}, self.usable), rules.services[0]
        self.hosts = {end: PaperHost() for end in ("up", "down")}
        self.bridges = {end: PaperBridge() for end in ("up", "down")}
        self.near, self.far = self.hosts.values()
        self.paths = Paths(self.service, self.hosts, self.bridges, self.table)
        self.follow({1: 75, 2: 25})
        self.table.placements[0].add(FIRST, 0)
        self.happen(Happened.CREATED, FIRST)

    def follow(self, shares, live=(1, 2, 3)):
        self.plan["services"][0]["up"]["shares"] = shares
        rules = parse(json.dumps(self.plan).encode())
        self.table.follow(rules)
        self.table.push(self.now)
        self.paths.follow(rules.services[0], rules.links, set(live), self.now)
        self.wait(0)

    def wait(self, seconds):
        self.now += seconds
        if at_the_far_end := self.paths.keep_up(self.now):
            at_the_far_end()

    def happen(self, what, subflow=None):
        self.near.news.append(Event(what, 7, subflow))
        self.wait(0.02)

    def join(self):
        """The oldest handshake ends."""
        source = self.service.multipath.addresses[self.near.opening.pop(0)]
        subflow = FIRST._replace(source=source, source_port=round(self.now * 100))
        self.happen(Happened.SUBFLOW_OPENED, subflow)
        return subflow


@pytest.fixture
def site():
    found = Connected()
    assert not found.near.opening  # the kernel would refuse until it is established
    found.happen(Happened.ESTABLISHED, FIRST)
    return found


def test_only_the_other_link_of_the_plan_gets_a_subflow(site):
    assert site.near.opening == [2]
    site.join()
    site.wait(60)
    assert not site.near.opening and not site.near.closed


def test_a_handshake_that_fails_is_tried_again_ever_more_rarely(site):
    for _ in range(100):
        site.wait(0.1)
    assert site.near.opening == [2] * 4  # after 1.1, 3.4 and 7.9 s


def test_a_suspect_link_loses_its_subflow_at_both_ends_though_it_keeps_a_share(site):
    on_lte = site.join()
    site.follow({1: 75, 2: 25}, live=(1, 3))
    assert (site.near.closed, site.far.closed) == ([on_lte], [on_lte.reversed()])
    assert all(bridge.cut == {on_lte} for bridge in site.bridges.values())


def test_the_last_subflow_waits_for_its_successor(site):
    on_lte = site.join()
    site.follow({3: 84}, live=(3,))
    assert not site.near.closed
    assert site.bridges["up"].cut == {on_lte}  # the first is moved, as any flow is
    site.join()
    assert set(site.near.closed) == {FIRST, on_lte}


def test_a_link_that_was_the_only_one_starts_afresh_when_it_is_back(site):
    site.join()
    site.follow({1: 75}, live=(1,))
    site.follow({1: 75}, live=())
    assert FIRST not in site.near.closed
    site.follow({1: 75}, live=(1,))
    site.join()
    assert FIRST in site.near.closed


def test_a_share_that_rises_far_gets_more_subflows_but_loses_none(site):
    site.join()
    opened = []
    for share in (28, 31, 34, 45, 59):
        site.follow({1: 100 - share, 2: share})
        opened += [share for _ in list(site.near.opening) if site.join()]
    assert (opened, site.near.closed) == ([34, 45], [])


def test_a_share_that_falls_far_gets_a_new_subflow_once_its_ceiling_has(site):
    on_lte = site.join()
    site.follow({1: 75, 2: 12})
    assert not site.near.closed
    site.follow({1: 75, 2: 8})
    site.wait(1)
    assert (site.near.closed, site.near.opening) == ([on_lte], [])
    site.wait(0.2)
    assert site.near.opening == [2]


def test_the_port_of_a_first_subflow_is_free_again_once_its_connection_is_over(site):
    site.join()
    site.follow({2: 25}, live=(2, 3))
    assert site.bridges["down"].cut == {FIRST}
    site.happen(Happened.CLOSED)
    assert not any(bridge.cut for bridge in site.bridges.values())


def test_another_services_connection_is_left_alone(site):
    site.join()
    for what in (Happened.CREATED, Happened.ESTABLISHED):
        site.near.news.append(Event(what, 8, FIRST._replace(destination="10.200.0.2")))
    site.wait(1)
    assert not site.near.opening


def test_a_ceiling_rises_at_once_and_falls_after_a_second():
    ceilings, seen = Ceilings(), []
    for now, share in ((0, 1000), (1, 5000), (2, 2000), (2.9, 2000), (3.1, 2000)):
        ceilings.tick(now)
        ceilings.follow({1: share})
        seen.append(ceilings.kbit(1))
    assert seen == pytest.approx([1017, 5057, 5057, 5057, 2027])


def tc_lines(site, direction, *kbits):
    rules, tc = parse(json.dumps(document(site)).encode()), RecordingTc()
    shares = list(map(Share, rules.services, kbits))
    Shaper(rules.links[0], direction, None, tc).follow(rules.links[0], shares, {0})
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
