"""The tables of a plan, a result and a comparison, for the terminal and the page alike."""

from dataclasses import dataclass, field
from typing import Any

from ..description.units import rate_text, rate_unit

Document = dict[str, Any]
_MOST_SERVICES = 40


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


def plain(value: float) -> str:
    return f"{value:.10g}"


def plan_line(plan: Document) -> str:
    status = plan["status"]
    if plan.get("policy", "sia") != "sia":
        status = f"policy {plan['policy']}" + (", overloaded" if status == "infeasible" else "")
    elif status != "optimal":
        status += f", bound {plain(plan['bound'])}, gap {plan['gap']:.3%}"
    splits = f"{plan['splits']} split{'s' * (plan['splits'] != 1)}"
    effort = f"{plan['solver']}, {plan['seconds']:.2f} s"
    return f"Plan: cost {plain(plan['cost'])}, {splits} ({status}; {effort})"


def plan_notes(plan: Document) -> list[str]:
    shed = [
        f"Shed: {s['flows']} flows of {s['service']} {s['direction']}, {rate_text(s['mbit'])}"
        for s in plan["shed"]
    ]
    needs = [
        "Planned only, not measured: {service} takes {amount} {resource} of {link}".format(**n)
        for n in plan["needs"]
    ]
    return [*shed, *needs, plan_line(plan)]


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
    for j, service in enumerate(services[:_MOST_SERVICES]):
        for interface, amounts in zip(interfaces, plan["allocation"], strict=True):
            if any(amounts[j]):
                table.add(service, interface, *map(str, amounts[j]))
    if len(services) > _MOST_SERVICES:
        table.notes.append(f"{len(services) - _MOST_SERVICES:,} more services; --json lists all")
    table.notes.append(plan_line(plan))
    return table


def phases(result: Document) -> list[Document]:
    return result["phases"] or [result]


def phase_title(phase: Document) -> str:
    if "start" not in phase:
        return "Payload delivered, Mbit/s"
    changes = f": {', '.join(phase['changes'])}" if phase["changes"] else ""
    return f"From {phase['start']:g} to {phase['end']:g} s{changes}"


def visible_shares(phase: Document) -> list[Document]:
    """All but the shares that are zero, as predicted."""
    return [s for s in phase["shares"] if s["predicted_mbit"] or abs(s["error_percent"]) >= 0.05]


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
    judged = phase.get("judged", True)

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
        verdict = row["verdict"] if judged else ""
        table.add(*place(row), str(flows), *cells, verdict, verdict=verdict)

    demands = {place(s)[:2]: s["demand_mbit"] for s in phase["services"]}
    means = {place(share): share for share in repeats["shares"]} if repeats else {}
    flows = {place(share): share["flows"] for share in phase["plan"]["shares"]}
    shares = visible_shares(phase)
    for service in phase["services"]:
        own = [share for share in shares if place(share)[:2] == place(service)[:2]]
        for share in own:
            add(share, flows.get(place(share), 0))
        if len(own) != 1 or service["verdict"] != own[0]["verdict"]:
            add(service, sum(flows.get(place(share), 0) for share in own))
    table.notes = [*plan_notes(phase["plan"]), *_phase_notes(phase)]
    return table


def _phase_notes(phase: Document) -> list[str]:
    cost = phase["cost"]
    notes = [f"Cost: {number(cost['predicted'])} predicted, {number(cost['measured'])} measured"]
    if phase.get("changes"):
        back = phase["recovery_seconds"]
        recovery = "not seen to return" if back is None else f"back after {back * 1000:.0f} ms"
        if phase["plan"]["shed"] and not phase["plan"]["shares"]:
            recovery = "has no link"
        notes.append(f"Traffic {recovery}; {phase['moved_flows']} flow moves")
    if not phase.get("judged", True):
        notes.append("Too short to judge")
    return notes


def link_table(phase: Document) -> Table:
    table = Table(
        "Link use, overhead included",
        ("link", "way"),
        ("Mbit/s", "predicted", "measured", "RTT ms"),
    )
    for link in phase["links"]:
        use = (
            f"{link[f'{kind}_wire_mbit'] / link['capacity_mbit']:.0%}"
            for kind in ("predicted", "measured")
        )
        way = link["direction"] + (
            "" if link["state"] == "up" else f" ({link['state']})".replace("down", "no carrier")
        )
        table.add(link["link"], way, plain(link["capacity_mbit"]), *use, number(link["rtt_ms"], 1))
    return table


def verdict_line(result: Document) -> str:
    tolerance = f"{result['settings']['tolerance_percent']:g}% of its service's demand"
    runs = f", in {result['repeats']['count']} runs" if result["repeats"] else ""
    return {
        "pass": f"PASS: every share is within {tolerance}{runs}",
        "fail": f"FAIL: a share is off by more than {tolerance}",
        "inconclusive": "INCONCLUSIVE: this run could not tell",
    }[result["verdict"]]


def _interval(found: Document | None, value: float | None, places: int = 2) -> str:
    if not found:
        return number(value, places)
    return f"{found['mean']:.{places}f} ±{found['high'] - found['mean']:.{places}f}"


def figure(result: Document, name: str) -> float | None:
    """A figure of the summary, as the mean over any repeats."""
    found = result["repeats"] and result["repeats"]["summary"].get(name)
    return found["mean"] if found else result["summary"][name]


def saving(policies: Document, name: str) -> float | None:
    """How much less SIA pays for each Mbit delivered, in percent."""

    def unit_cost(result: Document) -> float:
        delivered = figure(result, "delivered_mbit")
        return (figure(result, "cost") or 0) / delivered if delivered else 0

    rival = unit_cost(policies[name])
    return (1 - unit_cost(policies["sia"]) / rival) * 100 if rival and name != "sia" else None


def comparison_table(policies: Document) -> Table:
    table = Table(
        "Policies on the same traffic",
        ("policy",),
        ("Mbit/s", "loss %", "RTT ms", "cost", "SIA saves"),
    )
    for name, result in policies.items():
        spread = result["repeats"]["summary"] if result["repeats"] else {}
        figures = (("delivered_mbit", 2), ("loss_percent", 1), ("rtt_ms", 1), ("cost", 1))
        cells = [
            _interval(spread.get(key), result["summary"][key], places) for key, places in figures
        ]
        saved = saving(policies, name)
        table.add(
            name, *cells, "" if saved is None else "tie" if abs(saved) < 0.5 else f"{saved:.0f}%"
        )
    demand = number(policies["sia"]["summary"]["demand_mbit"])
    table.notes = [f"The demand is {demand} Mbit/s. The saving is in cost per Mbit delivered."]
    table.notes += [
        f"{name}: inconclusive: {result['findings'][0]}"
        for name, result in policies.items()
        if name != "sia" and result["verdict"] == "inconclusive" and result["findings"]
    ]
    return table
