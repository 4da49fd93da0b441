"""The path manager, with a kernel on paper."""

import json
from collections import deque

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sia_testbed_controller.multipath.host import Event, Happened
from sia_testbed_controller.multipath.paths import Paths
from sia_testbed_controller.openflow.flow_table import FlowTable
from sia_testbed_controller.rules import parse
from tests.controller.test_multipath import FIRST, SITE, document

ALL = (1, 2, 3)


class PaperHost:
    def __init__(self):
        self.news, self.opening, self.closed = deque(), [], []
        self.backups, self.holds = set(), set()
        self.backups_at_each_closing = []

    def events(self):
        while self.news:
            yield self.news.popleft()

    def open(self, token, first, source, number):
        self.opening.append(number)

    def set_backup(self, subflow, *, backup):
        (self.backups.add if backup else self.backups.discard)(subflow)

    def holding(self, subflows):
        return [subflow for subflow in subflows if subflow in self.holds]

    def close(self, subflow):
        self.closed.append(subflow)
        self.backups_at_each_closing.append(set(self.backups))


class PaperBridge:
    def __init__(self):
        self.cut, self.sent = set(), []

    def cut_off(self, subflow):
        self.cut.add(subflow)

    def restore(self, subflow):
        self.cut.discard(subflow)

    def send(self, frame, port):
        self.sent.append((frame, port))


class Connected:
    """One connection, whose first subflow is on the DSL."""

    def __init__(self, plan):
        self.plan, self.now, self.usable = plan, 0.0, set(ALL)
        rules = parse(json.dumps(self.plan).encode())
        self.table, self.service = FlowTable(rules, {}, self.usable), rules.services[0]
        self.hosts = {end: PaperHost() for end in ("up", "down")}
        self.bridges = {end: PaperBridge() for end in ("up", "down")}
        self.near, self.far = self.hosts.values()
        self.paths = Paths(self.service, self.hosts, self.bridges, self.table)
        self.joined = {}  # each subflow's port
        self.follow({1: 75, 2: 25})
        self.table.placements[0].add(FIRST, 0)
        self.happen(Happened.CREATED, FIRST)
        assert not self.near.opening  # the kernel would refuse until it is established
        self.happen(Happened.ESTABLISHED, FIRST)

    def follow(self, shares, live=ALL):
        for direction in self.service.demands:
            self.plan["services"][0][direction]["shares"] = shares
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

    def join(self, then_wait=0.15):
        """The oldest handshake ends."""
        port = self.near.opening.pop(0)
        subflow = self.for_port(port)._replace(source_port=len(self.joined))
        self.joined[subflow] = port
        self.happen(Happened.SUBFLOW_OPENED, subflow)
        self.wait(then_wait)
        return subflow

    def for_port(self, port):
        return FIRST._replace(source=self.service.multipath.addresses[port])


@pytest.fixture
def site():
    return Connected(document())


def test_only_the_other_link_of_the_plan_gets_a_subflow(site):
    assert site.near.opening == [2]
    site.join()
    site.wait(60)
    assert not site.near.opening and not site.near.closed and not site.near.backups


def test_a_handshake_that_fails_is_tried_again_ever_more_rarely(site):
    for _ in range(100):
        site.wait(0.1)
    assert site.near.opening == [2] * 4  # after 1.1, 3.4 and 7.9 s


@pytest.mark.parametrize(("share", "seconds"), [(25, 0), (3, 0.307), (1, 0.74), (75, 0)])
def test_the_answer_to_a_handshake_waits_for_as_long_as_a_first_window_would(site, share, seconds):
    """Of 880 packets a second, 3% send ten in 0.379 s and 97% in 0.012; the link takes 0.06."""
    site.follow({1: 100 - share, 2: share})
    site.paths.answered(site.for_port(2), b"answer", site.now)
    if seconds:
        site.wait(seconds - 0.01)
        assert not site.bridges["down"].sent
        site.wait(0.02)
    site.wait(0)
    assert site.bridges["down"].sent == [(b"answer", 2)]


def test_a_suspect_link_loses_its_subflow_at_both_ends_though_it_keeps_a_share(site):
    on_lte = site.join()
    site.follow({1: 75, 2: 25}, live=(1, 3))
    assert site.near.closed == site.far.closed == [on_lte]
    assert all(bridge.cut == {on_lte} for bridge in site.bridges.values())


def test_a_link_that_works_and_leaves_the_plan_has_its_subflow_retired_and_not_closed(site):
    on_lte = site.join()
    site.follow({1: 100})
    site.wait(60)
    assert site.near.backups == site.far.backups == {on_lte}
    site.follow({1: 100}, live=(1, 3))  # nor does its death matter then
    assert not site.near.closed and not site.bridges["up"].cut


