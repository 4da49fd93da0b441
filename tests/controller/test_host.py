"""The controller's dealings with a host's kernel."""

import json
import os
import socket
import struct
import subprocess
import sys
from pathlib import Path

import pytest

from sia_testbed.boundary import needs
from sia_testbed.emulation import kernel, multipath
from sia_testbed_controller.multipath import host, netlink
from tests.controller.test_multipath import FIRST

TOKEN, OPEN, SET_FLAGS = 7, 10, 7


def bursts(family, buffer):
    if why := multipath.obstacle():
        pytest.skip(why)
    script = Path(__file__).with_name("burst.py")
    done = subprocess.run(
        ["timeout", "-s", "KILL", "60", *needs.unshare(), sys.executable, script, family, buffer],
        capture_output=True,
        text=True,
        check=False,
        env=os.environ | {"PATH": f"{os.environ['PATH']}:/usr/sbin:/sbin"},
    )
    assert done.returncode == 0, done.stderr
    lines = list(map(json.loads, done.stdout.splitlines()))
    assert [line["found"] for line in lines] == [line["real"] for line in lines]
    return [line["listings"] for line in lines]


@pytest.mark.emulation
@pytest.mark.light
@pytest.mark.parametrize("family", ["AF_INET", "AF_INET6"])
def test_events_that_the_kernel_drops_are_made_up_for_from_its_list_of_sockets(family):
    listings = bursts(family, "4096")
    assert 0 < listings[0] < listings[1] < listings[2] < listings[3]


@pytest.mark.emulation
@pytest.mark.light
def test_a_burst_of_connections_fits_the_buffer():
    most = int(Path("/proc/sys/net/core/rmem_max").read_text())
    if not kernel.is_true_root() and most < 1 << 20:
        pytest.skip("only root may have a larger buffer on this machine")
    assert bursts("AF_INET", "0") == [0, 0, 0, 0]


class Linux61:
    """It keeps a backup flag for each address too, and gives that to a new subflow there."""

    def __init__(self):
        self.news, self.addresses = [], {}
        self.backup = {}  # by a subflow's address and port
        self._tell(host.Happened.CREATED, socket.inet_aton(FIRST.source), FIRST.source_port)

    def events(self):
        while self.news:
            yield self.news.pop(0)

    def command(self, number, attributes):
        own = netlink.unpacked(attributes[1 | netlink.NESTED])
        address, (port,) = own[3], struct.unpack("=H", own[5])
        if number == OPEN:
            port = 50_000 + len(self.backup)
            self.backup[address, port] = self.addresses.get(address, False)
            self._tell(host.Happened.SUBFLOW_OPENED, address, port)
        elif number == SET_FLAGS:
            self.addresses[address] = any(own[6])
            named = [each for each in self.backup if each[0] == address and port in (0, each[1])]
            if not named:
                raise OSError(22, "no such subflow")
            self.backup[named[0]] = any(own[6])

    def _tell(self, what, address, port):
        values = {1: struct.pack("=I", TOKEN), 5: address, 7: socket.inet_aton(FIRST.destination)}
        values |= {9: struct.pack("!H", port), 10: struct.pack("!H", FIRST.destination_port)}
        self.news.append((what, values))


def test_a_subflow_that_opens_after_a_retirement_is_no_backup_and_the_retired_stays_one(
    monkeypatch,
):
    linux = Linux61()
    monkeypatch.setattr(host, "Family", lambda *_: linux)
    near = host.Host("near", "up")
    list(near.events())
    near.open(TOKEN, FIRST, "10.202.0.2", 2)
    (opened,) = near.events()
    near.set_backup(opened.subflow, backup=True)
    near.open(TOKEN, FIRST, "10.202.0.2", 2)
    assert list(linux.backup.values()) == [True, False]
