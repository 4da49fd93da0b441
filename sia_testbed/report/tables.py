"""The tables of a plan, a result and a comparison, for the terminal and the page alike."""

from dataclasses import dataclass, field

from ..description.units import rate_text, rate_unit
from .words import (
    Document,
    phase_notes,
    phases,
    plain,
    plan_line,
    plan_notes,
    saving,
    saving_text,
)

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
            str(share["flows"]),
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
    figures = ("asked Mbit/s", "delivered", "loss %", "shed %", "RTT ms (95%)", "longest outage s")
    table = Table("The whole run", ("service", "way"), figures)
    for row in (result.get("whole_run") or {}).get("services", ()):
        demand = row["demand_mbit"]
        table.add(
            row["service"],
            row["direction"],
            rate(demand),
            rate(row["delivered_mbit"], demand),
            f"{row['loss_percent']:.2f}",
            f"{row['shed_percent']:.1f}",
            number(row["rtt_p95_ms"], 1),
            f"{row['longest_outage_seconds']:.2f}",
        )
    return table


def phase_title(phase: Document) -> str:
    if "start" not in phase:
        return "Payload delivered, Mbit/s"
    changes = f": {', '.join(phase['changes'])}" if phase["changes"] else ""
    return f"From {phase['start']:g} to {phase['end']:g} s{changes} (Mbit/s delivered)"


def visible_shares(phase: Document) -> list[Document]:
    """All but the shares that are zero, as predicted."""
    return [s for s in phase["shares"] if s["predicted_mbit"] or abs(s["error_percent"]) >= 0.05]


def several_plans(phase: Document) -> bool:
    """Whether traffic was predicted where the plan that held longest puts none."""
    planned = {(s["service"], s["direction"], s["link"]) for s in phase["plan"]["shares"]}
    return any(
        s["predicted_mbit"] and (s["service"], s["direction"], s["link"]) not in planned
        for s in phase["shares"]
    )


def phase_table(phase: Document, repeats: Document | None = None) -> Table:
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

    def add(row: Document, flows: int) -> None:
        cells = [
            rate(row["predicted_mbit"], demands[place(row)[:2]]),
            rate(row["measured_mbit"], demands[place(row)[:2]]),
            f"{round(row['error_percent'], 1) + 0:+.1f}%",
        ]
        if repeats:
            cells.append(_interval(means.get(place(row)), None))
        verdict = row["verdict"] if judged and place(row)[:2] not in idle else ""
        table.add(
            *place(row),
            "-" if others and not flows else str(flows),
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
    table.notes = [
        *["The rates are means. The flows and the plan are those that held longest."] * others,
        *plan_notes(phase["plan"]),
        *phase_notes(phase),
    ]
    return table


def link_table(phase: Document) -> Table:
    figures = ("capacity Mbit/s", "predicted use", "measured use", "RTT ms")
    table = Table("Links, overhead included", ("link", "way"), figures)
    for link in phase["links"]:
        capacity, state = link["capacity_mbit"], link["state"]
        use = (f"{link[f'{kind}_wire_mbit'] / capacity:.0%}" for kind in ("predicted", "measured"))
        way = link["direction"] + f" ({state.replace('down', 'no carrier')})" * (state != "up")
        shown = plain(capacity) if rate_unit(capacity)[1] == 1 else rate_text(capacity)
        table.add(link["link"], way, shown, *use, number(link["rtt_ms"], 1))
    return table


def service_table(phase: Document) -> Table:
    """Format 1's first results have no round trips or losses by service, and get no rows."""
    rows = [row for row in phase["services"] if "loss_percent" in row and row["demand_mbit"]]
    ranged = any(row["predicted_range_mbit"] for row in rows)
    figures = ("asked Mbit/s", "delivered", *["predicted range"] * ranged, "loss %", "RTT ms")
    table = Table("Services", ("service", "way"), figures)
    for row in rows:
        demand = row["demand_mbit"]
        cells = [rate(demand), rate(row["measured_mbit"], demand)]
        cells += [
            " to ".join(rate(end, demand) for end in row["predicted_range_mbit"] or ()) or "-"
        ] * ranged
        loss = "-" if row["loss_percent"] is None else f"{row['loss_percent']:.2f}"
        table.add(row["service"], row["direction"], *cells, loss, number(row["rtt_ms"], 1))
    return table


def by_link(result: Document, direction: str) -> dict[str, float]:
    """The payload that each link delivered, over the judged phases by their length."""
    judged = [phase for phase in phases(result) if phase.get("judged", True)] or phases(result)
    lengths = [phase.get("end", 1) - phase.get("start", 0) for phase in judged]
    found = dict.fromkeys((link["link"] for link in result["links"]), 0.0)
    for phase, length in zip(judged, lengths, strict=True):
        for share in phase["shares"]:
            if share["direction"] == direction:
                found[share["link"]] += share["measured_mbit"] * length / sum(lengths)
    return found


def directions(result: Document) -> list[str]:
    """Those in which something is demanded."""
    return [d for d in ("up", "down") if any(s["direction"] == d for s in result["services"])]


def placement_table(policies: Document) -> Table:
    table = Table("Where each policy put the traffic, Mbit/s", ("link", "way"), tuple(policies))
    for direction in directions(policies["sia"]):
        placed = [by_link(result, direction) for result in policies.values()]
        for link in placed[0]:
            if most := max(each[link] for each in placed):
                table.add(link, direction, *(rate(each[link], most) for each in placed))
    return table


def _interval(found: Document | None, value: float | None, places: int = 2) -> str:
    if not found:
        return number(value, places)
    return f"{found['mean']:.{places}f} ±{found['high'] - found['mean']:.{places}f}"


def comparison_table(policies: Document) -> Table:
    table = Table(
        "Policies on the same traffic",
        ("policy",),
        ("delivered Mbit/s", "loss %", "RTT ms", "cost", "SIA saves"),
    )
    for name, result in policies.items():
        spread = result["repeats"]["summary"] if result["repeats"] else {}
        figures = (("delivered_mbit", 2), ("loss_percent", 1), ("rtt_ms", 1), ("cost", 1))
        cells = [
            _interval(spread.get(key), result["summary"][key], places) for key, places in figures
        ]
        saved = saving(policies, name)
        table.add(name, *cells, saving_text(saved))
    demand = rate_text(policies["sia"]["summary"]["demand_mbit"])
    table.notes = [f"The demand is {demand}. The saving is in cost per Mbit delivered."]
    table.notes += [
        f"{name}: inconclusive: {result['findings'][0]}"
        for name, result in policies.items()
        if name != "sia" and result["verdict"] == "inconclusive" and result["findings"]
    ]
    return table
