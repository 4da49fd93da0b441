"""Traffic as programs really send it."""

import contextlib
import os
import signal
import socket
import subprocess
import time
from pathlib import Path

import pytest

from sia_testbed.emulation.supervisor import listening
from sia_testbed.measurement.sources import iperf
from tests.helpers import command, gateway, measured, program, rates, topology

pytestmark = pytest.mark.emulation


def test_bursts_pass_a_programs_meter_and_spare_its_neighbour():
    path = topology(
        'self.addUplink("only", bw=10); self.addService("steady", up=4, flows=2)',
        f'self.addService("video", up=2, flows=1, server={program("sink")},',
        f"    command={program('bursts', 200, 1200)})",
    )
    steady, video = measured(path, "--duration", 6)["services"]
    assert not any([*steady["dropped"].values(), *video["dropped"].values()])
    assert video["measured_mbit"] == pytest.approx(video["sent_mbit"], rel=0.001)


def test_one_packet_exchanges_follow_the_plan_each_way():
    path = topology(
        'self.addUplink("thin", up="150kbit", down=5, delay="10ms")',
        'self.addUplink("wide", bw=9, cost=3)',
        'self.addService("dns", up="250kbit", down="250kbit", flows=100, packet=100,',
        f"    server={program('sink', 100)}, command={program('questions', 300)})",
    )
    result = measured(path, "--duration", 5, "--out", "out")
    assert rates(result["shares"]) == pytest.approx([0.1008, 0.1392, 0.24, 0], abs=0.005)
    assert "unanswered" not in Path("out/service1-command.log").read_text()


def test_short_requests_follow_the_plan_and_lose_nothing():
    path = topology(
        'self.addUplink("thin", bw=1.2, delay="10ms"); self.addUplink("wide", bw=9, cost=3)',
        'self.addService("web", down=1.6, flows=5, protocol="tcp", packet=1334,',
        f"    server={program('web', 4000)}, command={program('requests', 50)})",
    )
    result = measured(path, "--duration", 6, "--tolerance", 5, "--out", "out")
    assert rates(result["shares"]) == pytest.approx([0.96, 0.64], abs=0.08)
    assert not any(result["services"][0]["dropped"].values())
    assert max(map(float, Path("out/service1-command.log").read_text().split())) < 1


def test_fragments_split_as_planned_and_only_whole_datagrams_count():
    path = topology(
        'self.addUplink("lossy", bw=2.2, loss=5); self.addUplink("narrow", bw=20, cost=3, mtu=576)',
        f'self.addService("own", up=4, flows=8, packet=1400, server={program("sink")},',
        f"    command={program('datagrams', 100, 5000, 8)})",
        'self.addService("made", down=3, flows=3, packet=9000)',
        'self.addService("files", up=2, flows=1, protocol="tcp", links="narrow")',
    )
    result = measured(path, "--duration", 6)
    predicted = [share["predicted_mbit"] for share in result["shares"]]
    assert predicted == pytest.approx([2 * 0.95**4, 2, 2 * 0.95**7, 1, 0, 2], rel=0.03)
    assert all(row["agrees"] and row["received_bytes"] for row in result["receivers"])
    # 5,000 bytes are ten fragments on the narrow link, and a segment of 524 takes 590 bytes.
    wire = 2 * (5008 + 10 * 34) / 5000 + 2 * 590 / 524
    assert result["links"][2]["measured_wire_mbit"] == pytest.approx(wire, rel=0.015)


@pytest.mark.light
def test_icmp_and_other_protocols_are_counted_and_steered():
    path = topology(
        'self.addUplink("first", bw=5); self.addUplink("second", bw=500, cost=3)',
        'self.addService("ping", up="40kbit", down="40kbit", flows=1, packet=200,',
        '    command="exec ping -w 30 -i 0.05 -s 200 $SIA_SERVER")',
        f'self.addService("tunnel", up=0.4, flows=1, packet=500, server={program("raw_sink")},',
        f"    command={program('raw', 100, 500)})",
        'self.at(1, "first", state="down")',
    )
    last = measured(path, "--duration", 6)["phases"][1]
    assert rates(last["shares"]) == pytest.approx([0, 0.03, 0, 0.03, 0, 0.4], rel=0.15)


