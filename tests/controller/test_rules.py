import json
import socket
import struct
from types import SimpleNamespace

import pytest

from sia_testbed import load, solve
from sia_testbed.planning.live.live_planner import LivePlanner
from sia_testbed.planning.planner import Planner
from sia_testbed.planning.rules.rule_plan import rule_plan
from sia_testbed.solver.solution import Options
from sia_testbed_controller.openflow.flow_table import FlowTable
from sia_testbed_controller.packets import Key
from sia_testbed_controller.rules import parse
from tests.helpers import ROOT, SPLIT, gateway

STORED = ROOT / "tests/data/format1-f97965f"


def rules(found):
    return parse(json.dumps(rule_plan(found, solve(found))).encode())


@pytest.mark.parametrize("name", ["rules.json", "rules-adapt.json"])
def test_a_stored_rule_plan_keeps_its_framing_and_shares(name):
    stored = parse((STORED / name).read_bytes())
    assert [link.framing for link in stored.links] == [8, 28]
    assert stored.services[0].demands["up"].shares == {1: 1, 2: 2}


def test_framing_is_written_once_and_also_read_from_under_measure():
    found = load(STORED / "topology.py")
    written = json.dumps(rule_plan(found, solve(found, solver="highs"), declared=found))
    assert written.count('"framing"') == len(found.uplinks)
    stored = json.loads((STORED / "rules-adapt.json").read_text())
    for link in stored["links"]:
        del link["framing"]
    assert parse(json.dumps(stored).encode()).links == parse(written.encode()).links


def test_flows_outlive_a_change_that_reorders_the_links_by_size():
    found = gateway(SPLIT, 'self.at(2, "wifi", bw=50)')
    before, after = rules(found), rules(found.after(found.changes))
    assert before.services[0].ports != after.services[0].ports
    assert before.layout == after.layout


class SilentBridge:
    def __init__(self, direction):
        self.direction = direction

    def set_flow(self, *rule, **options):
        pass


def test_an_answer_that_is_reported_before_its_syn_joins_the_syns_direction():
    found = gateway(
        'self.addUplink("a", bw=9)', 'self.addService("s", up=1, down=1, protocol="tcp")'
    )
    bridges = {end: SilentBridge(end) for end in ("up", "down")}
    table = FlowTable(rules(found), bridges, {1})
    addresses = socket.inet_aton("10.0.0.1") + socket.inet_aton("10.200.0.1")
    ip = struct.pack("!B8xB2x", 0x45, socket.IPPROTO_TCP) + addresses
    syn_ack = bytes(12) + b"\x08\x00" + ip + struct.pack("!HH9xB6x", 10_000, 40_000, 0x12)
    table.first_packet(bridges["up"], SimpleNamespace(cookie=0), syn_ack, 0)
    assert {each.direction: len(each.flows) for each in table.placements} == {"up": 0, "down": 1}


def test_a_stop_that_is_over_before_its_plan_still_frees_its_flows_places():
    found = gateway(
        SPLIT, 'self.at(1, "video", state="stop")', 'self.at(1.1, "video", state="start")'
    )
    live = LivePlanner(found, Planner(Options("highs")), solve(found), "flows")
    bridge, removed = SilentBridge("up"), []
    bridge.remove_flow = lambda key, fragments: removed.append(key)
    table = FlowTable(rules(found), {"up": bridge}, {1, 2})
    flow = table.placements[0].add(Key(17, "10.0.0.1", "10.200.0.1", 1, 2), 0)
    flow.rules = {("up", False)}
    assert live.learn(found.changes)
    table.follow(parse(json.dumps(live.orders().document).encode()))
    assert (table.placements[0].flows, removed) == ({}, [flow.key])


def test_a_flow_that_starts_ahead_of_its_plan_is_not_forgotten():
    found = gateway(SPLIT, 'self.at(2, "video", state="start")')
    stopped = rules(found)
    table = FlowTable(stopped, {}, {1, 2})
    table.placements[0].add(Key(17, "10.0.0.1", "10.200.0.1", 1, 2), 0)
    table.follow(stopped)
    assert len(table.placements[0].flows) == 1
    table.follow(rules(found.after(found.changes)))
    table.follow(stopped)
    assert not table.placements[0].flows
