"""What the line of a change says."""

import pytest

from sia_testbed.report import changes, tables, words
from tests.verdict.site import Site
from tests.verdict.sites import OUTAGE, SMALL

ONE_LINK = """
self.addUplink("dsl", bw=1.1, cost=1, delay="10ms")
self.addService("cams", up=1, flows=4)
"""


def told(result):
    return [moment.outcome for moment in changes.moments(result)]


@pytest.fixture(scope="module")
def outage():
    return Site(OUTAGE).judged().to_dict()


@pytest.mark.parametrize(
    ("facts", "line"),
    [
        ({"recovery_seconds": 1.2345, "moved_flows": 1}, "traffic back after 1.23 s; 1 flow move"),
        ({"broken_connections": 2}, "traffic not seen to return; 2 connections broke"),
    ],
)
def test_a_recovery(outage, facts, line):
    before, phase, _ = outage["phases"]
    assert changes.aftermath(phase | {"recovery_seconds": None} | facts, before) == line
    assert changes.aftermath(before, None) == "before the traffic started"


def test_flows_that_are_shed_did_not_move_and_are_not_shed_anew():
    script = 'self.at(2, "dsl", up=0.55); self.at(5, "dsl", delay="30ms")'
    result = Site(ONE_LINK + script, duration=7).judged().to_dict()
    result["phases"][1]["moved_flows"] = 2  # as the controller counts them
    assert told(result) == [
        "no outage for what is not shed; 0.5 Mbit/s shed (cams)",
        "no outage for what is not shed; 0.5 Mbit/s still shed (cams)",
    ]


def test_a_service_that_starts_is_not_back():
    result = Site(SMALL + 'self.at(2, "video", state="start")', duration=5).judged().to_dict()
    assert told(result) == ["no outage"]


@pytest.mark.parametrize(
    ("protocol", "line"),
    [("udp", "no link for cams up; no outage"), ("tcp", "traffic has no link")],
)
def test_a_link_that_is_dead_one_way_still_carries_udp_the_other(protocol, line):
    script = f"""
self.addService("late", down=0.5, flows=1, protocol="{protocol}")
self.at(2, "dsl", state="blackhole", direction="up")
"""
    result = Site(ONE_LINK + script, duration=4, notice=9).judged().to_dict()
    result["phases"][1]["recovery_seconds"] = 0
    assert told(result)[0].startswith(line)


def test_a_time_without_any_link_is_told_as_that():
    script = 'self.at(2, "dsl", state="down"); self.at(4, "dsl", state="up")'
    result = Site(ONE_LINK + script, duration=8).judged().to_dict()
    first, dead, _ = result["phases"]
    # As when the plan that sheds all comes into force with the link's return.
    result["whole_run"]["services"][0] |= {"shed_percent": 3, "unshed_loss_percent": 27}
    _, no_link, shed, *_ = words.delivery_lines(result)
    assert no_link == "There was no link for 2 s (cams)."
    assert shed.endswith("(cams), for want of a link.")
    all_shed = {
        "shares": [],
        "shed": [{"service": "cams", "direction": "up", "flows": 4, "mbit": 1}],
    }
    for plan in (first["plan"], first["plan"] | all_shed):
        dead["plan"] = plan
        notes = tables.phase_table(result, dead).notes
        assert notes[0].startswith("No plan can carry anything without a link.")
        assert not any(note.startswith("Plan:") for note in notes)
        assert told(result)[0] == "traffic has no link"
