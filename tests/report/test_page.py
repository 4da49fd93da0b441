"""The page answers first, and folds the rest away."""

import csv
import re
from pathlib import Path
from xml.etree import ElementTree

from sia_testbed.report.page import write_report
from tests.report.test_report import HOSTILE
from tests.verdict.site import Site
from tests.verdict.sites import OUTAGE, SMALL


def in_sight(html):
    """The page's text, without the figures and what is folded away."""
    html = re.sub(r"<(svg|style).*?</\1>", "", html, flags=re.DOTALL)
    innermost = r"<details([^>]*)>\s*(<summary>(?:(?!<details).)*?</summary>)((?:(?!<details).)*?)"
    while fold := re.search(innermost + "</details>", html, flags=re.DOTALL):
        html = html.replace(fold[0], fold[2] + (fold[3] if " open" in fold[1] else ""))
    return re.sub("<[^>]*>", "", html)


def test_the_answers_come_first_and_the_phases_are_folded():
    result = Site(OUTAGE.replace('"wifi"', repr(HOSTILE))).judged().to_dict()
    result["notes"] = [f"note number {n}" for n in range(9)]
    html = write_report(result, Path()).read_text()
    shown = in_sight(html)
    back = f"traffic back after {result['phases'][1]['recovery_seconds'] * 1000:.0f} ms"
    order = ["PASS", "limits: pass", "Cost: ", "The whole run", "At 2 s", back, "At 5 s", "Rates"]
    assert sorted(order, key=shown.index) == order
    assert all(note in shown for note in result["notes"])
    assert "From 2 to 5 s" in shown and "measured use" not in shown
    assert html.count("measured use</th>") == 3 and "<script" not in html
    for figure in ("rates.svg", "round_trips.svg"):
        assert f"{HOSTILE} up" in ElementTree.parse(figure).getroot().itertext()
    rows = list(csv.DictReader(Path("round_trips.csv").read_text().splitlines()))
    assert list(rows[0]) == ["time", "service", "direction", "ms"]
    assert float(rows[5]["ms"]) == result["series"]["round_trips"][0]["ms"][5]


def test_of_many_changes_the_one_that_failed_stays_in_sight():
    script = "".join(f'self.at({1 + n / 10}, "lte", delay="{20 + n % 2}ms")\n' for n in range(30))
    result = Site(SMALL + script + 'self.at(5, "wifi", derate=0.4)').judged().to_dict()
    html = write_report(result, Path()).read_text()
    shown = in_sight(html)
    assert re.search(r"At 5 s, wifi derate 0\.4: [^\n]* fail", shown)
    assert "Other changes: 19" in shown and html.count("<li value=") == 31
    assert shown.count("measured use") == 1
    assert re.search(r'class="fold fail" open>\s*<summary>From 5 to', html)
    assert "31" in ElementTree.parse("rates.svg").getroot().itertext()
