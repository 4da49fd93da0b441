import time
from pathlib import Path

import pytest

import sia_testbed
from sia_testbed.verdict.plans.referee import Referee
from tests.helpers import EXAMPLES, ROOT, SPLIT, by, measured, topology

pytestmark = pytest.mark.emulation


def links_used(phase):
    return {share["link"] for share in phase["shares"] if share["measured_mbit"] > 0.05}


def test_the_ferry_fails_over_sheds_and_returns():
    result = measured(EXAMPLES / "ferry.py")
    phases = result["phases"]
    assert [links_used(p) for p in phases] == [{"harbour"}, {"lte"}, {"satellite"}, {"harbour"}]
    assert all(p["verdict"] == "pass" and p["recovery_seconds"] is not None for p in phases)
    assert [shed["service"] for shed in phases[2]["plan"]["shed"]] == ["passengers"]
    causes = [e["cause"] for e in result["events"] if e.get("state") == "down"]
    assert causes == ["carrier lost", "probes lost"]
    assert result["shares"] == phases[0]["shares"]


def test_capacity_and_service_changes_move_only_what_they_must():
    path = topology(
        SPLIT,
        'self.addService("late", down=2, flows=2, protocol="tcp")',
        'self.at(2, "wifi", up=3.3)',
        'self.at(4, "late", state="start"); self.at(4, "video", state="stop")',
    )
    phases = measured(path, "--duration", 6.5)["phases"]
    rates = [[s["measured_mbit"] for s in phase["shares"]] for phase in phases]
    for found, expected in zip(rates, ([4, 2, 0, 0], [3, 3, 0, 0], [0, 0, 2, 0]), strict=True):
        assert found == pytest.approx(expected, abs=0.1)
    assert [phase["moved_flows"] for phase in phases[:2]] == [0, 1]


@pytest.mark.light
def test_a_flapping_link_causes_no_storm():
    path = topology(
        SPLIT, 'for n in range(16): self.at(2 + n / 4, "wifi", state=["down", "up"][n % 2])'
    )
    result = measured(path, "--duration", 8)
    assert sum(phase["moved_flows"] for phase in result["phases"]) == 4
    assert (result["phases"][-1]["verdict"], links_used(result["phases"][-1])) == ("pass", {"lte"})


@pytest.mark.light
def test_the_traffic_waits_for_a_planner_that_is_slow_to_start_listening(monkeypatch):
    monkeypatch.setattr(Referee, "prepare", lambda *_: time.sleep(6))
    path = topology(SPLIT, 'self.at(1, "wifi", up=3.3)')
    result = sia_testbed.run(sia_testbed.load(path), duration=4)
    moves = [event["time"] for event in result.events if event.get("flows")]
    assert result.verdict != "fail"
    assert 1 < moves[0] < 3.3


def test_the_factory_runs_real_mqtt_and_http():
    result = measured(EXAMPLES / "factory.py", "--out", "out")
    services = by(result["services"], "service")
    assert services["mqtt"]["measured_mbit"] > 0.2
    assert services["firmware"]["measured_mbit"] == pytest.approx(8, rel=0.1)
    assert "New client connected" in Path("out/service1-server.log").read_text()
    assert "GET /firmware.bin" in Path("out/service2-server.log").read_text()


def test_unequal_flows_are_balanced_by_rate():
    result = measured(
        ROOT / "benchmarks" / "gateways.py", "--topo", "unequal", "--tolerance", 5, "--duration", 6
    )
    assert [share["measured_mbit"] for share in result["shares"]] == pytest.approx(
        [6, 4, 2], abs=0.6
    )


def test_a_greedy_program_cannot_starve_the_others():
    """The link has room to work off a queue at once. On a nearly full one, the queue of a burst or
    a stall drains for seconds, and all that time both services arrive faster than their rates."""
    path = topology(
        'self.addUplink("only", bw=10); self.addService("honest", up=4, flows=2)',
        'self.addService("greedy", up=2, flows=1, server=["iperf", "-su"],',
        '    command=["iperf", "-uc", "{server}", "-b", "20m", "-l", 1200, "-t", 10])',
    )
    result = measured(path, "--duration", 7, code=1)
    (finding,) = result["findings"]
    assert (
        finding.startswith('"greedy" up') and "more than the 2 Mbit/s that it declares" in finding
    )
    honest, greedy = result["services"]
    assert greedy["sent_mbit"] > 15
    assert (honest["measured_mbit"], greedy["measured_mbit"]) == pytest.approx((4, 2), rel=0.02)
