import random
from collections import Counter
from dataclasses import replace

from hypothesis import given
from hypothesis import strategies as st

from sia_testbed_controller.openflow.bridge import group_weights
from sia_testbed_controller.openflow.policing import Connections, limit_now
from sia_testbed_controller.packets import UDP, Key
from sia_testbed_controller.placement.placement import Placement
from sia_testbed_controller.rules import Demand, Limit, Service

SHARES = st.dictionaries(st.integers(1, 3), st.integers(1, 9), min_size=1)


def service(shares, flows=None, by_rate=False):
    demand = Demand(flows or sum(shares.values()), 1000, shares)
    return Service(1, "s", "10.200.0.1", by_rate, (3, 2, 1), {"up": demand}, {})


def filled(planned, count):
    placement = Placement(planned, "up", {1, 2, 3})
    for n in range(count):
        placement.add(Key(UDP, "10.0.0.1", "10.200.0.1", n, 1), 0)
    return placement


def counts(placement):
    return Counter(flow.port for flow in placement.flows.values())


@given(SHARES)
def test_flows_fill_the_shares_exactly(shares):
    assert counts(filled(service(shares), sum(shares.values()))) == shares


def test_more_flows_than_planned_keep_the_proportions():
    assert counts(filled(service({1: 6, 2: 3, 3: 1}), 100)) == {1: 60, 2: 30, 3: 10}


@given(SHARES, SHARES)
def test_a_new_plan_moves_the_fewest_flows(old, new):
    total = max(sum(old.values()), sum(new.values()))
    placement = filled(service(old, total), total)
    before = counts(placement)
    placement.service = service(new, total)
    moved = placement.settle(1)
    wanted = +Counter({**new, None: total - sum(new.values())})
    assert counts(placement) == wanted
    assert len(moved) == (before - wanted).total()


def test_a_service_that_starts_before_its_plan_is_carried_meanwhile():
    stopped = replace(service({1: 1}), demands={"up": Demand(0, 1000, {})})
    assert counts(filled(stopped, 2)) == {3: 2}


def test_a_dead_links_flows_and_allowance_go_to_the_fallback_and_back():
    planned = replace(service({1: 4, 2: 2}), limits={"up": Limit(600, {1: 400, 2: 200, 3: 1}, 0.1)})
    placement = filled(planned, 6)
    placement.usable.remove(1)
    assert len(placement.settle(1)) == 4
    assert (
        counts(placement),
        limit_now(planned, planned.limits["up"], placement.usable, 0).ports[3],
    ) == ({2: 2, 3: 4}, 401)
    placement.usable.add(1)
    placement.settle(2)
    assert counts(placement) == {1: 4, 2: 2}


@given(st.integers(0, 10**6), st.integers(20, 60))
def test_unequal_flows_are_balanced_and_then_left_alone(seed, count):
    placement = filled(service({1: 5, 2: 3, 3: 2}, by_rate=True), count)
    draw = random.Random(seed)
    weights = {flow: draw.uniform(1, 10) for flow in placement.flows.values()}
    moves = []
    for poll in range(1, 25):
        for flow, weight in weights.items():
            flow.rules = {("up", False)}
            flow.count(poll / 4, int(125_000 * weight / sum(weights.values()) * poll / 4))
        moves.append(len(placement.settle(poll / 4)))
    for port, part in ((1, 0.5), (2, 0.3), (3, 0.2)):
        load = sum(weight for flow, weight in weights.items() if flow.port == port)
        assert abs(load / sum(weights.values()) - part) < 0.03
    assert sum(moves[:12]) <= count / 3
    assert not any(moves[12:])


def test_many_new_flows_that_will_last_are_counted_from_their_start():
    placement = filled(service({1: 1, 2: 1}, by_rate=True), 40)
    old = list(placement.flows.values())
    for poll in range(1, 9):
        for flow in old:
            flow.rules = {("up", False)}
            flow.count(poll / 4, 800 * poll)
        placement.settle(poll / 4)
    for flow in [flow for flow in old if flow.port == 1][:16]:
        flow.port = 2
    for n in range(32):
        placement.add(Key(UDP, "10.0.0.2", "10.200.0.1", n, 1), 2.1)
    assert counts(placement) == {1: 36, 2: 36}


@given(st.dictionaries(st.integers(1, 32), st.integers(1, 1000), min_size=1, max_size=5))
def test_group_weights_stay_in_the_range_that_the_switch_keeps_proportional(shares):
    weights = group_weights(shares)
    assert min(weights.values()) >= 1
    assert sum(weights.values()) <= 256
    for port, n in shares.items():
        assert abs(weights[port] / sum(weights.values()) - n / sum(shares.values())) < 0.025


@given(SHARES, st.integers(0, 10**6), st.sampled_from([0.25, 5, 300]))
def test_short_flows_of_any_sizes_and_pace_follow_the_shares(shares, seed, per_second):
    placement = Placement(service(shares, by_rate=True), "up", {1, 2, 3})
    draw, carried = random.Random(seed), Counter()
    for n in range(int(3 * per_second) + 600):
        flow = placement.add(Key(UDP, "10.0.0.1", "10.200.0.1", n, 1), n / per_second)
        placement.ledger.note(flow, size := draw.choice([60, 100, 1400]))
        carried[flow.port] += size * (n >= 3 * per_second)  # after the warm-up
        if n % max(per_second // 4, 1) == 0:
            assert not placement.settle(n / per_second)
    for port, flows in shares.items():
        assert abs(carried[port] / carried.total() - flows / sum(shares.values())) < 0.02


def test_only_a_stream_of_connections_gets_room_for_its_handshakes():
    at_once, stream = Connections(), Connections()
    for n in range(100):
        at_once.opened(n / 10_000)
        stream.opened(n / 50)
    assert at_once.allowed == 0
    assert 50 <= stream.allowed <= 64


@given(SHARES, st.data())
def test_the_last_packets_from_before_a_stop_take_no_new_flows_place(shares, data):
    """Some of the new flows begin before the news of the stop, and so are forgotten too."""
    flows = sum(shares.values())
    placement = filled(service(shares), flows)
    old = list(placement.flows)
    new = [Key(UDP, "10.0.0.1", "10.200.0.1", n, 2) for n in range(flows)]
    for key in new[: data.draw(st.integers(0, flows))]:
        placement.add(key, 1)
    placement.forget()
    assert all(map(placement.knows, old))
    for key in data.draw(st.permutations(old + new)):
        placement.add(key, 2)
    assert Counter(placement.flows[key].port for key in new) == shares
    assert {placement.flows[key].port for key in old} <= shares.keys()
    assert placement.settle(3) == []
