"""Other ways in: Ryu, a bridge made by hand, mn, the shell, no root, and an installed wheel."""

import json
import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from sia_testbed import processes
from sia_testbed.boundary import needs
from tests.helpers import ROOT, SPLIT, command, measured, topology

pytestmark = pytest.mark.emulation
LAN = """
    s1 = self.addSwitch("s1")
    self.addLink(s1, self.gateway)
    self.addLink(self.addHost("h1"), s1)
    self.addLink(self.addHost("h2", ip="192.168.7.2/24"), self.gateway)
"""
# A machine of its own, with a private /tmp, since mn cleans up by name after an error. The
# checkout and the test's folder may be under /tmp, and are carried over.
MACHINE = """
set -e
mount -t sysfs sysfs /sys
mount -t tmpfs tmpfs /mnt
for kept in "$ROOT" "$PWD"; do
    [[ $kept == /tmp/* ]] || continue
    mkdir -p "/mnt/${kept#/tmp/}"
    mount --rbind "$kept" "/mnt/${kept#/tmp/}"
done
mount --rbind /mnt /tmp
export HOME=/tmp OVS_RUNDIR=/tmp OVS_DBDIR=/tmp OVS_LOGDIR=/tmp OVS_SYSCONFDIR=/tmp
ip link set lo up
ovsdb-tool create /tmp/conf.db
ovsdb-server /tmp/conf.db --remote=punix:/tmp/db.sock --pidfile --detach -vconsole:off
ovs-vswitchd --pidfile --detach -vconsole:off
# Stock mn raises the sysctls that no namespace holds.
for shared in fs kernel; do mount -o bind,ro /proc/sys/$shared /proc/sys/$shared; done
"""


