"""report.html, with its figures as SVG and its tables as CSV."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from importlib import resources
from pathlib import Path
from typing import TypeVar

import jinja2

from .. import files
from ..errors import BadInput
from ..outputs import Folder
from . import changes, comparing, tables, words
from .contents import DRAWN, PAGE, RESULTS
from .document import Document, phases
from .earlier import completed
from .figures import bars, plotting
from .figures.policies import comparison
from .figures.rates import rates
from .figures.round_trips import round_trips
from .sheets import sheets
from .tables import Table

_MOST_IN_SIGHT = 12  # changes or phases; the others fold away together
_MOST_FINDINGS = 6  # likewise, so that the services stay near the top
_MOST_NOTES = 5  # with the verdict; the others follow the changes, and are never folded


@dataclass(frozen=True)
class _Phase:
    """A phase's tables, under the line that unfolds them."""

    number: int
    title: str
    verdict: str  # or "" if it was too short to have one
    findings: list[str]
    tables: list[Table]
    unfolded: bool


_Entry = TypeVar("_Entry", _Phase, changes.Moment)


def redraw(document: Document, source: Path, folder: Path) -> Path:
    """As `write_report`, for a document that may have been damaged since it was stored."""
    try:
        return write_report(document, folder)
    except (
        LookupError,
        TypeError,
        ValueError,
        AttributeError,
        ArithmeticError,
        jinja2.UndefinedError,
    ) as error:
        cause = f"{type(error).__name__}: {error}"
        raise BadInput(
            f"{source}:1: not a whole result ({cause}); give it as it was written"
        ) from None


def write_report(document: Document, folder: Path) -> Path:
    """For a result or a comparison. Nothing is written unless all of it could be drawn."""
    stored = document.get("policies")
    rows = sheets(stored["sia"] if stored else document, stored)
    policies = stored and {name: completed(result) for name, result in stored.items()}
    result = policies["sia"] if policies else completed(document)
    pictures = _pictures(result, policies)
    page = _page(result, policies, document.get("unmeasured", []), pictures)
    drawn = {f"{name}.svg": picture for name, picture in pictures.items()}
    drawn |= {f"{name}.csv": files.as_csv(sheet) for name, sheet in rows.items()}
    Folder(folder, RESULTS).write(drawn | {PAGE: page}, remove=DRAWN)
    return folder / PAGE


def _pictures(result: Document, policies: Document | None) -> dict[str, str]:
    with plotting.style():
        drawn = {
            "gateway": bars.gateway(result),
            "shares": bars.shares(result),
            "rates": rates(result),
            "round_trips": round_trips(result),
            "comparison": comparison(policies) if policies else None,
        }
        return {name: plotting.svg(figure) for name, figure in drawn.items() if figure}


def _page(
    result: Document, policies: Document | None, unmeasured: list[str], pictures: dict[str, str]
) -> str:
    source = resources.files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    findings = words.checked_findings(result)
    notes = result.get("notes", [])
    return jinja2.Template(source, autoescape=True, undefined=jinja2.StrictUndefined).render(
        result=result,
        verdict=words.verdict_line(result),
        findings=(findings[:_MOST_FINDINGS], findings[_MOST_FINDINGS:]),
        notes=(notes[:_MOST_NOTES], notes[_MOST_NOTES:]),
        delivery=words.delivery_lines(result),
        cost=words.cost_lines(result),
        traces=[words.trace_line(trace) for trace in result["plan"].get("traces", ())],
        quotas=words.quota_notes(result["plan"]),
        whole_run=tables.whole_run_table(result),
        changes=_in_sight_and_folded(changes.moments(result), lambda moment: moment.recovery),
        pictures=pictures,
        several_plans=result["settings"].get("adapt") or tables.several_plans(result),
        phases=_in_sight_and_folded(_phases(result), lambda phase: bool(phase.verdict)),
        comparison=policies
        and {
            "outcome": comparing.outcome_line(policies, unmeasured),
            "savings": comparing.saving_lines(policies),
            "policies": comparing.comparison_table(policies),
            "placement": comparing.placement_table(policies),
        },
    )


def _phases(result: Document) -> list[_Phase]:
    """The first that failed is unfolded."""
    failed = next((phase for phase in result["phases"] if phase["verdict"] == "fail"), None)
    return [
        _Phase(
            number=n,
            title=tables.phase_name(phase) if result["phases"] else "Shares, services and links",
            verdict=phase["verdict"] if phase.get("judged", True) else "",
            findings=phase["findings"] if result["phases"] else [],
            tables=[
                replace(tables.phase_table(result, phase), title=tables.PAYLOAD_TITLE),
                tables.service_table(phase),
                tables.link_table(phase),
            ],
            unfolded=phase is failed,
        )
        for n, phase in enumerate(phases(result))
    ]


def _in_sight_and_folded(
    entries: list[_Entry], weight: Callable[[_Entry], float]
) -> tuple[list[_Entry], list[_Entry]]:
    """Both in the order of time. What did not pass stays in sight, and then what weighs most."""
    urgency = {"fail": 2, "inconclusive": 1}
    ranked = sorted(entries, key=lambda e: (urgency.get(e.verdict, 0), weight(e)), reverse=True)
    kept = {entry.number for entry in ranked[:_MOST_IN_SIGHT]}
    return [e for e in entries if e.number in kept], [e for e in entries if e.number not in kept]
