"""Against a real database, with the test in the switch daemon's place."""

import threading
import time
from pathlib import Path

import pytest

from sia_testbed.emulation.openflow import ovs
from sia_testbed.emulation.supervisor import Supervisor
from sia_testbed.processes import call

pytestmark = [pytest.mark.emulation, pytest.mark.light]


def test_start_up_waits_until_the_last_bridge_has_its_ports(monkeypatch):
    folder = Path.cwd()
    monkeypatch.setenv("OVS_RUNDIR", str(folder))
    call(["ovsdb-tool", "create", "conf.db"])
    with Supervisor(folder) as supervisor:
        command = ["ovsdb-server", folder / "conf.db", "--remote=punix:db.sock"]
        supervisor.wait(Path("db.sock").exists, supervisor.start("ovsdb", command).name, "start")
        ovs.configure(["--retry", "init", "--", "add-br", "first", "--", "add-br", "last"])
        ovs.configure(["set", "Interface", "first", "ofport=65534"])
        daemon = threading.Timer(0.5, ovs.configure, [["set", "Interface", "last", "ofport=65534"]])
        started = time.monotonic()
        daemon.start()
        ovs.wait_until_made(["first", "last"])
        assert time.monotonic() - started >= 0.5
        daemon.join()
