"""tests/data holds files as each format wrote them, for every release to open: never edit them."""

import csv
import json
import os
import shutil
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import pytest

from sia_testbed import BadInput, files, solve
from sia_testbed.report import store
from sia_testbed.report.junit import junit
from sia_testbed.report.page import write_report
from sia_testbed_controller.rules import parse
from tests.helpers import ROOT, command

STORED = ROOT / "tests" / "data" / "format1"
LATER = STORED.with_name("format1-38d10a4")
HOSTILE = "=<script>é$x_1$ & [b]"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.addresses, self.text = [], [], []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.addresses += [value for key, value in attrs if key.endswith(("src", "href"))]

    def handle_data(self, data):
        self.text.append(data.strip())


@pytest.mark.parametrize("stored", [STORED, LATER])
@pytest.mark.parametrize(("name", "figures"), [("result.json", 3), ("comparison.json", 4)])
def test_a_stored_result_is_redrawn_as_one_file(stored, name, figures):
    shutil.copy(stored / name, name)
    assert command("report", ".").returncode == 0
    page = Page(Path("report.html"))
    assert page.tags.count("svg") == len(list(Path().glob("*.svg"))) == figures
    assert all(address.startswith("#") for address in page.addresses)
    assert page.tags.index("h1") < page.tags.index("svg")
    assert any(text.startswith("PASS") for text in page.text)
    assert Path(name).read_bytes() == (stored / name).read_bytes()


@pytest.mark.parametrize(("plan", "cost"), [(None, 19), ("plan.json", 19), ("plan.csv", 21)])
def test_a_stored_topology_is_read_with_its_trace_and_its_plans(plan, cost):
    assert solve(LATER / "topology.py", plan=plan and LATER / plan).cost == cost
    assert len(parse((LATER / "rules.json").read_bytes()).services) == 3


def test_a_stored_rule_plan_is_read():
    assert parse((STORED / "rules.json").read_bytes()).services[1].demands["down"].shares == {
        1: 5,
        2: 3,
    }


def test_names_stay_text_in_the_page_the_sheets_and_junit():
    document = json.loads((STORED / "result.json").read_text().replace("cameras", HOSTILE))
    page = Page(write_report(document, Path()))
    assert "script" not in page.tags
    assert HOSTILE in page.text
    assert HOSTILE in "".join(ElementTree.parse("gateway.svg").getroot().itertext())
    assert f"'{HOSTILE}" in {
        row["service"] for row in csv.DictReader(Path("shares.csv").read_text("utf-8").splitlines())
    }
    names = [case.get("name") for case in ElementTree.fromstring(junit(document)).iter("testcase")]
    assert f"{HOSTILE} up on lte from 3 s" in names
    assert len(names) == 4 * (9 + 3) + 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("{}", "not a result"),
        ('{"format": 9, "verdict": 1}', "upgrade"),
        ('{"format": 1, "verdict": "pass"}', "not a whole result"),
    ],
)
def test_a_damaged_result_is_refused(text, message):
    Path("result.json").write_text(text)
    done = command("report", "result.json")
    assert (done.returncode, message in done.stderr, os.listdir()) == (2, True, ["result.json"])


def test_results_never_replace_each_other():
    document = json.loads((STORED / "result.json").read_text())
    for out in (None, Path("out")):
        both = [store.Destination(out), store.Destination(out)]
        for place in both:
            place.save("result.json", document, {})
        assert both[0].folder != both[1].folder
    with pytest.raises(BadInput, match="--force"):
        store.Destination(Path("out"))


def test_a_write_that_fails_leaves_the_old_file(monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    Path("a").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(BadInput, match="No space"):
        files.write(Path("a"), "new")
    assert (os.listdir(), Path("a").read_text()) == (["a"], "old")


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give files away")
def test_under_sudo_files_belong_to_the_user(monkeypatch):
    monkeypatch.setenv("SUDO_UID", "1234")
    monkeypatch.setenv("SUDO_GID", "1235")
    files.write(Path("a/b/c"), "")
    assert {(p.stat().st_uid, p.stat().st_gid) for p in Path().rglob("*")} == {(1234, 1235)}
