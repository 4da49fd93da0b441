"""No command replaces a file that it did not write, or its own input."""

import json
import os
import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner

import sia_testbed
from sia_testbed import experiment
from sia_testbed.cli import cli
from sia_testbed.report import store
from tests.helpers import EXAMPLES, ROOT, SPLIT, command, topology

RELEASED = ROOT / "tests/data/format1-f97965f/run"
PROGRAM = 'self.addService("app", up=0.1, command="true")'
EXPORT = f"export {EXAMPLES / 'shop.py'} --out out --format"


class Measuring(Exception):
    pass


@pytest.fixture(autouse=True)
def _no_emulation(monkeypatch):
    def refuse(*_):
        raise Measuring

    monkeypatch.setattr(experiment, "_require_machine", refuse)


def invoke(line):
    return CliRunner().invoke(cli, line.split())


def tree():
    found = (path for path in Path().rglob("*") if not path.is_dir())
    return {str(p): os.readlink(p) if p.is_symlink() else p.read_bytes() for p in found}


def refused(line):
    """The message of a command that must exit with 2 and change nothing."""
    before, done = tree(), invoke(line)
    assert (done.exit_code, tree()) == (2, before), done.output
    return done.output


def saved(name="result.json", force=False, **beside):
    destination = store.Destination(Path("out"), force=force)
    source = ROOT / "tests/data/format1-38d10a4" / name
    destination.save(name, json.loads(source.read_text()), beside)
    return destination


@pytest.mark.parametrize("force", ["", "--force"])
@pytest.mark.parametrize(
    ("line", "name"),
    [
        *(("run topology.py", name) for name in ("rates.csv", "report.html", "result.json")),
        ("run topology.py", "service2-command.log"),
        ("run topology.py", ".sia-testbed-result"),
        ("run topology.py --pcap", "link2-down.pcap"),
        ("compare topology.py", "comparison.svg"),
        ("compare topology.py", "ecmp-service2-command.log"),
    ],
)
def test_a_run_refuses_a_users_file_before_it_measures(line, name, force):
    topology(SPLIT, PROGRAM)
    Path(name).write_text("mine")
    assert f"{name} would be replaced" in refused(f"{line} --out . {force}")


def test_a_users_file_that_the_run_does_not_need_is_no_obstacle():
    topology(SPLIT)
    for name in ("comparison.csv", "link1-up.pcap", "service1-command.log"):
        Path(name).write_text("mine")
    assert isinstance(invoke("run topology.py --out .").exception, Measuring)


def test_the_api_refuses_too():
    Path("shares.csv").write_text("mine")
    with pytest.raises(sia_testbed.BadInput, match=r"shares\.csv would be replaced"):
        sia_testbed.run(topology(SPLIT), out=".")


@pytest.mark.parametrize("dangling", [False, True])
@pytest.mark.parametrize(
    ("line", "name"),
    [
        ("run topology.py --out out --force", "out/report.html"),
        ("run topology.py --junit out/j.xml", "out/j.xml"),
        ("solve topology.py --rules out/r.json", "out/r.json"),
        ("study --out out", "out/cases.jsonl"),
        (f"{EXPORT} nftables --force", "out/lib"),
        ("init --out out/new.py", "out/new.py"),
    ],
)
def test_nothing_is_written_through_a_link(line, name, dangling):
    topology(SPLIT)
    Path("out").mkdir()
    if not dangling:
        Path("elsewhere").touch()
    Path(name).symlink_to("../elsewhere")
    assert name in refused(line)


@pytest.mark.parametrize(
    ("line", "name"),
    [
        ("run topology.py --junit j.xml", "j.xml"),
        ("solve topology.py --rules r.json", "r.json"),
        ("solve topology.py --export m.lp", "m.lp"),
        ("study --out .", "summary.csv"),
        ("study --out .", "cases.jsonl"),
        (f"report {RELEASED} --out .", "links.csv"),
        (f"{EXPORT} mwan3 --force --out .", "README.txt"),
    ],
)
def test_no_other_command_replaces_a_users_file(line, name):
    topology(SPLIT)
    Path(name).write_text("mine")
    assert f"{name} would be replaced" in refused(line)


@pytest.mark.parametrize("flag", ["--rules r.json", "--export m.lp", "--export m.mps"])
def test_solve_replaces_an_empty_file_and_its_own(flag):
    written = Path(flag.split()[1])
    written.touch()
    assert invoke(f"solve {topology(SPLIT)} {flag}").exit_code == 0
    first = written.read_text()
    assert invoke(f"solve {topology(SPLIT.replace('up=6', 'up=9'))} {flag}").exit_code == 0
    assert written.read_text() not in ("", first)


