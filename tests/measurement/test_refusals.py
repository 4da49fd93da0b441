import socket
from types import SimpleNamespace

import numpy as np
import pytest

from sia_testbed.boundary.packets import unseen
from sia_testbed.measurement.taps import refusals

NEAR_PORT, FAR_PORT = 4000, 5001


class Host:
    """The files of its /proc/net, and its clock."""

    def __init__(self, folder):
        self.folder, self.now = folder, 0
        self.write(no_ports=5)  # from before the run

    def write(self, no_ports=5, errors=0, sockets=()):
        """Each socket is a port, and the datagrams that it has dropped."""
        (self.folder / "snmp").write_text(
            f"Udp: InDatagrams NoPorts InErrors OutDatagrams\nUdp: 90 {no_ports} {errors} 70\n"
            "UdpLite: InDatagrams NoPorts InErrors OutDatagrams\nUdpLite: 0 0 0 0\n"
        )
        lines = [f"7: 00000000:{port:04X} 00000000:0000 07 0 {drops}" for port, drops in sockets]
        (self.folder / "udp").write_text("\n".join(["sl local_address rem_address", *lines]))

    def marked(self, rows, *seconds, down=0, weight=1):
        """The rows that are refused, given the state of its files after each second."""
        watch = refusals.Refusals(self.folder, [(0, down)])
        for state in seconds:
            self.now += 1
            self.write(**state)
            watch.look()
        watch.mark(rows, np.array([weight]))
        return np.flatnonzero(rows["refused"]).tolist()


@pytest.fixture
def host(tmp_path, monkeypatch):
    host = Host(tmp_path)
    monkeypatch.setattr(refusals, "time", SimpleNamespace(time=lambda: host.now))
    return host


def datagrams(*arrivals, down=0):
    rows = unseen(len(arrivals))
    rows["arrived"], rows["direction"] = arrivals, down
    rows["protocol"], rows["flow"] = socket.IPPROTO_UDP, NEAR_PORT << 16 | FAR_PORT
    return rows


def test_nothing_is_refused_while_the_counters_stand_still(host):
    assert host.marked(datagrams(0.5, 1.5), {}, {}) == []


def test_only_what_arrived_while_the_counter_rose_is_refused(host):
    rows = datagrams(0.5, 1.6, np.nan, 1.2, 2.5)
    assert host.marked(rows, {}, {"no_ports": 7}, {"no_ports": 7}) == [1, 3]


@pytest.mark.parametrize(("down", "port"), [(0, FAR_PORT), (1, NEAR_PORT)])
def test_an_open_port_that_dropped_nothing_is_not_blamed(host, down, port):
    rows = datagrams(0.1, 0.2, down=down)
    rows["flow"][1] = 9 << 16 | 9
    assert host.marked(rows, {"no_ports": 6, "sockets": [(port, 0)]}, down=down) == [1]


@pytest.mark.parametrize("sockets", [[(FAR_PORT, 2)], [(FAR_PORT, 2), (FAR_PORT, 0)]])
def test_a_port_that_overflows_refuses_as_many_as_were_counted(host, sockets):
    rows = datagrams(0.1, 0.2, 0.3, 0.4, 0.5)
    assert host.marked(rows, {"errors": 2, "sockets": sockets}) == [0, 1]


def test_other_services_directions_and_protocols_are_not_blamed(host):
    rows = datagrams(0.1, 0.2, 0.3, 0.4)
    rows["service"][0], rows["direction"][1], rows["protocol"][2] = 1, 1, socket.IPPROTO_TCP
    assert host.marked(rows, {"no_ports": 9}) == [3]


def test_a_sampled_row_stands_for_several_refusals(host):
    assert host.marked(datagrams(0.1, 0.2, 0.3, 0.4), {"no_ports": 13}, weight=4) == [0, 1]
