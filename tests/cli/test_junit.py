"""With --junit there is always a file."""

from pathlib import Path
from xml.etree import ElementTree

import pytest
from click.testing import CliRunner

from sia_testbed import NoAnswer, experiment
from sia_testbed.cli import cli
from tests.helpers import SPLIT, topology


def error_of(path, code, *flags):
    done = CliRunner().invoke(cli, ["run", str(path), *flags, "--junit", "ci/j.xml"])
    assert done.exit_code == code
    suite = ElementTree.parse("ci/j.xml").find("testsuite")
    assert (suite.get("tests"), suite.get("errors")) == ("1", "1")
    return suite.find("testcase/error").text


def test_bad_input_and_then_an_infeasible_problem(monkeypatch):
    monkeypatch.setattr(experiment.needs, "obstacles", lambda: ["no emulation here"])
    assert "no such file" in error_of("missing.py", 2)
    assert "short by" in error_of(topology(SPLIT.replace("up=6", "up=60")), 3)
    assert not Path("results").exists()


@pytest.mark.parametrize("flags", [["--duration", "long"], ["--durration", "5"], ["other.py"]])
def test_a_mistaken_command_line_replaces_the_earlier_file(flags):
    assert "no such file" in error_of("missing.py", 2)
    assert flags[0] in error_of(topology(SPLIT), 2, *flags)


def test_a_mistaken_command_line_spares_a_file_of_the_users():
    path = topology(SPLIT)
    before = path.read_text()
    done = CliRunner().invoke(cli, ["run", "--junit", str(path)])
    assert (done.exit_code, path.read_text()) == (2, before)
    assert "TOPOLOGY" in done.output


@pytest.mark.parametrize(
    ("error", "code", "text"),
    [
        (NoAnswer("CBC died. Its log:\n\x1b[31m<oops>"), 4, "[31m<oops>"),
        (KeyboardInterrupt(), 130, "interrupted"),
    ],
)
def test_a_tool_that_dies_and_ctrl_c(monkeypatch, error, code, text):
    def fail(*_):
        raise error

    monkeypatch.setattr(experiment, "_require_machine", fail)
    assert text in error_of(topology(SPLIT), code)
