import contextlib
import json
import os
import signal
import subprocess
import time
import uuid
from pathlib import Path
from xml.etree import ElementTree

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

    def __init__(self, *arguments, verb="run"):
        self.mark = uuid.uuid4().hex
        environment = {**os.environ, "TEST_MARK": self.mark}
        words = [COMMAND, verb, *map(str, arguments)]
        super().__init__(
            words, env=environment, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
        )

    def __exit__(self, *error):
        self.kill()
        super().__exit__(*error)

    def wait_for(self, line, seconds=0):
        """Until it reports that stage, and for some seconds more."""
        assert f"{line}\n" in self.stderr
        time.sleep(seconds)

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
def test_a_signal_before_the_measurement_leaves_nothing(stage, number, code):
    before = machine()
    with Run(topology(DELAYED), "--duration", 30) as run:
        until(lambda: run.processes(stage))
        run.send_signal(number)
        assert "Traceback" not in run.communicate(timeout=30)[1]
        assert run.returncode == code
        until(lambda: not run.processes(), 10)
    assert (machine(), os.listdir()) == (before, ["topology.py"])


def stored(name="result.json"):
    return json.loads(Path("out", name).read_text())


def junit_errors():
    return {
        c.get("name") for c in ElementTree.parse("j.xml").iter("testcase") if c.findall("error")
    }


def test_ctrl_c_saves_what_was_measured_and_never_as_a_pass():
    before, path = machine(), topology(DELAYED, 'self.at(20, "wifi", state="down")')
    with Run(path, "--duration", 30, "--out", "out", "--junit", "j.xml", "--json") as run:
        run.wait_for("measuring...", 2)
        run.send_signal(signal.SIGINT)
        run.send_signal(signal.SIGINT)  # as sudo may
        assert run.wait(30) == 130
        assert "judging" in run.stderr.read()
        result = json.load(run.stdout)
        until(lambda: not run.processes(), 10)
    assert (result, machine()) == (stored(), before)
    assert (result["verdict"], result["stopped"][-15:]) == ("inconclusive", "of 30 s: Ctrl-C")
    assert 1.9 < result["settings"]["duration"] < 5
    assert result["whole_run"]["delivered_mbit"] == pytest.approx(6, rel=0.1)
    assert "verdict" in junit_errors()
    assert Path("out/report.html").stat().st_mtime <= Path("j.xml").stat().st_mtime


def test_a_terminal_that_is_closed_loses_no_measurement():
    terminal, line = os.openpty()
    words = ["setsid", "--ctty", COMMAND, "run", topology(SPLIT), "--duration=30", "--out=out"]
    with subprocess.Popen(words, stdin=line, stdout=line, stderr=line) as run:
        os.close(line)
        shown = b""
        while b"measuring" not in shown:
            shown += os.read(terminal, 1000)
        time.sleep(1.5)
        os.close(terminal)
        assert run.wait(30) == 129
    assert (stored()["verdict"], stored()["stopped"][-6:]) == ("inconclusive", "SIGHUP")
    assert Path("out/report.html").exists()


def test_each_repeat_is_saved_as_it_ends():
    with Run(topology(SPLIT), "--duration", 1.5, "--repeat", 9, "--out", "out") as run:
        until(Path("out/result.json").exists)
        run.kill()
    assert (stored()["verdict"], stored()["stopped"]) == (
        "inconclusive",
        "1 of 9 runs were finished",
    )
    assert stored()["summary"]["delivered_mbit"] == pytest.approx(6, rel=0.1)


def test_sigterm_keeps_the_policies_that_were_measured():
    with Run(topology(SPLIT), "--duration", 2, "--out", "out", verb="compare") as run:
        run.wait_for("ecmp: measuring...", 0.8)
        run.terminate()
        assert run.wait(30) == 143
    comparison = stored("comparison.json")
    assert comparison["unmeasured"] == ["weighted", "cheapest"]
    sia, ecmp = comparison["policies"].values()
    assert (sia["stopped"], ecmp["verdict"], ecmp["stopped"][-7:]) == (
        None,
        "inconclusive",
        "SIGTERM",
    )
    assert "unfinished" in Path("out/report.html").read_text()


def test_a_policy_that_fails_on_a_change_keeps_the_time_before_it():
    Path("own.py").write_text(
        "def plan(gateway):\n"
        "    assert gateway.uplinks[0].up == 5\n"
        "    return [dict(service='video', link='lte', direction='up', flows=6)]\n"
    )
    path = topology(SPLIT, 'self.at(2, "wifi", bw=3)')
    done = command("run", path, "--policy", "own.py:plan", "--out", "out")
    assert (done.returncode, "AssertionError" in done.stderr) == (2, True)
    assert stored()["verdict"] == "inconclusive"
    assert stored()["settings"]["duration"] == pytest.approx(2, abs=0.3)


def test_a_switch_that_freezes_in_the_last_second_is_inconclusive():
    path = topology(SPLIT.replace("up=6", "up=0.6"))
    with Run(path, "--duration", 3, "--out", "out", "--junit", "j.xml") as run:
        run.wait_for("measuring...", 2.2)
        os.kill(run.processes("ovs-vswitchd")[-1], signal.SIGSTOP)
        assert run.wait(30) == 4
    assert (stored()["verdict"], "ovs-vswitchd hung" in stored()["stopped"]) == (
        "inconclusive",
        True,
    )
    assert "verdict" in junit_errors()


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
