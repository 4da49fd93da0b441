"""A result as JUnit XML: a case for each share, service, limit and check, and one for the run."""

import functools
import re
from xml.etree import ElementTree

from ..description.digits import figure_text
from ..errors import quoted
from . import words
from .document import Document, phases

_ELEMENTS = {"fail": "failure", "inconclusive": "error"}
_NOT_IN_XML = re.compile(
    "[\\x00-\\x08\\x0b\\x0c\\x0e-\\x1f\\ufffe\\uffff]"
)  # as in a log's colours
SIGNATURE = rb'<\?xml [^>]*>\s+<testsuites>\s+<testsuite name="[^"]*" time="[^"]*" tests="'


def junit(result: Document) -> str:
    suite = _suite(result["topology"], result["settings"]["duration"])
    case = functools.partial(_add_case, suite)
    for phase in phases(result):
        idle = {
            (s["service"], s["direction"]) for s in phase["services"] if not s.get("judged", True)
        }
        when = f" from {phase['start']:g} s" if "start" in phase else ""
        for group in ("shares", "services"):
            for row in phase[group]:
                link = f" on {row['link']}" if "link" in row else ""
                measured, due = row["measured_mbit"], row["predicted_mbit"]
                message = f"{figure_text(measured, due)} Mbit/s measured, "
                message += f"{figure_text(due, measured)} predicted"
                judged = (
                    phase.get("judged", True) and (row["service"], row["direction"]) not in idle
                )
                verdict = row["verdict"] if judged else "skipped"
                case(
                    group,
                    f"{row['service']} {row['direction']}{link}{when}",
                    verdict,
                    message,
                    phase["findings"],
                )
    for row in (result.get("whole_run") or {}).get("services", ()):
        if "limits" in row:
            name = f"{quoted(row['service'])} {row['direction']}"
            own = [text for text in result["checks"][-1]["findings"] if text.startswith(name)]
            case(
                "limits",
                f"{row['service']} {row['direction']}",
                row["limits"],
                "".join(own[:1]),
                own,
            )
    for row in result.get("checks", ()):
        case("checks", row["check"], row["verdict"], "".join(row["findings"][:1]), row["findings"])
    case("run", "verdict", result["verdict"], words.verdict_line(result), result["findings"])
    return _xml(suite)


def junit_of_an_error(topology: str, message: str) -> str:
    """For a run that has no result."""
    suite = _suite(topology, 0)
    _add_case(suite, "run", "verdict", "inconclusive", message.partition("\n")[0], [message])
    return _xml(suite)


def _suite(topology: str, seconds: float) -> ElementTree.Element:
    return ElementTree.Element("testsuite", name=topology, time=str(seconds))


def _add_case(
    suite: ElementTree.Element, group: str, name: str, verdict: str, message: str, detail: list[str]
) -> None:
    classname = f"{suite.get('name')}.{group}"
    element = ElementTree.SubElement(suite, "testcase", classname=classname, name=name)
    if kind := _ELEMENTS.get(verdict, verdict if verdict == "skipped" else None):
        ElementTree.SubElement(element, kind, message=message).text = "\n".join(detail)


def _xml(suite: ElementTree.Element) -> str:
    suite.set("tests", str(len(suite)))
    for attribute, kind in (("failures", "failure"), ("errors", "error"), ("skipped", "skipped")):
        suite.set(attribute, str(len(suite.findall(f"testcase/{kind}"))))
    root = ElementTree.Element("testsuites")
    root.append(suite)
    ElementTree.indent(root)
    text = _NOT_IN_XML.sub("\ufffd", ElementTree.tostring(root, "unicode"))
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{text}\n'
