"""Tables on the terminal. Users' names are never read as markup."""

import sys
from collections.abc import Sequence
from typing import IO

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from ..description.gateway import Gateway
from ..planning.plan import Plan
from ..planning.rules.addresses import echo_address, service_address
from . import comparing, tables, words
from .document import Document, phases
from .tables import Table

_COLOURS = {"pass": "green", "fail": "bold red", "inconclusive": "yellow", "": ""}
_MOST_SENTENCES = 10  # of findings, and of notes: more would push the tables off a screen
_MOST_PHASES, _MOST_FAILED_PHASES = 8, 2  # with more phases, only the first that failed are shown
_LOG_WIDTH = 1_000  # a log has no edge to wrap at


def console(file: IO[str] | None = None) -> Console:
    file = file or sys.stdout
    return Console(
        file=file,
        width=None if file.isatty() else _LOG_WIDTH,
        markup=False,
        emoji=False,
        highlight=False,
    )


def show_table(table: Table) -> None:
    out = console()
    out.print(Text(table.title, style="bold"))
    lines = [[*table.labels, *table.figures], *(cells for cells, _ in table.rows)]
    gap = 3 if out.is_terminal else 2
    width = sum(max(map(cell_len, column)) + gap for column in zip(*lines, strict=True)) - gap
    if table.rows and width <= out.width:
        out.print(_grid(table, ruled=out.is_terminal))
    elif table.rows:
        _show_stacked(table, out)
    for note in table.notes:
        out.print(note)
    out.print()


def _grid(table: Table, *, ruled: bool) -> RichTable:
    drawn = RichTable(box=box.SIMPLE_HEAD if ruled else None, pad_edge=False, show_edge=False)
    for label in table.labels:
        drawn.add_column(Text(label), no_wrap=True)
    for label in table.figures:
        drawn.add_column(Text(label), justify="right", no_wrap=True)
    for cells, verdict in table.rows:
        drawn.add_row(*map(Text, cells[:-1]), Text(cells[-1], style=_COLOURS[verdict]))
    return drawn


def _show_stacked(table: Table, out: Console) -> None:
    """For a narrow terminal: each row's names on a line, and its figures below them."""
    for cells, verdict in table.rows:
        names, figures = cells[: len(table.labels)], cells[len(table.labels) :]
        out.print(Text(", ".join(names), style="bold"), overflow="fold")
        line = Text()
        for label, cell in zip(table.figures, figures, strict=True):
            entry = Text.assemble(
                f"  {label} ", (cell, _COLOURS[verdict] if cell == verdict else "")
            )
            if line and line.cell_len + entry.cell_len > out.width:
                out.print(line, overflow="fold")
                line = Text()
            line += entry if cell else Text()
        if line:
            out.print(line, overflow="fold")


def show_result(result: Document) -> None:
    shown = phases(result)
    if len(shown) > _MOST_PHASES:
        shown = [phase for phase in shown if phase["verdict"] == "fail"][:_MOST_FAILED_PHASES]
        left_out = len(result["phases"]) - len(shown)
        console().print(f"The tables of {left_out:,} phases are only in the report.\n")
    for phase in shown:
        if not result["phases"]:
            show_table(tables.link_table(phase))
        if not result["phases"] and any(s["predicted_range_mbit"] for s in phase["services"]):
            show_table(tables.service_table(phase))
        show_table(tables.phase_table(result, phase))
    show_table(tables.whole_run_table(result))
    for line in (*words.delivery_lines(result), *words.cost_lines(result)):
        console().print(line)
    show_verdict(result)


def show_comparison(policies: Document, unmeasured: Sequence[str] = ()) -> None:
    console().print(Text(f"{comparing.outcome_line(policies, unmeasured)}.", style="bold"))
    for line in comparing.saving_lines(policies):
        console().print(f"- {line}")
    console().print()
    show_table(comparing.comparison_table(policies))
    show_table(comparing.placement_table(policies))
    console().print("SIA's own run:")
    show_verdict(policies["sia"])


def show_verdict(result: Document) -> None:
    out = console()
    _show_the_first(words.checked_findings(result), "- ")
    _show_the_first(result.get("notes", []), "note: ")
    checks = (
        Text.assemble(f"{row['check']} ", (row["verdict"], _COLOURS[row["verdict"]]))
        for row in result["checks"]
    )
    out.print(Text("Checks: ") + Text(", ").join(checks))
    out.print(Text(words.verdict_line(result), style=f"bold {_COLOURS[result['verdict']]}"))


def _show_the_first(sentences: list[str], lead: str) -> None:
    for sentence in sentences[:_MOST_SENTENCES]:
        console().print(lead + sentence)
    if more := sentences[_MOST_SENTENCES:]:
        console().print(f"{lead}and {len(more)} more, in the report")


def show_explanation(explanation: Document, units: dict[str, str]) -> None:
    binding = Table(
        "Capacities that bind", ("link", "resource"), ("used", "capacity", "one more saves")
    )
    for row in explanation["binding"]:
        saving = (
            "-"
            if row["saving"] is None
            else f"{'' if row['proven'] else 'about '}{row['saving']:.6g}"
        )
        resource = row["resource"] + (
            f" ({units[row['resource']].strip()})" if row["resource"] in units else ""
        )
        binding.add(
            row["link"], resource, f"{row['used']:.6g}", words.plain(row["capacity"]), saving
        )
    binding.notes = [] if binding.rows else ["None."]
    reasons = [
        f"{s['service']}, over {', '.join(s['links'])}: {s['reason']}"
        for s in explanation["splits"]
    ]
    show_table(binding)
    asked = Table("What each requirement costs", ("requirement", "of"), ("cost",))
    for row in explanation.get("requirements", ()):
        cost = (
            "-" if row["cost"] is None else f"{'' if row['proven'] else 'about '}{row['cost']:.6g}"
        )
        asked.add(row["requirement"].replace("tcp", "TCP reaching its rate"), row["of"], cost)
    if asked.rows:
        show_table(asked)
    show_table(Table("Why services are split", (), (), notes=reasons or ["None is."]))


def address_book(gateway: Gateway, plan: Plan) -> str:
    """What a user at Mininet's prompt needs to know."""
    lines = [words.plan_line(plan.to_dict())]
    for j, service in enumerate(gateway.services):
        shares = (
            f"{s.flows} {s.direction} on {s.link}" for s in plan.shares if s.service == service.name
        )
        lines.append(
            f"service {service.name}: from {service.host} to {service_address(j)}; "
            f"{'multipath ' * service.multipath}flows: {', '.join(shares) or 'none'}"
        )
    lines += [
        f"uplink {u.name}: gw-eth{i + 1}; ping {echo_address(i)}"
        for i, u in enumerate(gateway.uplinks)
    ]
    return "\n".join(lines)
