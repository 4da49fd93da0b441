import json

from sia_testbed import solve
from sia_testbed.planning.rules import rule_plan
from sia_testbed_controller.rules import parse
from tests.helpers import SPLIT, gateway


def rules(found):
    return parse(json.dumps(rule_plan(found, solve(found))).encode())


def test_flows_outlive_a_change_that_reorders_the_links_by_size():
    found = gateway(SPLIT, 'self.at(2, "wifi", bw=50)')
    before, after = rules(found), rules(found.after(found.changes))
    assert before.services[0].ports != after.services[0].ports
    assert before.layout == after.layout
