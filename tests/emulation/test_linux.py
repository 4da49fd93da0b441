"""`--gateway linux`. tests/router/ has the exported files on a site of their own."""

import json
import sys
from pathlib import Path

import pytest

from tests.helpers import EXAMPLES, ROOT, SPLIT, command, measured, program, rates, topology

pytestmark = pytest.mark.emulation
# It reads its answers, since a packet that finds its socket full is not delivered.
ASKING = """
import os, select, socket, time

flows, start = [socket.socket(type=socket.SOCK_DGRAM) for _ in range(3)], time.monotonic()
for n in range(300 * 60):
    time.sleep(max(start + n / 300 - time.monotonic(), 0))
    flows[n % 3].sendto(bytes(1200), (os.environ["SIA_SERVER"], 9000))
    for answered in select.select(flows, [], [], 0)[0]:
        answered.recv(99)
"""


def test_an_example_passes_through_the_linux_gateway():
    result = measured(EXAMPLES / "shop.py", "--gateway", "linux", "--tolerance", 2)
    assert (result["settings"]["gateway"], result["plan"]["splits"]) == ("linux", 1)
    assert all(row["agrees"] and row["received_bytes"] for row in result["receivers"])


@pytest.mark.light
def test_the_watcher_switches_plans_and_connections_come_back():
    path = topology(
        SPLIT,
        'self.addService("feed", down=2, flows=2); self.addService("files", down=2, flows=2, '
        'protocol="tcp")',
        'self.at(2, "wifi", state="down"); self.at(5, "wifi", state="up")',
        'self.at(9, "wifi", state="blackhole")',
    )
    phases = measured(path, "--gateway", "linux")["phases"]
    assert [phase["verdict"] for phase in phases] == ["pass"] * 4
    assert [phase["broken_connections"] for phase in phases] == [0, 8, 8, 8]
    assert all(phase["recovery_seconds"] is not None for phase in phases)


@pytest.mark.light
def test_a_carrier_that_returns_does_not_bring_back_a_link_that_is_silent():
    path = topology(
        SPLIT, 'self.at(1, "wifi", state="down"); self.at(3, "wifi", state="blackhole")'
    )
    events = measured(path, "--gateway", "linux", "--duration", "6")["events"]
    assert [event["state"] for event in events if event["event"] == "link"] == ["down"]


@pytest.mark.light
def test_the_linux_gateway_sheds_and_carries_a_program():
    Path("asking.py").write_text(ASKING)
    path = topology(
        'self.addUplink("a", bw=5.3); self.addService("bulk", up=4, flows=4)',
        f'self.addService("own", up=2.88, flows=3, priority=1, server={program("sink", 9)},',
        f"    command={[sys.executable, 'asking.py']})",
    )
    result = measured(path, "--gateway", "linux", "--shed", "--duration", 5)
    assert rates(result["services"]) == pytest.approx([2, 2.88], rel=0.02)
    assert "neither balances" in result["notes"][0]


@pytest.mark.light
def test_a_users_plan_and_policy_are_installed_and_compared():
    Path("p.csv").write_text("service,link,direction,flows\nvideo,wifi,up,1\nvideo,lte,up,5\n")
    policy = f"{ROOT}/docs/samples/policy.py:quickest"
    words = "--plan", "p.csv", "--policy", policy, "--duration", 1.6, "--json"
    policies = json.loads(command("compare", topology(SPLIT), *words).stdout)["policies"]
    assert list(policies) == ["sia", "ecmp", "weighted", "cheapest", "quickest", "plan"]
    assert rates(policies["plan"]["shares"]) == pytest.approx([1, 5], abs=0.15)
    assert policies["plan"]["plan"]["optimum_cost"] == 16
