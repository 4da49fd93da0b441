import contextlib
import json
import os
import signal
import subprocess
import time
import uuid
from pathlib import Path

import pytest

from sia_testbed.processes import call
from tests.helpers import COMMAND, SPLIT, command, topology

pytestmark = [pytest.mark.emulation, pytest.mark.light]
DELAYED = SPLIT.replace("cost=6", 'cost=6, delay="5ms"')
SYSCTLS = (
    "net/core/rmem_max",
    "net/core/wmem_max",
    "net/core/netdev_max_backlog",
    "net/ipv4/tcp_rmem",
    "net/ipv4/tcp_wmem",
    "net/ipv4/neigh/default/gc_thresh3",
    "fs/file-max",
    "kernel/pty/max",
)


def machine():
    sysctls = [path.read_text() for name in SYSCTLS if (path := Path("/proc/sys", name)).exists()]
    mounts = Path("/proc/self/mounts").read_text()
    return sysctls, mounts, sorted(os.listdir("/sys/class/net")), call(["ip", "netns"])


def until(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return found


class Run(subprocess.Popen):
    """A run whose every descendant carries a mark in its environment."""

    def __init__(self, *arguments):
        self.mark = uuid.uuid4().hex
        environment = {**os.environ, "TEST_MARK": self.mark}
        words = [COMMAND, "run", *map(str, arguments)]
        super().__init__(
            words, env=environment, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
        )

    def __exit__(self, *error):
        self.kill()
        super().__exit__(*error)

    def processes(self, words=""):
        found = []
        for folder in Path("/proc").glob("[0-9]*"):
            with contextlib.suppress(OSError):
                line = (folder / "cmdline").read_bytes().replace(b"\0", b" ").decode()
                if self.mark.encode() in (folder / "environ").read_bytes() and words in line:
                    found.append(int(folder.name))
        return sorted(found)


@pytest.mark.parametrize("stage", ["sia_testbed.worker", "mininet:gw", "iperf --client"])
@pytest.mark.parametrize(
    ("number", "code"), [(signal.SIGINT, 130), (signal.SIGTERM, 143), (signal.SIGKILL, -9)]
)
def test_a_signal_at_any_stage_leaves_nothing(stage, number, code):
    before = machine()
    with Run(topology(DELAYED), "--duration", 30) as run:
        until(lambda: run.processes(stage))
        run.send_signal(number)
        assert "Traceback" not in run.communicate(timeout=30)[1]
        assert run.returncode == code
        until(lambda: not run.processes(), 10)
    assert (machine(), os.listdir()) == (before, ["topology.py"])


def test_a_kill_while_solving_leaves_no_solver(monkeypatch):
    Path("cbc").write_text("#!/bin/sh\nexec sleep 59\n")
    Path("cbc").chmod(0o755)
    monkeypatch.setenv("PATH", f"{Path.cwd()}:{os.environ['PATH']}")
    monkeypatch.setenv("TMPDIR", str(Path.cwd()))
    with Run(topology(SPLIT)) as run:
        until(lambda: run.processes("sleep 59"))
        run.kill()
        until(lambda: not run.processes(), 10)


@pytest.mark.parametrize(
    ("words", "number", "message"),
    [
        ("controller.launch", signal.SIGKILL, "the controller (os-ken) died"),
        ("controller.launch", signal.SIGSTOP, "the controller (os-ken) hung"),
        ("ovs-vswitchd", signal.SIGKILL, "ovs-vswitchd died"),
        ("ovs-vswitchd", signal.SIGSTOP, "ovs-vswitchd hung"),
        ("ovsdb-server", signal.SIGKILL, "ovsdb-server died"),
        ("iperf --server", signal.SIGKILL, 'the iperf receiver of "video" (up) died'),
        ("iperf --client", signal.SIGSTOP, 'the iperf sender of "video" (up) hung'),
        ("sia_testbed.worker", signal.SIGKILL, "the emulation "),
    ],
)
def test_a_part_that_dies_or_hangs_ends_the_run(words, number, message):
    with Run(topology(DELAYED), "--duration", 100) as run:
        until(lambda: run.processes("iperf --client"))
        os.kill(run.processes(words)[-1], number)
        errors = run.communicate(timeout=20)[1]
        assert run.returncode == 4
        assert message in errors
        assert "Its log:" in errors
        until(lambda: not run.processes(), 10)


def test_programs_that_fail_fail_the_run_with_their_logs():
    path = topology(
        SPLIT,
        'self.addService("app", up=0.1, command="echo no broker; exit 7")',
        'self.addService("db", up=0.1, command="sleep 99", server="kill -SEGV $$")',
        'self.addService("brief", up=0.1, command="true")',
    )
    done = command("run", path, "--duration", 3.5, "--out", "out")
    assert done.returncode == 1
    assert '"app" exited with status 7; its log ends with "no broker"' in done.stdout
    assert 'the server of "db" died (Segmentation fault)' in done.stdout
    assert "the program of app, db ended with an error" in done.stdout.splitlines()[-1]
    assert Path("out/service2-command.log").read_text() == "no broker\n"
    result = json.loads(Path("out/result.json").read_text())
    assert (result["verdict"], result["whole_run"]["failed_programs"]) == ("fail", ["app", "db"])
    assert result["services"][0]["measured_mbit"] == pytest.approx(6, rel=0.1)


def test_two_runs_at_once_both_pass():
    path = topology(SPLIT)
    with Run(path, "--json", "--duration", 4) as one, Run(path, "--json", "--duration", 4) as other:
        verdicts = [json.loads(run.communicate(timeout=60)[0])["verdict"] for run in (one, other)]
    assert verdicts == ["pass", "pass"]
    assert len(list(Path("results").glob("*/result.json"))) == 2