def on_a_machine(script):
    path = f"{Path(sys.executable).parent}:{processes.search_path()}"
    done = subprocess.run(
        ["timeout", "-s", "KILL", "90", *needs.unshare(), "bash", "-c", MACHINE + script],
        env={**os.environ, "ROOT": str(ROOT), "PATH": path},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    assert done.returncode == 0, done.stdout
    return done.stdout


def received(report):
    return float(re.findall(r"([\d.]+) Mbits/sec", report)[-1])


@pytest.mark.light
def test_real_ryu_steers_a_run():
    result = measured(
        topology(SPLIT, 'self.at(2, "wifi", state="blackhole")'),
        "--controller",
        "ryu",
        "--duration",
        4,
    )
    assert result["environment"]["controller"] == "ryu"
    assert result["phases"][1]["moved_flows"] == 4


@pytest.mark.parametrize("framework", ["os-ken", "ryu"])
@pytest.mark.light
def test_the_app_by_hand_on_a_bridge_of_ones_own(framework):
    assert command("solve", topology(SPLIT), "--rules", "rules.json").returncode == 0
    start = {
        "os-ken": "python -m sia_testbed_controller.launch rules.json",
        "ryu": f"SIA_RULES=rules.json '{needs.ryu_manager()}' --ofp-listen-host 127.0.0.1 "
        '"$ROOT/controller/app.py"',
    }[framework]
    output = on_a_machine(f"""
        {start} >controller.log 2>&1 &
        ovs-vsctl add-br br0 -- set Bridge br0 datapath_type=netdev fail_mode=secure
        for port in 1 2 3; do
            ip link add port$port type veth peer name end$port
            ip link set port$port up; ip link set end$port up
            ovs-vsctl add-port br0 port$port -- set Interface port$port ofport_request=$port
        done
        ip address add 10.0.0.1/8 dev end3
        ip neighbour add 10.200.0.1 lladdr 02:00:00:00:00:09 dev end3
        until grep -q ':19FD 00000000:0000 0A' /proc/net/tcp; do kill -0 $!; sleep 0.05; done
        ovs-vsctl set-controller br0 tcp:127.0.0.1:6653
        until grep -q installed controller.log; do sleep 0.05; done
        iperf -uc 10.200.0.1 -P 6 -b 100k -t 1 --no-udp-fin >/dev/null
        ovs-ofctl -O OpenFlow13 dump-groups br0
        ovs-ofctl -O OpenFlow13 dump-flows br0 | grep tp_src
        ip link set end1 down
        until grep -q moved controller.log; do sleep 0.05; done
        cat controller.log
    """)
    assert re.search(r"type=select,bucket=weight:4,.*output:1,bucket=weight:2,.*output:2", output)
    assert sorted(re.findall(r"tp_dst=5001 actions=output:(\d)", output)) == list("111122")
    assert '"flows": 4' in output


@pytest.mark.light
def test_a_switch_error_is_surfaced():
    command("solve", topology(SPLIT), "--rules", "rules.json")
    output = on_a_machine("""
        python -m sia_testbed_controller.launch rules.json >controller.log 2>&1 &
        ovs-vsctl add-br br0 -- set Bridge br0 datapath_type=netdev -- --id=@t create Flow_Table \
            flow_limit=1 overflow_policy=refuse -- set Bridge br0 flow_tables=2=@t
        ovs-vsctl set-controller br0 tcp:127.0.0.1:6653
        until grep refused controller.log; do sleep 0.05; done
    """)
    assert "TABLE_FULL" in output


def test_mn_gets_shaped_links_and_the_plan():
    topology(SPLIT, LAN)
    Path("typed").write_text(
        "pingall\nsh ovs-ofctl -O OpenFlow13 dump-groups gw\n"
        "cloud iperf -s >/dev/null &\nsh sleep 0.3\nh1 iperf -f m -c 10.200.0.1 -t 2 -w 32k\n"
    )
    output = on_a_machine("""
        mn --custom topology.py --topo site --test none --post typed
        echo "left: $(ovs-vsctl list-br) $(nft list tables) $(ip -o link | grep -cv ' lo:\\| ovs-')"
    """)
    assert "0% dropped (12/12 received)" in output
    assert "type=select,bucket=weight:4" in output
    assert 3.5 < received(output) < 5.5
    assert "left:   0" in output


@pytest.mark.light
def test_a_run_leaves_another_bridge_alone():
    topology(SPLIT)
    output = on_a_machine("""
        ovs-vsctl add-br gw -- set Bridge gw datapath_type=netdev
        ovs-ofctl add-flow gw priority=77,actions=drop
        sia-testbed run topology.py --duration 2
        ovs-ofctl dump-flows gw
    """)
    assert "PASS" in output
    assert "priority=77" in output


@pytest.mark.light
def test_the_shell_pings_and_carries_traffic_of_no_service():
    typed = "pingall\nlink gw internet down\nlink gw internet up\nsh sleep 1\nh2 ping -c 1 cloud\n"
    done = command("shell", topology(SPLIT, LAN), input=typed)
    assert done.returncode == 0
    assert "service video: from client to 10.200.0.1" in done.stdout
    assert "0% dropped (12/12 received)" in done.stderr
    assert "1 received" in done.stderr


@pytest.mark.light
def test_rules_pin_replies_and_expire():
    count = (
        "sh for b in gw internet; do ovs-ofctl -O OpenFlow13 dump-flows $b | grep tp_src "
        "| grep -o 'output:.' | sort | xargs echo rules; done\n"
    )
    typed = (
        f"client iperf -uc 10.200.0.1 -P 3 -b 100k -t 0.3 --no-udp-fin\n{count}sh sleep 8\n{count}"
    )
    lines = [
        x
        for x in command("shell", topology(SPLIT), input=typed).stdout.splitlines()
        if x.startswith("rules")
    ]
    assert lines == ["rules output:1 output:1 output:2"] * 2 + ["rules"] * 2


@pytest.mark.light
def test_no_root_is_needed():
    ordinary_user = ["unshare", "--user", "--map-user=1000", "--map-group=1000"]
    assert "without root" in command("doctor", prefix=ordinary_user).stdout
    assert measured(topology(SPLIT), "--duration", 2, prefix=ordinary_user)["verdict"] == "pass"


@pytest.mark.light
def test_without_namespaces_one_line_says_what_to_do():
    forbid = 'echo 1 > /proc/sys/user/max_user_namespaces; exec unshare --user --map-user=1000 "$@"'
    prefix = ["unshare", "--user", "--map-root-user", "sh", "-c", forbid, "sh"]
    done = command("run", topology(SPLIT), prefix=prefix)
    assert (done.returncode, done.stderr.count("\n")) == (4, 1)
    assert "run the command with sudo" in done.stderr


@pytest.mark.light
def test_doctor_finds_this_machine_ready():
    done = command("doctor", "--json")
    assert (done.returncode, json.loads(done.stdout)["ready"]) == (0, True)


def faking(tool, script):
    Path(tool).write_text(f"#!/bin/bash\n{script}\n")
    Path(tool).chmod(0o755)
    return {**os.environ, "PATH": f"{Path.cwd()}:{os.environ['PATH']}"}


@pytest.mark.light
def test_doctor_notices_an_engine_that_crashes_at_import():
    Path("highspy.py").write_text("import os; os.abort()")
    done = command("doctor", env={**os.environ, "PYTHONPATH": str(Path.cwd())})
    assert (done.returncode, done.stdout.splitlines()[-1]) == (4, "Not ready.")
    assert re.search(r"MISSING HiGHS +it cannot solve", done.stdout)


@pytest.mark.light
def test_doctor_notices_an_iperf_whose_reports_cannot_be_read():
    done = command("doctor", env=faking("iperf", f'exec {shutil.which("iperf")} "$@" >/dev/null'))
    assert done.returncode == 4
    assert "no report that could be read" in done.stdout


@pytest.mark.light
def test_run_names_what_the_kernel_lacks_as_doctor_does():
    lacking = faking("tc", "echo 'Error: Specified qdisc kind is unknown.' >&2; exit 2")
    said = command("run", topology(SPLIT), env=lacking).stderr.splitlines()[-1]
    assert "lacks the HTB shaper" in said
    assert said in command("doctor", env=lacking).stdout


@pytest.mark.light
def test_the_documented_pytest_example_passes():
    shutil.copy(ROOT / "docs" / "samples" / "test_gateway.py", ".")
    done = subprocess.run(
        [sys.executable, "-m", "pytest"], capture_output=True, text=True, timeout=90
    )
    assert "2 passed" in done.stdout, done.stdout


@pytest.mark.light
def test_the_wheel_runs_outside_the_checkout():
    shutil.copytree(
        ROOT, "source", ignore=shutil.ignore_patterns(".*", "results", "build", "*.egg-info")
    )
    processes.call([sys.executable, "-m", "pip", "wheel", "--no-deps", "./source"], deadline=180)
    zipfile.ZipFile(next(Path().glob("*.whl"))).extractall("site")
    packages = {path.name for path in Path("site").iterdir() if path.suffix != ".dist-info"}
    assert packages == {"sia_testbed", "sia_testbed_controller", "sia_testbed_examples"}
    installed = {**os.environ, "PYTHONPATH": str(Path("site").absolute())}
    assert command("init", env=installed).returncode == 0
    assert measured("topology.py", "--duration", 3, env=installed)["verdict"] == "pass"