def test_two_outputs_cannot_share_a_name():
    topology(SPLIT)
    assert "a file each" in refused("solve topology.py --rules m.lp --export m.lp")


def test_a_stream_is_written_to_and_never_cut_short():
    Path("log").write_text("earlier\n")
    shell = ["sh", "-c", 'exec "$@" >>log', "sh"]
    assert command("solve", topology(SPLIT), "--rules", "/dev/stdout", prefix=shell).returncode == 0
    assert Path("log").read_text().startswith('earlier\n{\n "format": 1')


@pytest.mark.parametrize("name", ["out", "out/result.json", "out/../out/rates.csv"])
def test_junit_cannot_take_a_name_of_the_result(name):
    topology(SPLIT)
    assert "the result needs that name" in refused(f"run topology.py --out out --junit {name}")


def test_force_never_removes_an_input_of_the_run():
    saved(**{"wifi.csv": "seconds,Mbit/s\n0,5\n9,5\n"})
    Path("alias.csv").symlink_to("out/wifi.csv")
    for body in (
        SPLIT.replace("cost=1", 'cost=1, up_trace="alias.csv"'),
        SPLIT + '    open("out/result.json").close()',
    ):
        topology(body)
        assert "is an input of this run" in refused("run topology.py --out out --force")


def test_a_comparison_is_recognised_without_its_checksums():
    saved("comparison.json").draw()
    Path("out/.sia-testbed-result").unlink()
    saved(force=True)
    assert set(os.listdir("out")) == {"result.json", ".sia-testbed-result"}


def test_force_removes_all_of_the_earlier_run_and_nothing_else():
    earlier = saved("comparison.json", **{"sia-service1-command.log": "", "link1-up.pcap": b"x"})
    earlier.draw()
    assert invoke("run missing.py --out out --junit out/junit.xml").exit_code == 2
    assert Path("out/junit.xml").exists()
    mine = {"notes.txt", "service7-server.log", "link2-up.pcap", "comparison.csv"}
    for name in mine:
        with Path("out", name).open("a") as file:
            file.write("mine")
    saved(force=True)
    assert set(os.listdir("out")) == {"result.json", ".sia-testbed-result", *mine}


def test_a_forced_run_without_a_result_leaves_the_earlier_one():
    saved()
    topology(SPLIT, 'self.addService("x", up="fast")')
    assert "fast" in refused("run topology.py --out out --force")


def test_a_file_that_appears_during_the_run_is_kept_and_so_is_the_result():
    destination = store.Destination(Path("out"), force=True)
    Path("out").mkdir()
    Path("out/rates.csv").write_text("mine")
    destination.save("result.json", json.loads((RELEASED / "result.json").read_text()), {})
    assert destination.draw().parent.parent == Path("out")
    assert Path("out/rates.csv").read_text() == "mine"


def test_a_released_folder_is_drawn_again_and_replaced_whole():
    shutil.copytree(RELEASED, "out")
    mine = {"comparison.csv", "web-service2-server.log"}
    for name in mine:
        Path("out", name).write_text("mine")
    shutil.copytree("out", "drawn")
    assert invoke("report drawn").exit_code == 0
    assert set(os.listdir("drawn")) == {".sia-testbed-result", *os.listdir("out")}
    saved(force=True)
    assert set(os.listdir("out")) == {"result.json", ".sia-testbed-result", *mine}


def test_report_keeps_an_edited_table_and_mixes_no_runs():
    saved().draw()
    assert "holds another result" in refused(f"report {RELEASED} --out out")
    table = Path("out/shares.csv")
    table.write_bytes(table.read_bytes().replace(b"\r\n", b"\n"))  # as git may
    assert invoke("report out").exit_code == 0
    table.write_text(table.read_text() + "my remark\n")
    assert "shares.csv would be replaced" in refused("report out")


@pytest.mark.parametrize("checksums", [True, False])
def test_a_forced_export_removes_all_of_the_earlier_one(checksums):
    assert invoke(f"{EXPORT} nftables --queues service").exit_code == 0
    Path("out/notes.conf").write_text("# mine")
    if not checksums:
        Path("out/.sia-testbed-export").unlink()
    assert "--force" in refused(f"{EXPORT} nftables")
    assert invoke(f"{EXPORT} mwan3 --force").exit_code == 0
    assert set(os.listdir("out")) == {"mwan3", "README.txt", "notes.conf", ".sia-testbed-export"}


def test_a_study_leaves_its_parameter_file_as_it_is():
    Path("parameters.json").write_text(mine := '{"services": [3], "runs": 2}')
    assert invoke("study --out . --parameters parameters.json --jobs 1").exit_code == 0
    assert Path("parameters.json").read_text() == mine
    Path(".sia-testbed-study").unlink()
    assert invoke("study --out . --parameters parameters.json --jobs 1").exit_code == 0