@pytest.mark.parametrize(("live", "seconds"), [(ALL, 1), ((1, 3), 0)])
def test_a_retired_subflow_that_cannot_deliver_is_closed_where_it_holds_data(site, live, seconds):
    site.far.holds.add(on_lte := site.join())
    site.follow({1: 100})
    site.wait(0.5)
    assert not site.far.closed
    site.follow({1: 100}, live=live)
    site.wait(seconds)
    assert (site.near.closed, site.far.closed) == ([], [on_lte])
    assert site.bridges["down"].cut == {on_lte}


def test_the_last_subflow_waits_until_its_successor_can_send(site):
    on_lte = site.join()
    site.follow({3: 84}, live=(3,))
    assert site.bridges["up"].cut == {on_lte}  # the first is moved, as any flow is
    site.join(then_wait=0.05)
    assert not site.near.closed
    site.wait(0.06)
    assert set(site.near.closed) == {FIRST, on_lte}


def test_a_thin_share_gets_nothing_of_what_is_sent_again(site):
    site.follow({1: 75, 2: 2})
    thin = site.join()
    site.follow({2: 2, 3: 84}, live=(2, 3))
    assert not site.near.closed
    site.join()
    assert site.near.backups_at_each_closing == [{thin}]
    assert site.near.opening == [2]


@pytest.mark.parametrize(("demand", "sheltered"), [("up=10", {FIRST}), ("up=10, down=1", set())])
def test_only_the_last_of_several_closings_has_data_sent_again(demand, sheltered):
    site = Connected(document(SITE.replace("up=10", demand)))
    site.join()
    site.follow({1: 50, 2: 50})
    site.join()
    site.follow({1: 50}, live=(1, 3))
    assert site.near.backups_at_each_closing == [sheltered, set()]
    assert site.far.backups_at_each_closing == [set(), set()]


def test_a_service_that_is_shed_cannot_turn_to_its_backups(site):
    on_lte = site.join()
    site.follow({1: 100})
    site.follow({})
    assert site.bridges["up"].cut == {on_lte}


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
    assert (opened, site.near.closed, site.near.backups) == ([34, 45], [], set())


def test_a_share_that_falls_far_gets_a_new_subflow_after_a_rest(site):
    on_lte = site.join()
    site.follow({1: 75, 2: 6})  # which is not thin
    assert not site.near.backups
    site.follow({1: 75, 2: 4})
    site.wait(0.9)
    assert (site.near.backups, site.near.opening) == ({on_lte}, [])
    site.wait(0.2)
    assert site.near.opening == [2]


@pytest.mark.parametrize(("kbit", "closed"), [(1500, [FIRST]), (2500, [])])
def test_a_link_that_chokes_has_what_waits_for_it_sent_again(site, kbit, closed):
    site.join()
    site.plan["links"][0]["room"]["up"] = kbit
    site.follow({1: 14, 2: 55})
    assert site.near.closed == closed


def test_a_connection_that_has_ended_takes_no_place_from_the_next(site):
    site.happen(Happened.CLOSED)
    site.follow({1: 51, 2: 49})
    assert site.table.placements[0].add(FIRST._replace(source_port=1), site.now).port == 1


def test_retired_subflows_do_not_pile_up(site):
    for _ in range(20):
        site.join()
        site.follow({1: 75})
        site.follow({1: 75, 2: 25})
    assert len(site.near.backups - set(site.near.closed)) == 12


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


def test_after_any_history_the_links_of_the_plan_and_no_others_have_subflows_in_use():
    plan = document()
    shares = st.dictionaries(st.sampled_from(ALL), st.sampled_from((1, 5, 20, 33)))
    steps = st.tuples(shares, st.sets(st.sampled_from(ALL)), st.booleans())

    @given(st.lists(steps, max_size=8), shares.filter(bool))
    def check(history, last):
        site = Connected(plan)
        for planned, live, handshakes_end in history:
            site.follow(planned, live)
            while handshakes_end and site.near.opening:
                site.join()
            site.near.opening.clear()
            site.wait(0.3)
        site.follow(last)
        for _ in range(3):
            site.wait(40)
            while site.near.opening:
                site.join()
        ports = site.joined | {FIRST: site.table.port_of(FIRST)}
        in_use = ports.keys() - site.near.backups - set(site.near.closed)
        assert {ports[subflow] for subflow in in_use} == last.keys()
        assert not in_use & site.bridges["up"].cut

    check()
