"""The exported files, applied only in namespaces of our own."""

import json
import subprocess
from pathlib import Path

import pytest

from sia_testbed.boundary import needs
from tests.export.test_files import SITE
from tests.helpers import EXAMPLES, ROOT, SPLIT, command, measured, program, rates, topology

pytestmark = pytest.mark.emulation
BOX = """
set -e
export SIA_STATE=$PWD/state PATH=$PATH:/usr/sbin
mount -t tmpfs tmpfs /run
ip netns add lan
n=0
for net in 192.0.2 198.51.100 203.0.113; do
    n=$((n + 1))
    ip link add wan$n type veth peer name far$n; ip link set far$n up; ip link set wan$n up
    ip address add $net.2/30 dev wan$n
    ip neighbour add $net.1 lladdr 02:00:00:00:00:01 dev wan$n
done
ip link add lan type veth peer name own netns lan; ip link set lan up; ip -n lan link set own up
ip address add 192.0.2.129/25 dev lan
ip -n lan address add 192.0.2.130/25 dev own; ip -n lan route add default via 192.0.2.129
echo 0 > /proc/sys/net/ipv4/ip_forward
nft -f - <<RULES
table ip theirs { chain out { type filter hook postrouting priority 200
    udp dport 5005 ip saddr 192.0.2.2 oifname wan1 counter
    udp dport 5005 ip saddr 198.51.100.2 oifname wan2 counter
    udp dport 53 ip saddr 192.0.2.2 oifname wan1 counter
}; }
RULES
state() { nft -s list ruleset; ip -4 rule; ip -4 route show table all; sysctl net.ipv4.ip_forward; }
state > before
sh out/gateway.sh apply; state > once
sh out/gateway.sh apply; state > twice
ip netns exec lan bash -c 'for to in 203.0.113.99/{5005,53}; do
    for n in {1..12}; do echo > /dev/udp/$to; done
done'
nft list table ip theirs | grep -o 'packets [0-9]*' > counted
sh out/gateway.sh remove; sh out/gateway.sh remove; state > after
"""


@pytest.mark.light
def test_the_export_splits_by_match_applies_twice_and_leaves_nothing():
    assert command("export", topology(SITE), "--format", "nftables", "--out", "out").returncode == 0
    words = ["timeout", "-s", "KILL", "30", *needs.unshare(), "bash", "-c", BOX]
    done = subprocess.run(words, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    before, once, twice, after = (Path(n).read_text() for n in ("before", "once", "twice", "after"))
    assert before == after != once == twice
    assert Path("counted").read_text().split()[1::2] == ["8", "4", "12"]
    assert not Path("state").exists()
    assert not list(Path().rglob("x"))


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
    path = topology(
        'self.addUplink("a", bw=5.3); self.addService("bulk", up=4, flows=4)',
        f'self.addService("own", up=2.88, flows=3, priority=1, server={program("sink", 9)},',
        f"    command={program('datagrams', 300, 1200, 3)})",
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
