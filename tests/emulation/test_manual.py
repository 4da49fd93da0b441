"""The manual's commands, as a reader would type them."""

import re
import shlex
from pathlib import Path

import pytest

from tests.helpers import EXAMPLES, ROOT, command

pytestmark = pytest.mark.emulation


def blocks(page):
    """Each fenced block, with the name that the sentence before it says to save it as."""
    found = re.findall(
        r"(?:as\s`([\w.]+)`:\n\n)?```(\w*)\n(.*?)```", (ROOT / page).read_text(), re.DOTALL
    )
    assert found
    return found


def shape(text):
    """Its words, without the figures that vary from run to run."""
    return re.sub(r"[-+]?\d[\d.,]*", "#", text).split()


def test_the_tutorial():
    ran = 0
    for name, kind, text in blocks("docs/tutorial.md"):
        if name:
            Path(name).write_text(text)
        for typed, shown in re.findall(
            r"^\$ (.*)\n((?:[^$].*\n|\n)*)", text * (kind == "console"), re.MULTILINE
        ):
            for _ in range(3):  # an inconclusive run says nothing
                done = command(*shlex.split(typed)[1:], *["--force"] * ("--out" in typed))
                if done.returncode != 4:
                    break
            assert done.returncode == 0, done.stdout + done.stderr
            assert (
                shape(done.stdout.strip().splitlines()[-1])[:4]
                == shape(shown.strip().splitlines()[-1])[:4]
            )
            if " run " not in typed:
                assert shape(done.stdout) == shape(shown)
            ran += 1
    assert ran == 7


def test_the_readmes_topology_runs_as_pasted():
    Path("topology.py").write_text(
        next(text for _, kind, text in blocks("README.md") if kind == "python")
    )
    assert command("run", "topology.py", "--duration", 3).stdout.splitlines()[-1].startswith("PASS")


@pytest.mark.light
def test_the_lines_at_mininets_prompt():
    typed = re.findall(r"^mininet> (.*\n)", (ROOT / "docs/mininet.md").read_text(), re.MULTILINE)
    done = command("shell", EXAMPLES / "farm.py", input="".join(typed))
    said = done.stdout + done.stderr
    assert "[SUM]" in said
    assert not re.search("refused|failed|WARNING|Error", said), said
