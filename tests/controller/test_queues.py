"""The controller's own queues, and what it moves off a suspect link."""

import json
import re
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sia_testbed import solve
from sia_testbed.model import shaping
from sia_testbed.planning.rules.rule_plan import rule_plan
from sia_testbed_controller.links.probing import Probing
from sia_testbed_controller.openflow.flow_table import FlowTable
from sia_testbed_controller.placement.suspects import relieved
from sia_testbed_controller.queues.queue import Share
from sia_testbed_controller.queues.shaper import Shaper, guarantees, in_a_surge
from sia_testbed_controller.queues.shapers import Shapers
from sia_testbed_controller.rules import BadRules, Service, parse
from tests.helpers import gateway

TWO = 'self.addUplink("dish", bw=10); self.addUplink("lte", bw=3, cost=9{})'


def document(*bodies):
    found = replace(gateway(*bodies), queues="service")
    return rule_plan(found, solve(found))


def rules(*bodies):
    return parse(json.dumps(document(*bodies)).encode())


def share(kbit, priority, *, prompt=False):
    service = Service(1, "s", "10.200.0.1", False, (1,), {}, {}, priority=priority, prompt=prompt)
    return Share(service, kbit)


@given(st.lists(st.tuples(st.floats(1, 999), st.integers(0, 3)), min_size=1), st.floats(0, 5000))
def test_the_shaper_and_the_prediction_agree_on_what_each_service_is_sure_of(loads, kbit):
    sure = guarantees([share(*load) for load in loads], kbit)
    predicted = shaping.by_priority(*zip(*loads, strict=True), kbit)
    assert sum(sure) <= kbit + 1e-6
    assert [min(own, load) for own, (load, _) in zip(sure, loads, strict=True)] == pytest.approx(
        predicted, abs=1e-6
    )


def test_priority_decides_when_there_is_too_little():
    assert guarantees([share(600, 0), share(600, 2), share(200, 0)], 1000) == [300, 600, 100]


@pytest.mark.parametrize(
    ("kbit", "sure"), [(550, [100, 300, 150]), (1450, [100, 900, 450]), (80, [80, 0, 0])]
)
def test_a_surge_holds_back_and_lets_out_all_but_the_prompt_in_proportion(kbit, sure):
    shares = [share(100, 2, prompt=True), share(600, 1), share(300, 0)]
    assert in_a_surge(shares, kbit, usual_kbit=1000) == pytest.approx(sure)


def test_a_surge_leaves_an_overload_to_priority():
    assert in_a_surge([share(800, 1), share(800, 0)], 500, usual_kbit=1000) == [400, 100]


class RecordingTc:
    def __init__(self):
        self.lines = []

    def run(self, device, lines):
        self.lines += lines
        return 0, 0


def classes(link, service, kbit):
    """The rate and ceiling of each class, in kbit/s."""
    tc = RecordingTc()
    Shaper(link, "up", None, tc).follow(link, [Share(service, kbit)], {0})
    return rates(tc)


def rates(tc):
    found = re.findall(r"classid 1:(\w+) htb rate (\d+)bit .* ceil (\d+)bit", "\n".join(tc.lines))
    return {number: (int(rate) / 1000, int(ceiling) / 1000) for number, rate, ceiling in found}


def test_a_link_is_shaped_just_under_its_rate_and_lent_unless_it_has_a_quota():
    found = rules(TWO.format(', quota="900 GB/month"'), 'self.addService("s", up=1)')
    (dish, lte), service = found.links, found.services[0]
    assert classes(dish, service, 1000)["11"] == (1052, 9900)
    assert classes(lte, service, 1000)["11"] == (1052, 1052)
    assert classes(dish, service, 9990)["1"] == (10_000, 10_000)  # what fits the link still fits


def test_a_service_that_has_left_a_link_slows_down_with_it():
    found = rules(TWO.format(""), 'self.addService("s", up=1)')
    link, tc = found.links[0], RecordingTc()
    shaper = Shaper(link, "up", None, tc)
    shaper.follow(link, [Share(found.services[0], 1000)], {0})
    shaper.follow(link, [], {0})
    assert rates(tc)["11"] == (1052, 9900)
    shaper.follow(replace(link, room={**link.room, "up": 100}), [], {0})
    assert (rates(tc)["1"], rates(tc)["11"]) == ((99, 99), (87, 99))  # the probes take 12


@pytest.mark.parametrize(("planned", "floor"), [(1, 12), (2, 1.5)])
def test_a_service_without_room_keeps_a_floor_unless_the_plan_itself_leaves_it_none(planned, floor):
    plan = document(
        'self.addUplink("a", bw=0.6); self.addUplink("b", bw=1, cost=2)',
        'self.addService("calls", up=0.7, flows=2, priority=1)',
        'self.addService("meter", up=0.1, flows=1, links="a")',
    )
    plan["services"][0]["up"]["shares"] = {"1": planned, "2": 2 - planned}
    found, tc = parse(json.dumps(plan).encode()), RecordingTc()
    calls, meter = found.services
    shapers = Shapers(found, "up", Probing(found, print).ends["up"], tc)
    shapers.follow(found, {1: [Share(calls, 724.5), Share(meter, 103.5)], 2: []})
    assert rates(tc)["12"][0] == floor
    # Its share may have moved away, while its backlog and its other direction stay.
    shapers.follow(found, {1: [Share(calls, 724.5), Share(meter, 0)], 2: []})
    assert rates(tc)["12"][0] == floor


def test_a_link_with_a_pps_lends_only_what_that_has_room_for():
    found = rules('self.addUplink("a", bw=10, pps=250)', 'self.addService("s", up=0.96, flows=1)')
    assert classes(found.links[0], found.services[0], 1000)["11"] == (1052, 2427)


def test_a_stopped_service_has_a_queue_where_it_would_first_send():
    plan = document(TWO.format(""), 'self.addService("s", up=1)')
    plan["services"][0]["up"] |= {"flows": 0, "shares": {}}
    table = FlowTable(parse(json.dumps(plan).encode()), {}, {1, 2})
    assert table.loads("up") == {1: {1: 0}, 2: {}}


def test_a_devices_name_cannot_add_a_word_to_tc():
    plan = document(TWO.format(""), 'self.addService("s", up=1)')
    plan["links"][0]["queues"]["up"] = "eth0\nqdisc del dev lo root"
    with pytest.raises(BadRules, match="a device's name"):
        parse(json.dumps(plan).encode())


def shares(found):
    return [service.demands["up"].shares for service in relieved(found, {2}, {1}).services]


def test_only_what_fits_leaves_a_suspect_link_and_the_top_priority_first():
    found = rules(
        TWO.format(""),
        'self.addService("video", up=6, flows=6)',
        'self.addService("calls", up=1, flows=1, priority=1)',
    )
    assert shares(found) == [{1: 5, 2: 1}, {2: 1}]
    assert relieved(found, {1, 2}, set()) is found


@pytest.mark.parametrize(
    ("link", "service", "after"),
    [
        ("", "up=4, split=False", {1: 4}),
        ("", "up=2, split=False", {2: 4}),
        (", pps=110", "up=2", {1: 2, 2: 2}),
        ("", 'up=2, links="dish"', {1: 4}),
    ],
)
def test_what_leaves_a_suspect_link_keeps_to_every_limit(link, service, after):
    assert shares(rules(TWO.format(link), f'self.addService("s", flows=4, {service})')) == [after]
