import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

import sia_testbed
from sia_testbed import experiment
from sia_testbed.cli import emulating
from sia_testbed.report import store
from tests.helpers import COMMAND, EXAMPLES, ROOT, SPLIT, by, command, topology


def test_help_imports_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", COMMAND, "--help"],
        capture_output=True,
        text=True,
        timeout=60,
    )
    assert "compare" in done.stdout
    assert "click" in done.stderr
    assert not re.search(r"\| +(pyomo|mininet|numpy|matplotlib|rich)", done.stderr)


@pytest.mark.parametrize(
    ("change", "flags", "preloads"),
    [
        ("", [], True),
        ("", ["--adapt"], False),
        ('self.at(2, "a", state="down")', [], False),
        ('self.at(2, "a", state="down")', ["--gateway", "linux"], True),
    ],
)
def test_the_report_is_not_preloaded_beside_a_planner_with_work_to_do(
    monkeypatch, change, flags, preloads
):
    path = topology('self.addUplink("a", bw=2); self.addService("s", up=1)', change)
    watchers = []
    monkeypatch.setattr(store, "preloading", lambda watch: "preloading")
    monkeypatch.setattr(experiment, "run", lambda *given: sys.exit(watchers.append(given[2])))
    CliRunner().invoke(emulating.run, [str(path), *flags], catch_exceptions=False)
    assert [watcher == "preloading" for watcher in watchers] == [preloads]


def test_the_version_and_the_public_names():
    assert sia_testbed.__version__ in command("--version").stdout
    assert all(getattr(sia_testbed, name).__name__ == name for name in sia_testbed.__all__)


def test_the_controller_imports_nothing_of_ours():
    sources = [path.read_text() for path in (ROOT / "controller").glob("*.py")]
    assert sources
    assert not any(re.search(r"^\s*(from|import) sia_testbed\b", s, re.MULTILINE) for s in sources)


def test_windows_is_sent_to_the_vm_in_one_line():
    code = "import sys; from sia_testbed.cli import main; sys.platform = 'win32'; main()"
    words = [sys.executable, "-c", code, "solve", "topology.py"]
    done = subprocess.run(words, capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stderr.count("\n"), "Vagrant VM" in done.stderr) == (4, 1, True)


def test_init_writes_an_example_and_never_replaces_a_file():
    assert command("init").returncode == 0
    assert command("init", "shop").returncode == 2
    assert Path("topology.py").read_text() == (EXAMPLES / "farm.py").read_text()
    assert 'did you mean "ferry"' in command("init", "fery").stderr


def test_init_names_every_file_that_it_wrote():
    assert command("init", "vehicle").stdout == (
        "Wrote topology.py, vehicle-a.csv, vehicle-b.csv. Next: sia-testbed run topology.py\n"
    )
    assert sorted(os.listdir()) == ["topology.py", "vehicle-a.csv", "vehicle-b.csv"]


def test_init_leaves_a_trace_that_is_there_already():
    command("init", "vehicle")
    Path("vehicle-b.csv").unlink()
    os.utime("vehicle-a.csv", (0, 0))
    again = command("init", "vehicle", "--out", "van.py")
    assert again.stdout.startswith("Wrote van.py, vehicle-b.csv. ")
    assert Path("vehicle-a.csv").stat().st_mtime == 0


def test_init_writes_nothing_if_a_trace_would_be_replaced():
    Path("vehicle-b.csv").write_text("mine")
    done = command("init", "vehicle")
    assert (done.returncode, "vehicle-b.csv exists already" in done.stderr) == (2, True)
    assert (os.listdir(), Path("vehicle-b.csv").read_text()) == (["vehicle-b.csv"], "mine")


