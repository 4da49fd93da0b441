"""report.html, with its figures as SVG and its tables as CSV."""

from importlib import resources
from pathlib import Path

import jinja2

from .. import files
from ..errors import BadInput
from . import figures, plotting, tables, timeline, words
from .words import Document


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
    policies = document.get("policies")
    result = policies["sia"] if policies else document
    with plotting.style():
        drawn = {
            "gateway": figures.gateway(result),
            "shares": figures.shares(result),
            "rates": timeline.rates(result),
        }
        if policies:
            drawn["comparison"] = figures.comparison(policies)
        pictures = {name: plotting.svg(figure) for name, figure in drawn.items()}
    source = resources.files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    page = jinja2.Template(source, autoescape=True, undefined=jinja2.StrictUndefined).render(
        result=result,
        verdict=words.verdict_line(result),
        findings=words.checked_findings(result),
        whole_run=tables.whole_run_table(result),
        pictures=pictures,
        delivery=words.delivery_lines(result),
        outcome=policies and words.outcome_line(policies),
        comparison=policies
        and [tables.comparison_table(policies), tables.placement_table(policies)],
        phases=[
            (
                tables.phase_table(phase, None if n else result["repeats"]),
                tables.service_table(phase),
                tables.link_table(phase),
            )
            for n, phase in enumerate(words.phases(result))
        ],
    )
    sheets = _sheets(result, policies)
    for name, picture in pictures.items():
        files.write(folder / f"{name}.svg", picture)
    for name, rows in sheets.items():
        files.write_csv(folder / f"{name}.csv", rows)
    files.write(folder / "report.html", page)
    return folder / "report.html"


def _flat(row: Document) -> Document:
    """With a column for each kind of drop, and for each end of a range."""
    flat = {
        key: value for key, value in row.items() if key not in ("dropped", "predicted_range_mbit")
    }
    flat |= {f"dropped_{place}": packets for place, packets in row.get("dropped", {}).items()}
    ends = row.get("predicted_range_mbit") or ()
    return flat | dict(zip(("predicted_low_mbit", "predicted_high_mbit"), ends, strict=False))


def _sheets(result: Document, policies: Document | None) -> dict[str, list[Document]]:
    sheets = {
        name: [
            {"phase_start": p.get("start", 0), **_flat(row)}
            for p in words.phases(result)
            for row in p[name]
        ]
        for name in ("shares", "services", "links")
    }
    sheets["rates"] = [
        {"time": time, **share, "mbit": mbit}
        for share in result["series"]["shares"]
        for time, mbit in zip(result["series"]["time"], share["mbit"], strict=True)
    ]
    if whole := result.get("whole_run"):
        sheets["whole_run"] = whole["services"]
    if policies:
        sheets["comparison"] = [
            {
                "policy": name,
                **{key: words.figure(each, key) for key in each["summary"]},
                "sia_saves_percent": words.saving(policies, name),
            }
            for name, each in policies.items()
        ]
    return sheets