@pytest.mark.parametrize(("status", "code"), [(0, 4), (1, 1)])
@pytest.mark.light
def test_a_program_that_tries_ipv6_is_told(status, code):
    path = topology(
        f'self.addUplink("a", bw=5); self.addService("s", up=1, command={program("ipv6", status)})'
    )
    done = command("run", path, "--duration", 3.5)
    assert done.returncode == code
    assert "does not carry IPv6" in done.stdout + done.stderr


@pytest.mark.light
def test_sparse_senders_pass_with_no_flags_and_split_exactly():
    path = topology(
        'self.addUplink("lora", bw="1kbit", delay="200ms", pps=3)',
        'self.addUplink("nbiot", bw="20kbit", cost=3, delay="300ms")',
        'self.addService("meters", up="480bit", flows=30, packet=12)',
        'self.addService("orders", down="160bit", flows=2, packet=50, protocol="tcp",',
        '    links="nbiot")',
    )
    result = measured(path)
    assert rates(result["shares"]) == pytest.approx([208e-6, 272e-6, 0, 160e-6], rel=1e-6)
    assert result["receivers"][0]["received_bytes"] == 12 * 5 * result["settings"]["duration"]


@pytest.mark.light
def test_tcp_backs_off_after_an_outage_and_the_plan_still_passes():
    """The outage ends well between the retries at 7 and 15 timeouts, of 0.21 to 0.33 s each."""
    path = topology(
        'self.addUplink("wan", bw=9, delay="8ms")',
        'self.addService("web", down=3, flows=3, protocol="tcp", min_rate=0)',
        'self.at(2, "wan", state="blackhole"); self.at(4.4, "wan", state="up")',
    )
    result = measured(path)
    _, out, back = result["phases"]
    assert (out["recovery_seconds"], out["links"][0]["rtt_ms"]) == (None, None)
    assert 0.5 < back["services"][0]["backoff_seconds"] < 3.5
    assert "TCP backs off" in result["notes"][0]


@pytest.mark.light
def test_a_receiver_counts_a_connection_whose_first_bytes_come_late():
    """As when a flow is shed just after its handshake. iperf's own patience is 4 s."""
    found = gateway(
        'self.addUplink("a", bw=5); self.addService("s", up=1, flows=2, protocol="tcp")'
    )
    address, ports = "127.0.51.1", (10_000, 10_001)
    words = map(str, iperf.receiver(found.services[0], address, ports[0], stops=False))
    with contextlib.ExitStack() as stack:
        receiver = stack.enter_context(subprocess.Popen(list(words), stdout=subprocess.PIPE))
        stack.callback(receiver.kill)
        while receiver.poll() is None and not set(ports) <= listening(os.getpid(), "tcp"):
            time.sleep(0.01)
        flows = [stack.enter_context(socket.create_connection((address, n))) for n in ports]
        time.sleep(4.5)
        for flow in flows:
            flow.sendall(bytes(1000))
            flow.shutdown(socket.SHUT_WR)
            flow.settimeout(10)
            assert not flow.recv(1)  # the receiver has read it all, and closed
        receiver.send_signal(signal.SIGINT)
        assert iperf.total_received(receiver.communicate(timeout=10)[0].decode()) == 2000


@pytest.mark.light
def test_tcp_that_is_stopped_sends_nothing_of_what_it_had_buffered():
    path = topology(
        'self.addUplink("a", bw=5, delay="10ms")',
        'self.addService("s", up=0.6, flows=1, protocol="tcp", packet=600)',
        'self.at(2.5, "s", state="stop")',
    )
    whole = measured(path, "--duration", 4)["whole_run"]
    assert whole["delivered_mbit"] == pytest.approx(0.6 * 2.5 / 4, rel=0.1)


@pytest.mark.light
def test_tcp_that_starts_on_a_dead_link_is_out_until_it_delivers():
    path = topology(
        'self.addUplink("a", bw=5, delay="10ms")',
        'self.addService("s", up=0.5, flows=2, protocol="tcp", max_outage="1s")',
        'self.at(0, "a", state="blackhole"); self.at(2, "a", state="up")',
    )
    result = measured(path, "--duration", 6, code=1)
    assert [row["check"] for row in result["checks"] if row["verdict"] == "fail"] == ["limits"]
    assert 1.9 < result["whole_run"]["services"][0]["longest_outage_seconds"] < 4.5
