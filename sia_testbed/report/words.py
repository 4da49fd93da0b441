"""A result in sentences: its verdict, what was delivered, and how a comparison came out."""

from typing import Any

from ..description.units import rate_text, size_text

Document = dict[str, Any]
_NOISE = 0.005  # of the demand: a smaller shortfall is the measurement's own
_TIE_PERCENT = 0.5
_MOST_NAMES = 4


def plain(value: float) -> str:
    return f"{value:.10g}"


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def phases(result: Document) -> list[Document]:
    return result["phases"] or [result]


def plan_line(plan: Document) -> str:
    status = plan["status"]
    if (own := plan.get("policy", "plan" if plan["solver"] == "plan" else "sia")) != "sia":
        status = ("your plan" if own == "plan" else f"policy {own}") + ", overloaded" * (
            status == "infeasible"
        )
        if (best := plan.get("optimum_cost")) is not None:
            status += f"; the optimum costs {plain(best)}"
    else:
        status += f", bound {plain(plan['bound'])}, gap {plan['gap']:.3%}" * (status != "optimal")
        status += f"; {plan['solver']}, {plan['seconds']:.2f} s"
    return f"Plan: cost {plain(plan['cost'])}, {count(plan['splits'], 'split')} ({status})"


def plan_notes(plan: Document) -> list[str]:
    notes = [
        f"Shed: {count(s['flows'], 'flow')} of {s['service']} {s['direction']}, "
        f"{rate_text(s['mbit'])}"
        for s in plan["shed"]
    ]
    notes += [
        "Planned only, not measured: {service} takes {amount} {resource} of {link}".format(**need)
        for need in plan["needs"]
    ]
    for quota in plan.get("quotas", ()):
        used, size, days = quota["planned_bytes"], quota["quota_bytes"], quota["period_days"]
        note = f"Quota of {quota['link']}: {size_text(used)} of {size_text(size)} in {_days(days)}"
        notes.append(
            note + (f"; at this rate it lasts {_days(days * size / used)}" if used > size else "")
        )
    return [*notes, plan_line(plan)]


def _days(days: float) -> str:
    amount, unit = (days, "day") if days >= 1 else (days * 24, "hour")
    return f"{amount:.3g} {unit}{'s' * (amount != 1)}"


def phase_notes(phase: Document) -> list[str]:
    cost = phase["cost"]
    notes = [f"Cost: {cost['predicted']:.4g} predicted, {cost['measured']:.4g} measured"]
    if phase.get("changes"):
        back = phase["recovery_seconds"]
        recovery = "not seen to return" if back is None else f"back after {back * 1000:.0f} ms"
        if phase["plan"]["shed"] and not phase["plan"]["shares"]:
            recovery = "has no link"
        broken = phase.get("broken_connections")
        notes.append(
            f"Traffic {recovery}; {count(phase['moved_flows'], 'flow move')}"
            + (f"; {count(broken, 'connection')} broke" if broken else "")
        )
    return notes + ["Too short to judge"] * (not phase.get("judged", True))


def verdict_line(result: Document) -> str:
    percent = result["settings"]["tolerance_percent"]
    tolerance = f"{percent:g}% of its service's demand"
    runs = f", in {result['repeats']['count']} runs" if result["repeats"] else ""
    judged = [phase for phase in phases(result) if phase.get("judged", True)]
    rows = [row for phase in judged for row in (*phase["shares"], *phase["services"])]
    off = [row["verdict"] for row in rows if abs(row["error_percent"]) > percent]
    return {
        "pass": f"PASS: every share is within "
        f"{tolerance}{', or as the notes allow' * bool(off)}{runs}",
        "fail": f"FAIL: a share is off by more than {tolerance}"
        if "fail" in off
        else "FAIL: a service's limit was not met",
        "inconclusive": "INCONCLUSIVE: this run could not tell",
    }[result["verdict"]]


def delivery_lines(result: Document) -> list[str]:
    """What was delivered of what was asked, and what became of the rest."""
    summary, judged = (
        result["summary"],
        [p for p in phases(result) if p.get("judged", True)] or phases(result),
    )
    asked, delivered = summary["demand_mbit"], summary["delivered_mbit"]
    lengths = [phase.get("end", 1) - phase.get("start", 0) for phase in judged]
    rest: dict[str, dict[str, float]] = {"Shed": {}, "Lost": {}, "Not sent": {}}
    for phase, length in zip(judged, lengths, strict=True):
        shed = {(s["service"], s["direction"]): s["mbit"] for s in phase["plan"]["shed"]}
        for row in phase["services"]:
            demand, measured = row["demand_mbit"], row["measured_mbit"]
            carried = max(demand - shed.get((row["service"], row["direction"]), 0), measured)
            sent = min(max(row["sent_mbit"], measured), carried)
            # Two rates differ by a packet at either end even where every packet arrived.
            counted = row["sent_mbit"] * (row.get("loss_percent", 100) or 0) / 100
            lost = min(sent - measured, counted)
            for fate, mbit in zip(rest, (demand - carried, lost, carried - sent), strict=True):
                if mbit > demand * _NOISE * (1 + 3 * (fate == "Not sent")):
                    rest[fate][row["service"]] = rest[fate].get(
                        row["service"], 0
                    ) + mbit * length / sum(lengths)
    mean = " on average" * bool(result["phases"])
    part = f" ({delivered / asked:.0%})" if asked else ""
    lines = [
        f"Delivered {rate_text(delivered, asked)} of the {rate_text(asked)} asked{mean}{part}."
    ]
    for fate, by_service in rest.items():
        names = sorted(by_service, key=lambda name: -by_service[name])
        listed = ", ".join(names[:_MOST_NAMES]) + f" and {len(names) - _MOST_NAMES} more" * (
            len(names) > _MOST_NAMES
        )
        if names:
            total = float(f"{sum(by_service.values()):.3g}")
            lines.append(f"{fate}: {rate_text(total)}{mean} ({listed}).")
    best, least = summary.get("best_mbit"), summary.get("best_cost")
    if best is not None and (
        result["settings"].get("adapt")
        or abs(best - delivered) > 0.03 * asked
        or abs(least - summary["cost"]) > 0.03 * least
    ):
        lines.append(
            f"It cost {summary['cost']:.4g}. Knowing the real links, the best plan delivers "
            f"{rate_text(best, asked)} for {least:.4g}."
        )
    return lines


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


def saving_text(saved: float | None) -> str:
    return "" if saved is None else "tie" if abs(saved) < _TIE_PERCENT else f"{saved:.0f}%"


def outcome_line(policies: Document) -> str:
    savings = {name: saved for name in policies if (saved := saving(policies, name)) is not None}
    order = sorted(savings, key=lambda name: savings[name])
    parts = [
        f"the same as {name}"
        if abs(saved := savings[name]) < _TIE_PERCENT
        else f"{abs(saved):.0f}% {'less' if saved > 0 else 'more'} than {name}"
        for name in order
    ]
    if not parts:
        return "No other policy delivered anything at a cost to compare"
    listed = f"{', '.join(parts[:-1])} and {parts[-1]}" if parts[1:] else parts[0]
    return f"For each Mbit delivered, SIA pays {listed}"
