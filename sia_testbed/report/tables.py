"""The tables of a plan and a result, for the terminal and the page alike."""

import math
from dataclasses import dataclass, field

from ..description.digits import figure_text
from ..description.units import rate_text, rate_unit, rates_apart
from .changes import aftermath, phase_before
from .document import Document, capacity, cut_off, directions, phases
from .words import phase_cost_line, plain, plan_line, plan_notes

PAYLOAD_TITLE = "Payload delivered, Mbit/s"
_WHAT_SHEDDING_IS = (
    "Shed is what the plan left out, of what was asked. Lost is what was dropped besides, of what "
    "was sent. Shedding can count as an outage."
)
_ROUNDING = 1e-3  # of a capacity, as a series holds it
_STRAY_PERCENT = 0.05  # of the demand: a smaller error is shown as 0.0%
MOST_SERVICES, _MOST_CELLS = 40, 2_000


@dataclass
class Table:
    title: str
    labels: tuple[str, ...]  # the text columns
    figures: tuple[str, ...]  # the number columns
    rows: list[tuple[list[str], str]] = field(default_factory=list)  # cells, and a verdict or ""
    notes: list[str] = field(default_factory=list)

    def add(self, *cells: str, verdict: str = "") -> None:
        self.rows.append((list(cells), verdict))


def number(value: float | None, places: int = 2) -> str:
    if value is None:
        return "-"
    return f"{value:.{places + 1 if 0 < abs(value) < 1 else places}f}"


def rate(mbit: float, like: float | None = None) -> str:
    """A cell under "Mbit/s". A rate too small for that brings its own unit."""
    like = mbit if like is None else like
    return number(mbit) if rate_unit(like)[1] == 1 else rate_text(mbit, like)


def plan_table(plan: Document) -> Table:
    table = Table("Shares", ("service", "way", "link"), ("flows", "Mbit/s"), notes=plan_notes(plan))
    for share in plan["shares"]:
        table.add(
            share["service"],
            share["direction"],
            share["link"],
            plain(share["flows"]),
            rate(share["mbit"]),
        )
    return table


def allocation_table(
    plan: Document,
    interfaces: tuple[str, ...],
    services: tuple[str, ...],
    resources: tuple[str, ...],
) -> Table:
    table = Table("Allocation", ("service", "interface"), resources)
    shown = 0
    while (
        shown < min(len(services), MOST_SERVICES) and len(table.rows) * len(resources) < _MOST_CELLS
    ):
        for interface, amounts in zip(interfaces, plan["allocation"], strict=True):
            if any(amounts[shown]):
                table.add(services[shown], interface, *map(str, amounts[shown]))
        shown += 1
    if len(services) > shown:
        table.notes.append(f"{len(services) - shown:,} more services; --json lists all")
    table.notes.append(plan_line(plan))
    return table


def whole_run_table(result: Document) -> Table:
    """The results of earlier releases have no whole run, and get no rows."""
    figures = ("asked Mbit/s", "delivered", "lost %", "shed %", "RTT ms (95%)", "longest outage s")
    rows = (result.get("whole_run") or {}).get("services", ())
    # Only where there is something to point at, since the table must fit a narrow terminal.
    marked = any(row.get("limits", "pass") != "pass" for row in rows)
    table = Table("The whole run", ("service", "way"), (*figures, *["limits"] * marked))
    for row in rows:
        demand = row["demand_mbit"]
        table.add(
            row["service"],
            row["direction"],
            rate(demand),
            rate(row["delivered_mbit"], demand),
            f"{row['unshed_loss_percent']:.2f}",
            _shed_cell(row),
            number(row["rtt_p95_ms"], 1),
            f"{row['longest_outage_seconds']:.2f}",
            *[row.get("limits")] * marked,
            verdict=row["limits"] if marked else "",
        )
        if row["shed_percent"]:
            table.notes = [_WHAT_SHEDDING_IS]
    table.notes += [_reordering(row) for row in rows if row.get("reordering_p95_ms") is not None]
    return table