def test_solve_prints_one_document_whatever_the_file_prints():
    noisy = topology(SPLIT, 'import os; print("hello"); os.system("echo child")')
    plan = json.loads(command("solve", noisy, "--json").stdout)
    assert {
        "status": "optimal",
        "cost": 16,
        "bound": 16,
        "splits": 1,
        "solver": "cbc",
    }.items() <= plan.items()
    assert plan["shares"][0] == {
        "service": "video",
        "link": "wifi",
        "direction": "up",
        "flows": 4,
        "mbit": 4,
    }


@pytest.mark.parametrize(
    ("arguments", "code"),
    [("solve topology.py", 0), ("solve big.py --json", 3), ("--help", 0), ("init --list", 0)],
)
def test_a_closed_pipe_changes_no_exit_code(arguments, code):
    topology(SPLIT)
    topology(SPLIT.replace("up=6", "up=60"), name="big.py")
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([COMMAND, *arguments.split()], stdout=writer, stderr=writer, timeout=60)
    os.close(writer)
    assert done.returncode == code


def test_solve_shows_its_progress_on_a_terminal():
    ours, theirs = os.openpty()
    words = [COMMAND, "solve", topology(SPLIT)]
    subprocess.run(words, stderr=theirs, env={**os.environ, "TERM": "xterm"}, timeout=60)
    assert b"best cost 16, gap 0%" in os.read(ours, 65_536)
    os.close(ours)
    os.close(theirs)


def test_names_are_not_markup_and_a_log_has_no_escapes():
    done = command("solve", topology(SPLIT.replace("video", "[bold]a :cat: [/x]")))
    assert "[bold]a :cat: [/x]" in done.stdout
    assert "\x1b" not in done.stdout


@pytest.mark.parametrize("name", ["solve", "run"])
def test_infeasible_exits_3(name):
    done = command(name, topology(SPLIT.replace("up=6", "up=60")), "--json")
    assert (done.returncode, json.loads(done.stdout)["status"]) == (3, "infeasible")
    assert not Path("results").exists()


@pytest.mark.parametrize(
    "arguments",
    [
        "run missing.py",
        "run topology.py --duration 1",
        "run topology.py --duration nan",
        "run topology.py --tolerance -1",
        "run topology.py --out topology.py",
        "run topology.py --junit topology.py",
        "solve topology.py --time-limit 0",
        "solve topology.py --export model.txt",
        "solve topology.py --rules topology.py",
    ],
)
def test_bad_input_exits_2_with_one_line(arguments):
    before = topology(SPLIT).read_text()
    done = command(*arguments.split())
    assert (done.returncode, done.stdout, len(done.stderr.splitlines())) == (2, "", 1)
    assert (os.listdir(), Path("topology.py").read_text()) == (["topology.py"], before)


def test_a_missing_tool_is_named_with_its_remedy():
    bare = {**os.environ, "PATH": "/nonexistent"}
    for arguments in (["run", topology(SPLIT)], ["doctor"]):
        done = command(*arguments, env=bare)
        assert done.returncode == 4
        assert "sudo apt-get install" in done.stdout + done.stderr


@pytest.mark.parametrize("name", ["model.lp", "model.mps"])
def test_an_exported_model_has_the_same_optimum(name):
    assert command("solve", EXAMPLES / "farm.py", "--export", name).returncode == 0
    log = subprocess.run(["cbc", name, "-solve"], capture_output=True, text=True, timeout=60).stdout
    assert float(re.search(r"Objective value: +(\S+)", log)[1]) == pytest.approx(77.05)


def test_explain_says_what_binds_and_why_a_service_splits():
    explanation = json.loads(command("solve", topology(SPLIT), "--explain", "--json").stdout)[
        "explanation"
    ]
    assert by(explanation["binding"], "link", "resource") == {
        ("wifi", "up"): {
            "link": "wifi",
            "resource": "up",
            "used": 4.14,
            "capacity": 5,
            "saving": 5,
            "proven": True,
        }
    }
    assert explanation["splits"][0]["reason"] == (
        'whole, it needs 6.21 of "up" on "wifi", where 5 is free; '
        'whole on "lte" it would cost 20 more'
    )
