"""The four checks and the whole run, wherever a result is shown."""

from pathlib import Path
from xml.etree import ElementTree

import pytest

from sia_testbed.report import text
from sia_testbed.report.junit import junit
from sia_testbed.report.page import write_report
from tests.report.test_report import HOSTILE, Page
from tests.verdict.site import Site
from tests.verdict.sites import OUTAGE


@pytest.fixture
def late_failover():
    return Site(OUTAGE.replace('"video"', repr(HOSTILE)), notice=1).judged().to_dict()


def test_the_terminal_names_the_checks_and_ends_with_the_one_that_failed(late_failover, capsys):
    text.show_result(late_failover)
    *_, finding, checks, verdict = lines = capsys.readouterr().out.splitlines()
    assert finding.startswith('- gateway: from 2.0 to 3.0 s: "wifi" became a blackhole')
    assert checks == "Checks: steering pass, links pass, gateway fail, limits pass"
    assert verdict.startswith("FAIL") and verdict.endswith("(gateway)")
    assert "The whole run" in lines


def test_the_page_names_the_checks_and_opens_with_the_whole_run(late_failover):
    page = Page(write_report(late_failover, Path()))
    assert {"steering: pass", "links: pass", "gateway: fail", "limits: pass"} <= set(page.text)
    assert page.tags.index("table") < page.tags.index("svg")
    first = page.text[page.text.index("The whole run") :]
    assert first.index("longest outage s") < first.index(HOSTILE) < first.index("1.00")
    assert "script" not in page.tags
    assert f"'{HOSTILE},up,1.5," in Path("whole_run.csv").read_text("utf-8")


def test_junit_has_a_case_for_each_check(late_failover):
    cases = ElementTree.fromstring(junit(late_failover)).iter("testcase")
    checks = {
        c.get("name"): c.find("failure") for c in cases if c.get("classname") == "Site.checks"
    }
    assert [name for name, failure in checks.items() if failure is None] == [
        "steering",
        "links",
        "limits",
    ]
    assert "the deadline for failover" in checks["gateway"].get("message")
