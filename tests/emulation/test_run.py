import json
from pathlib import Path
from xml.etree import ElementTree

import pytest

from tests.helpers import EXAMPLES, SPLIT, by, command, measured, topology

pytestmark = pytest.mark.emulation


@pytest.mark.parametrize("name", ["farm", "meters", "shop", "buoy"])
def test_an_example_passes(name):
    result = measured(EXAMPLES / f"{name}.py", "--out", "out")
    assert result == json.loads(Path("out/result.json").read_text())
    assert command("judge", "out", "--json").stdout == json.dumps(result) + "\n"
    assert Path("out/report.html").exists()
    services = by(result["services"], "service", "direction")
    assert len(result["shares"]) == len(services) * len(result["links"]) / 2
    for share in result["shares"]:
        service = services[share["service"], share["direction"]]
        allowed = {"udp": 0.02, "tcp": 0.03}[service["protocol"]] * service["demand_mbit"]
        assert share["measured_mbit"] == pytest.approx(share["predicted_mbit"], abs=allowed)
    assert result["cost"]["measured"] == pytest.approx(result["plan"]["cost"], rel=0.02)
    assert all(row["agrees"] and row["received_bytes"] for row in result["receivers"])


def test_a_derated_link_fails_alone_and_charges_its_framing():
    path = topology(
        'self.addUplink("slow", bw=10, derate=0.4, framing=58); self.addUplink("sound", bw=20)',
        'self.addService("victim", up=6, flows=3, packet=400, links="slow")',
        'self.addService("neighbour", up=10, flows=4, links="sound")',
        'self.addService("files", down=5, flows=2, protocol="tcp", links="sound")',
    )
    result = measured(path, "--duration", 4, "--junit", "junit.xml", code=1)
    rates = {name: row["measured_mbit"] for name, row in by(result["services"], "service").items()}
    assert rates == pytest.approx({"victim": 4 * 400 / 500, "neighbour": 10, "files": 5}, rel=0.02)
    assert '"slow" up is slower than it declares' in result["findings"][0]
    failed = [c.get("name") for c in ElementTree.parse("junit.xml").iter("testcase") if len(c)]
    assert failed == ["victim up on slow", "victim up", "victim up", "links", "limits", "verdict"]


def test_pps_and_buffer_are_enforced_on_a_policy_that_ignores_them():
    path = topology(
        'self.addUplink("counted", bw=10, pps=200); self.addUplink("queued", bw=2, buffer="50kB")',
        'self.addService("a", up=4, flows=1, packet=1000, links="counted")',
        'self.addService("b", down=4, flows=1, packet=958, links="queued")',
    )
    result = measured(path, "--policy", "ecmp", "--duration", 4, code=1)
    assert [row["check"] for row in result["checks"] if row["verdict"] != "pass"] == ["limits"]
    assert [s["measured_mbit"] for s in result["services"]] == pytest.approx([1.6, 1.916], rel=0.02)
    assert by(result["links"], "link")["queued"]["rtt_ms"] == pytest.approx(200, rel=0.1)


def test_delay_jitter_and_loss_are_applied():
    path = topology(
        'self.addUplink("lossy", bw=10, loss=10, delay="10ms")',
        'self.addUplink("uneven", bw=10, delay="50ms", jitter="20ms")',
        'self.addService("a", up=4, down=4, packet=200, links="lossy")',
    )
    result = measured(path, "--duration", 4)
    assert [s["measured_mbit"] for s in result["services"]] == pytest.approx([3.6, 3.6], rel=0.02)
    assert not result["events"]
    assert result["services"][0]["dropped"]["loss"] == pytest.approx(750, rel=0.2)
    # On idle links: 5,000 packets a second make a slow machine's switch add a wait of its own.
    typed = "".join(f"client ping -q -c 40 -i 0.05 10.201.0.{link}\n" for link in (1, 2))
    _, lossy, uneven = command("shell", path, input=typed).stderr.split("mdev = ")
    assert float(lossy.split("/")[0]) == pytest.approx(20, abs=2)
    least, mean, most = map(float, uneven.split("/")[:3])
    assert least > 58
    assert mean == pytest.approx(103, abs=12)
    assert most - least > 25


@pytest.mark.light
def test_awkward_names_work():
    link, service = "Wi-Fi «étage» $(touch x); " + "long" * 30, 'it\'s <a> "[b]" & `c`'
    path = topology(
        f"self.addUplink({link!r}, bw=5); self.addLink(self.addHost('pompe à eau'), self.gateway)",
        f"self.addService({service!r}, up='20kbit', flows=1, packet=16, host='pompe à eau')",
        name="mon site.py",
    )
    done = command("run", path, "--duration", 2, "--junit", "j.xml")
    assert done.returncode == 0, done.stdout + done.stderr
    assert link in done.stdout
    assert done.stdout.splitlines()[-1].startswith("PASS")
    assert ElementTree.parse("j.xml").find(".//testcase").get("name") == f"{service} up on {link}"
    assert not Path("x").exists()


@pytest.mark.light
def test_a_hash_alone_does_not_split_udp():
    result = measured(
        topology(SPLIT), "--steering", "hash", "--datapath", "userspace", "--duration", 2, code=1
    )
    assert sorted(share["measured_mbit"] for share in result["shares"])[0] == 0
    assert "a hash cannot deliver a split" in result["findings"][0]


def test_a_load_beyond_the_machine_is_inconclusive():
    path = topology(
        'self.addUplink("a", bw="10Gbit"); self.addService("s", up=2000, flows=2, packet=64)'
    )
    result = measured(path, "--duration", 1.5, code=4)
    assert result["verdict"] == "inconclusive"
    assert any("could not offer the load" in finding for finding in result["findings"])


def test_shedding_keeps_the_high_priority():
    path = topology(
        'self.addUplink("a", bw=5.25)',
        'self.addService("bulk", up=4, flows=4)',
        'self.addService("sync", down=8, flows=4, protocol="tcp")',
        'self.addService("alarm", up=3, flows=3, priority=1)',
    )
    result = measured(path, "--shed", "--duration", 4)
    rates = {name: row["measured_mbit"] for name, row in by(result["services"], "service").items()}
    assert rates["alarm"] == pytest.approx(3, rel=0.02)
    assert (rates["bulk"], rates["sync"]) == pytest.approx((1, 4), abs=0.1)
    # Three flows are shed for 3 s, and the switch's count lags by up to 2 s.
    assert 1 <= result["services"][0]["dropped"]["shed"] / (3e6 / 9600) <= 4


def test_compare_measures_every_policy():
    done = command("compare", topology(SPLIT), "--duration", 2, "--out", "out", "--json")
    assert done.returncode == 0, done.stderr
    costs = {name: r["cost"]["measured"] for name, r in json.loads(done.stdout)["policies"].items()}
    assert costs == pytest.approx({"sia": 16, "ecmp": 21, "weighted": 26, "cheapest": 16}, rel=0.03)
    assert Path("out/comparison.csv").exists()


@pytest.mark.light
def test_repeats_give_intervals():
    repeats = measured(topology(SPLIT), "--duration", 2, "--repeat", 2)["repeats"]
    assert len(repeats["runs"]) == 2
    assert repeats["shares"][0]["low"] < repeats["shares"][0]["mean"] == pytest.approx(4, rel=0.03)