def _reordering(row: Document) -> str:
    median, high = row["reordering_median_ms"], row["reordering_p95_ms"]
    note = (
        f"Reordering delayed {row['service']} {row['direction']} by {median:.0f} ms at the median, "
        f"and {high:.0f} ms at the 95th percentile."
    )
    stall = row["longest_stall_seconds"]
    return f"{note} Its longest stall took {stall:.2f} s." if stall else note


def _shed_cell(row: Document) -> str:
    """A quiet program may have lost much of what it sent, which is little of its demand."""
    shown = f"{row['shed_percent']:.1f}"
    return "<0.1" if row["shed_percent"] and not float(shown) else shown


def phase_name(phase: Document) -> str:
    changes = f": {', '.join(phase['changes'])}" if phase["changes"] else ""
    return f"From {phase['start']:g} to {phase['end']:g} s{changes}"


def phase_title(phase: Document) -> str:
    """With its verdict unless it passed: a check may fail in a phase whose rows all pass."""
    if "start" not in phase:
        return PAYLOAD_TITLE
    title = f"{phase_name(phase)} (Mbit/s delivered)"
    if phase["judged"] and phase["verdict"] != "pass":
        return f"{title}: {phase['verdict'].upper()}"
    return title


def visible_shares(phase: Document) -> list[Document]:
    """All but the shares that are zero, as planned and predicted."""
    planned = _planned_shares(phase)
    return [
        share
        for share in phase["shares"]
        if (share["service"], share["direction"], share["link"]) in planned
        or share["predicted_mbit"]
        or abs(share["error_percent"]) >= _STRAY_PERCENT
    ]


def _planned_shares(phase: Document) -> set[tuple[str, str, str]]:
    return {(s["service"], s["direction"], s["link"]) for s in phase["plan"]["shares"]}


def several_plans(phase: Document) -> bool:
    """Whether the rates are of other plans too. Where a result does not say so, it shows in traffic
    that was predicted where the plan that held longest puts none."""
    planned = _planned_shares(phase)
    return phase.get("several_plans", False) or any(
        s["predicted_mbit"] and (s["service"], s["direction"], s["link"]) not in planned
        for s in phase["shares"]
    )


def phase_table(result: Document, phase: Document) -> Table:
    """The first phase has the means over any repeats."""
    repeats = result["repeats"] if phase is phases(result)[0] else None
    repeats = repeats if repeats and repeats["shares"] else None  # none, if only one run finished
    figures = (
        "flows",
        "predicted",
        "measured",
        "error",
        *(["mean (95%)"] if repeats else []),
        "check",
    )
    table = Table(phase_title(phase), ("service", "way", "link"), figures)
    judged, others = phase.get("judged", True), several_plans(phase)

    def place(row: Document) -> tuple[str, str, str]:
        return row["service"], row["direction"], row.get("link", "(all)")

    def add(row: Document, flows: float) -> None:
        cells = [
            rate(row["predicted_mbit"], demands[place(row)[:2]]),
            rate(row["measured_mbit"], demands[place(row)[:2]]),
            f"{round(row['error_percent'], 1) + 0:+.1f}%",
        ]
        if repeats:
            cells.append(interval(means.get(place(row)), None))
        verdict = row["verdict"] if judged and place(row)[:2] not in idle else ""
        table.add(
            *place(row),
            "-" if others and not flows else plain(flows),
            *cells,
            verdict,
            verdict=verdict,
        )

    demands = {place(s)[:2]: s["demand_mbit"] for s in phase["services"]}
    idle = {place(s)[:2] for s in phase["services"] if not s.get("judged", True)}
    means = {place(share): share for share in repeats["shares"]} if repeats else {}
    flows = {place(share): share["flows"] for share in phase["plan"]["shares"]}
    shares = visible_shares(phase)
    for service in phase["services"]:
        own = [share for share in shares if place(share)[:2] == place(service)[:2]]
        for share in own:
            add(share, flows.get(place(share), 0))
        if len(own) != 1 or service["verdict"] != own[0]["verdict"]:
            add(service, sum(flows.get(place(share), 0) for share in own))
    table.notes = [*_notes_on_its_plan(phase), *_phase_notes(result, phase)]
    return table


