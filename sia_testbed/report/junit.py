"""A result as JUnit XML: a case for each share, service and check, and one for the run."""

from xml.etree import ElementTree

from ..description.digits import figure_text
from . import words
from .document import Document, phases

_ELEMENTS = {"fail": "failure", "inconclusive": "error"}
SIGNATURE = rb'<\?xml [^>]*>\s+<testsuites>\s+<testsuite name="[^"]*" time="[^"]*" tests="'


def junit(result: Document) -> str:
    suite = ElementTree.Element(
        "testsuite", name=result["topology"], time=str(result["settings"]["duration"])
    )

    def case(group: str, name: str, verdict: str, message: str, detail: list[str]) -> None:
        element = ElementTree.SubElement(
            suite, "testcase", classname=f"{result['topology']}.{group}", name=name
        )
        if kind := _ELEMENTS.get(verdict, verdict if verdict == "skipped" else None):
            ElementTree.SubElement(element, kind, message=message).text = "\n".join(detail)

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
    for row in result.get("checks", ()):
        case("checks", row["check"], row["verdict"], "".join(row["findings"][:1]), row["findings"])
    case("run", "verdict", result["verdict"], words.verdict_line(result), result["findings"])
    suite.set("tests", str(len(suite)))
    for attribute, kind in (("failures", "failure"), ("errors", "error"), ("skipped", "skipped")):
        suite.set(attribute, str(len(suite.findall(f"testcase/{kind}"))))
    root = ElementTree.Element("testsuites")
    root.append(suite)
    ElementTree.indent(root)
    return '<?xml version="1.0" encoding="UTF-8"?>\n' + ElementTree.tostring(root, "unicode") + "\n"
