"""Links that lose packets, change unannounced, and follow traces."""

from pathlib import Path

import numpy as np
import pytest

from tests.helpers import EXAMPLES, by, command, measured, rates, topology

pytestmark = pytest.mark.emulation


def test_tcp_under_loss_is_judged_by_its_range_and_bbr_takes_no_notice():
    path = topology(
        'self.addUplink("lossy", bw=30, loss=2, delay="10ms")',
        'self.addService("cubic", up=20, flows=2, protocol="tcp")',
        'self.addService("bbr", down=8, flows=1, protocol="tcp", congestion="bbr")',
    )
    result = measured(path, code=1)
    (finding,) = result["findings"]
    assert '"cubic" up is starved' in finding and "random loss" in finding
    cubic, bbr = result["services"]
    low, high = cubic["predicted_range_mbit"]
    assert low < cubic["measured_mbit"] < high < 14
    assert bbr["measured_mbit"] > 7
    assert cubic["loss_percent"] == pytest.approx(2, abs=1)


def test_unannounced_changes_break_limits_and_nobody_is_told():
    path = topology(
        'for name in "abc": self.addUplink(name, bw=5)',
        'self.addService("clean", up=2, flows=2, packet=300, links="a", max_loss=1)',
        'self.addService("quick", up=1, flows=1, links="b", max_rtt="50ms")',
        'self.addService("bulk", up=4, flows=1, links="c")',
        'self.at(2, "a", loss=10); self.at(2, "b", delay="40ms"); self.at(2, "c", derate=0.5)',
    )
    result = measured(path, code=1)
    before, after = result["phases"]
    assert (before["verdict"], after["verdict"]) == ("pass", "fail")
    clean, quick, _ = after["services"]
    assert (clean["loss_percent"], quick["rtt_ms"]) == pytest.approx((10, 80), rel=0.25)
    causes = "slower than", "max_loss", "max_rtt", '"bulk" up is starved'
    for finding, words in zip(result["findings"], causes, strict=True):
        assert words in finding


def test_a_saturated_link_follows_its_trace_through_a_gap():
    Path("t.csv").write_text("s,Mbit/s\n0,4\n1,4\n2,0\n3,8\n4,0.5\n")
    path = topology(
        'self.addUplink("a", up=20, up_trace="t.csv", framing=28)',
        'self.addService("s", up=10, flows=1, min_rate=0)',
    )
    result = measured(path, "--duration", 6)
    each_second = np.reshape(result["series"]["links"][0]["wire_mbit"], (6, 5)).mean(axis=1)
    assert each_second[1:] == pytest.approx([4, 0, 8, 0.5, 4], abs=0.25)
    assert result["shares"][0]["predicted_mbit"] == pytest.approx(3.3 * 1200 / 1270, rel=0.04)
    assert result["plan"]["traces"][0]["mean_mbit"] == 3.3
    assert result["notes"][0] == '"t.csv", for "a" up: the run replayed all of it, 1.2 times over'


def test_an_adapting_gateway_leaves_a_weak_link_and_comes_back():
    path = topology(
        'self.addUplink("cheap", bw=10, delay="10ms"); self.addUplink("dear", bw=10, cost=3)',
        'self.addService("alarm", up=0.2, flows=1, packet=200, priority=1, max_loss=2)',
        'self.addService("video", up=8, flows=8)',
        'self.at(0.5, "cheap", derate=0.5); self.at(5, "cheap", derate=1)',
        'self.at(10, "cheap", loss=20)',
    )
    _, weak, _, lossy = measured(path, "--adapt")["phases"]
    assert rates(weak["shares"])[2:] == pytest.approx([4, 4], abs=0.1)
    assert weak["summary"]["cost"] <= weak["summary"]["best_cost"] * 1.1
    assert rates(lossy["shares"])[:2] == pytest.approx([0, 0.2], abs=0.01)
    assert rates(lossy["shares"])[2] > 4


def test_the_vehicle_delivers_nearly_the_best_when_it_adapts():
    assert command("init", "vehicle").returncode == 0
    summary = measured("topology.py", "--adapt", "--duration", 16)["summary"]
    assert summary["delivered_mbit"] >= 0.93 * summary["best_mbit"]


@pytest.mark.light
def test_the_pumps_keep_their_limits():
    result = measured(EXAMPLES / "pumps.py", "--duration", 4)
    assert by(result["services"], "service")["alarm"]["rtt_ms"] == pytest.approx(50, abs=8)
    quota = result["plan"]["quotas"][0]
    assert 0.7 < quota["planned_bytes"] / quota["quota_bytes"] <= 1


@pytest.mark.light
def test_a_flow_that_starts_again_on_its_old_port_still_fails_over():
    path = topology(
        'self.addUplink("a", bw=2); self.addUplink("b", bw=2, cost=2)',
        'self.addService("s", up=0.5, flows=1, server="iperf -s -u", '
        'command="iperf -u -c $SIA_SERVER -B 0.0.0.0:7000 -b 400k -l 1200 -t 99")',
        'self.at(0.5, "s", state="stop"); self.at(1.5, "s", state="start")',
        'self.at(3, "a", state="down")',
    )
    shares = by(measured(path)["phases"][-1]["shares"], "link")
    assert shares["b"]["measured_mbit"] > 0.35