def _notes_on_its_plan(phase: Document) -> list[str]:
    if cut_off(phase):
        stale = " The flows are those of the last plan." if phase["plan"]["shares"] else ""
        return [f"No plan can carry anything without a link.{stale}"]
    notes = plan_notes(phase["plan"], measured=True)
    if several_plans(phase):
        notes.insert(0, "The rates are means. The flows and the plan are those that held longest.")
    return notes


def _phase_notes(result: Document, phase: Document) -> list[str]:
    """A run without changes has its cost in the headline."""
    notes = [phase_cost_line(phase)] if "start" in phase else []
    if phase.get("start"):
        told = aftermath(phase, phase_before(result, phase))
        notes.append(told[0].upper() + told[1:])
    if not phase.get("judged", True):
        notes.append("Too short to judge its rates")
    return notes


def link_table(phase: Document) -> Table:
    figures = ("capacity Mbit/s", "predicted use", "measured use", "RTT ms")
    table = Table("Links, overhead included", ("link", "way"), figures)
    for link in phase["links"]:
        mbit, declared = capacity(link), link["capacity_mbit"]
        way = link["direction"] + ("" if link["state"] == "up" else f" ({link_state(link)})")
        shown = plain(declared)
        if differs(link):
            shown = figure_text(mbit, declared)
        if differs(link) and link["direction"] in directions(phase):
            table.notes.append(
                "The use of {link} {direction} is of the {} that it could really carry on average, "
                "not of its nominal {}".format(*rates_apart(mbit, declared), **link)
            )
        if rate_unit(mbit)[1] != 1:
            shown = rate_text(mbit)
        uses = (use(link, kind) for kind in ("predicted", "measured"))
        table.add(link["link"], way, shown, *uses, number(link["rtt_ms"], 1))
    return table


def differs(link: Document) -> bool:
    """Whether a trace or a `derate` made a link other than it declares."""
    return not math.isclose(capacity(link), link["capacity_mbit"], rel_tol=_ROUNDING)


def use(link: Document, kind: str) -> str:
    """A trace may stand at nothing."""
    return f"{link[f'{kind}_wire_mbit'] / capacity(link):.0%}" if capacity(link) else "-"


def link_state(link: Document) -> str:
    return "no carrier" if link["state"] == "down" else link["state"]


def service_table(phase: Document) -> Table:
    """Format 1's first results have no round trips or losses by service, and get no rows."""
    rows = [row for row in phase["services"] if "loss_percent" in row and row["demand_mbit"]]
    ranged = any(row["predicted_range_mbit"] for row in rows)
    figures = ("asked Mbit/s", "delivered", *["predicted range"] * ranged, "lost %", "shed %")
    table = Table("Services", ("service", "way"), (*figures, "RTT ms"))
    for row in rows:
        demand = row["demand_mbit"]
        cells = [rate(demand), rate(row["measured_mbit"], demand)]
        cells += [
            " to ".join(rate(end, demand) for end in row["predicted_range_mbit"] or ()) or "-"
        ] * ranged
        lost = row["unshed_loss_percent"]
        cells += ["-" if lost is None else f"{lost:.2f}", _shed_cell(row)]
        table.add(row["service"], row["direction"], *cells, number(row["rtt_ms"], 1))
    return table


def interval(found: Document | None, value: float | None, places: int = 2) -> str:
    if not found:
        return number(value, places)
    return f"{found['mean']:.{places}f} ±{found['high'] - found['mean']:.{places}f}"
