"""Open vSwitch: private daemons, and bridges."""

import contextlib
import os
import socket
from collections.abc import Container, Iterable, Mapping
from pathlib import Path

from ...errors import NoAnswer
from ...processes import HANG_SECONDS, call
from ..supervisor import Supervisor

SWITCH_DAEMON = "ovs-vswitchd"


def start_daemons(supervisor: Supervisor, *, fresh_counters: bool) -> None:
    """Start a database and a switch daemon that every later ovs-* command talks to."""
    folder = supervisor.folder
    os.environ |= {f"OVS_{kind}DIR": str(folder) for kind in ("RUN", "DB", "LOG", "SYSCONF")}
    database, remote = folder / "conf.db", folder / "db.sock"
    call(["ovsdb-tool", "create", database])
    command = ["ovsdb-server", database, f"--remote=punix:{remote}", "--pidfile"]
    supervisor.wait(remote.exists, supervisor.start("ovsdb-server", command).name, "start")
    # Rule counters are as old as the last revalidation, which is dear with many flows.
    milliseconds = 100 if fresh_counters else 2000
    settings = ["set", "Open_vSwitch", ".", f"other_config:max-revalidator={milliseconds}"]
    call(["ovs-vsctl", "--retry", "--no-wait", "init", "--", *settings])
    supervisor.start(SWITCH_DAEMON, [SWITCH_DAEMON, "--pidfile"])


def bridge(
    name: str,
    datapath: str,
    dpid: str,
    ports: Mapping[int, str],
    *,
    steered: bool,
    internal: Container[int] = (),
) -> list[str]:
    """The ovs-vsctl words that make a bridge. A steered one does no learning. It makes the devices
    of its `internal` ports itself."""
    words = ["--", "--if-exists", "del-br", name, "--", "add-br", name, "--", "set", "Bridge", name]
    words += [f"datapath_type={'netdev' if datapath == 'userspace' else 'system'}"]
    words += [f"other_config:datapath-id={dpid}", "other_config:disable-in-band=true"]
    words += ["fail_mode=secure"] if steered else []
    for number, port in ports.items():
        words += ["--", "add-port", name, port, "--", "set", "Interface", port]
        words += [f"ofport_request={number}", *(["type=internal"] if number in internal else [])]
    return words


def connect(names: Iterable[str], port: int) -> list[str]:
    words = []
    for name in names:
        words += ["--", f"--id=@{name}", "create", "Controller", f'target="tcp:127.0.0.1:{port}"']
        words += ["max_backoff=1000", "controller_queue_size=512"]
        words += ["--", "set", "Bridge", name, f"controller=@{name}"]
    return words


def configure(words: list[str]) -> None:
    """Does not wait for the switch daemon: callers wait for its effect, and watch it meanwhile."""
    call(["ovs-vsctl", "--no-wait", *words], deadline=10)


def wait_until_made(bridges: Iterable[str]) -> None:
    """The daemon gives a bridge its port's number only when it has set up all its devices. Until
    then it may write back a device's flags as it first read them, and so take the device down."""
    words = []
    for name in bridges:
        words += ["--", "wait-until", "Interface", name, "ofport>0"]
    if words:
        configure(words)


def wake(folder: Path) -> None:
    """An idle switch daemon may sleep until its next revalidation before it dials a controller."""
    for path in folder.glob(f"{SWITCH_DAEMON}.*.ctl"):
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX) as knock:
            knock.setblocking(False)
            knock.connect(str(path))


def require_an_answer(supervisor: Supervisor) -> None:
    """Raise if the switch daemon is frozen."""
    try:
        call(["ovs-appctl", "version"], deadline=HANG_SECONDS + 1)
    except NoAnswer:
        raise supervisor.failure(SWITCH_DAEMON, "hung: it does not answer") from None


def version() -> str:
    return call(["ovs-vsctl", "--version"]).splitlines()[0].split()[-1]
