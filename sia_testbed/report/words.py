"""A result in sentences: its plan, its verdict, what was delivered, and what that cost."""

from ..description.digits import figure_text, percent_text
from ..description.units import rate_text, seconds_text, size_text
from ..errors import quoted
from . import shortfalls
from .document import Document, phases, way_of
from .shortfalls import Fate

_NEAR = 0.03  # of the demand or the cost: a smaller difference is not worth a sentence
_MOST_NAMES = 4
_FAILURES = {
    "steering": "packets were not steered and delivered as planned",
    "links": "a link did not deliver what it should",
    "gateway": "the gateway had the wrong plan, or the right one too late",
    "limits": "a limit was not met",
}


def plain(value: float) -> str:
    return f"{value:.10g}"


def count(number: float, noun: str) -> str:
    """Only a multipath service's flows come in parts."""
    return f"{number:,.15g} {noun}{'s' * (number != 1)}"


def plan_line(plan: Document, *, measured: bool = False) -> str:
    """Beside a `measured` cost, the plan's own says what it is."""
    standing, contrasted = _sia_standing(plan) if _policy(plan) == "sia" else _rival_standing(plan)
    price = figure_text(plan["cost"], contrasted) + (" if all of it arrives" if measured else "")
    return f"Plan: cost {price}, {count(plan['splits'], 'split')} ({standing})"


def _policy(plan: Document) -> str:
    """A plan that names none has "plan" as its solver if it is a user's own."""
    if "policy" in plan:
        return str(plan["policy"])
    return "plan" if plan["solver"] == "plan" else "sia"


def _sia_standing(plan: Document) -> tuple[str, float]:
    """How good the plan is known to be, and the figure that its cost is contrasted with."""
    solver = f"{plan['solver']}, {plan['seconds']:.2f} s"
    if plan["status"] == "optimal":
        return f"optimal; {solver}", plan["cost"]
    bound, gap = figure_text(plan["bound"], plan["cost"]), percent_text(plan["gap"])
    return f"{plan['status']}, bound {bound}, gap {gap}; {solver}", plan["bound"]


def _rival_standing(plan: Document) -> tuple[str, float]:
    """Likewise, for a plan of another policy or of the user's own."""
    policy, best = _policy(plan), plan.get("optimum_cost")
    whose = "your plan" if policy == "plan" else f"policy {policy}"
    if plan["status"] == "infeasible":
        whose += ", overloaded"
    if best is None:
        return whose, plan["cost"]
    name = "the best known" if best > plan["bound"] > 0 else "the optimum"
    return f"{whose}; {name} costs {figure_text(best, plan['cost'])}", best


def plan_notes(plan: Document, *, measured: bool = False) -> list[str]:
    notes = [
        f"Shed: {count(s['flows'], 'flow')} of {s['service']} {s['direction']}, "
        f"{rate_text(s['mbit'])}"
        for s in plan["shed"]
    ]
    notes += [
        "Planned only, not measured: {service} takes {amount} {resource} of {link}".format(**need)
        for need in plan["needs"]
    ]
    return [*notes, *quota_notes(plan), plan_line(plan, measured=measured)]


def quota_notes(plan: Document) -> list[str]:
    notes = []
    for quota in plan.get("quotas", ()):
        size, days, own = quota["quota_bytes"], quota["period_days"], quota.get("probe_bytes", 0)
        used = quota["planned_bytes"] + own
        part = f"{size_text(used, size)} of {size_text(size, used)}"
        note = f"Quota of {quota['link']}: {part} in {_days(days)}"
        note += f", {size_text(own)} of it for probes" if own else ""
        if used > size:
            note += f"; at this rate it lasts {_days(days * size / used, days)}"
        notes.append(note)
    return notes


def _days(days: float, *contrasted: float) -> str:
    in_a_day, unit = (1, "day") if days >= 1 else (24, "hour")
    amount = figure_text(*(each * in_a_day for each in (days, *contrasted)))
    return f"{amount} {unit}{'s' * (amount != '1')}"


def listed(names: list[str]) -> str:
    more = len(names) - _MOST_NAMES
    return ", ".join(names[:_MOST_NAMES]) + (f" and {more} more" if more > 0 else "")


def checked_findings(result: Document) -> list[str]:
    """Each with its check. The results of earlier releases have no checks."""
    if not result.get("checks"):
        return list(result["findings"])
    return [f"{row['check']}: {text}" for row in result["checks"] for text in row["findings"]]


def verdict_line(result: Document) -> str:
    if result["verdict"] == "inconclusive":
        return f"INCONCLUSIVE: {result.get('stopped') or 'this run could not tell'}"
    tolerance = result["settings"]["tolerance_percent"]
    if result["verdict"] == "pass":
        return _pass_line(result, tolerance)
    if failed := [row["check"] for row in result.get("checks", ()) if row["verdict"] == "fail"]:
        causes, whole = dict(_FAILURES), result.get("whole_run") or {}
        if names := whole.get("failed_programs"):
            causes["limits"] = f"the program of {listed(names)} ended with an error"
        elif names := [
            r["service"] for r in whole.get("services", ()) if r.get("limits") == "fail"
        ]:
            causes["limits"] = f"{listed(list(dict.fromkeys(names)))} did not get what was needed"
        reasons = [f"{causes[check]} ({check})" for check in failed]
        return "FAIL: " + "; ".join(filter(None, [*reasons, result.get("stopped")]))
    rows = (row for phase in phases(result) for row in (*phase["shares"], *phase["services"]))
    if any(row["verdict"] == "fail" and abs(row["error_percent"]) > tolerance for row in rows):
        return f"FAIL: a share is off by more than {tolerance:g}% of its service's demand"
    return f"FAIL: {_FAILURES['limits']}"


def _pass_line(result: Document, tolerance: float) -> str:
    errors, ranged = [], False
    for phase in (phase for phase in phases(result) if phase.get("judged", True)):
        for service in (row for row in phase["services"] if row.get("judged", True)):
            shares = [share for share in phase["shares"] if way_of(share) == way_of(service)]
            if service.get("predicted_range_mbit"):
                ranged = True
            else:
                errors += [abs(row["error_percent"]) for row in (service, *shares)]
    margins = [f"worst error {max(errors):.1f}%, tolerance {tolerance:g}%"] if errors else []
    margins += ["TCP under loss is within its range"] * ranged
    line = f"PASS: measured throughput matches the prediction ({'; '.join(margins)})"
    if not margins:
        line = "PASS: every packet was steered and carried as planned"
    if "cost" in (result.get("whole_run") or {}):  # earlier releases let a starved service pass
        line += ", and the services were served"
    return line + (f", in {result['repeats']['count']} runs" if result["repeats"] else "")


def delivery_lines(result: Document) -> list[str]:
    """What was delivered of what was asked, and what became of the rest."""
    whole = result.get("whole_run")
    totals = whole or result["summary"]
    asked, delivered = totals["demand_mbit"], totals["delivered_mbit"]
    mean = " on average" if result["phases"] else ""
    part = f" ({delivered / asked:.0%})" if asked else ""
    lines = [
        f"Delivered {rate_text(delivered, asked)} of the {rate_text(asked)} asked{mean}{part}."
    ]
    if linkless := shortfalls.seconds_without_a_link(result):
        shortest, longest = (seconds_text(end(linkless.values())) for end in (min, max))
        seconds = longest if shortest == longest else f"up to {longest}"
        lines.append(f"There was no link for {seconds} ({listed(list(linkless))}).")
    for fate, by_service in shortfalls.by_fate(result).items():
        mbit = rate_text(sum(by_service.values()))
        why = _why_no_plan_shows_it(result, set(by_service)) if fate is Fate.SHED else ""
        lines.append(f"{fate.value}: {mbit}{mean} ({listed(list(by_service))}){why}.")
    return lines


def _why_no_plan_shows_it(result: Document, shed: set[str]) -> str:
    unshown = shed - shortfalls.shed_in_a_shown_plan(result)
    if not unshown:
        return ""
    partly = "" if unshown == shed else "partly "
    if unshown <= shortfalls.shed_for_want_of_a_link(result):
        return f", {partly}for want of a link"
    return f", {partly}by plans that held for less time than those shown"


def cost_lines(result: Document) -> list[str]:
    """The one cost that leads, and then any other, with what it is."""
    cost, predicted = result["summary"]["cost"], result["cost"]["predicted"]
    mean, warm_ups = (" on average", "warm-ups") if result["phases"] else ("", "warm-up")
    lead = f"Cost: {figure_text(cost)}{mean}, for what was delivered past the {warm_ups}."
    if (in_all := (result.get("whole_run") or {}).get("cost")) is not None:
        lead = f"Cost: {figure_text(in_all)} on average, for all that was delivered."
    lines = [lead, *_best_lines(result)]
    if not result["phases"] and abs(predicted - cost) > _NEAR * predicted:
        lines.append(f"The traffic that was predicted would cost {figure_text(predicted, cost)}.")
    return lines


def phase_cost_line(phase: Document) -> str:
    measured, predicted = (figure_text(phase["cost"][kind]) for kind in ("measured", "predicted"))
    return f"Cost of what this phase delivered: {measured} measured, {predicted} predicted"


def _best_lines(result: Document) -> list[str]:
    """What could have been had, if that is clearly better or the gateway had to find it out."""
    summary = result["summary"]
    most, least = summary.get("best_mbit"), summary.get("best_cost")
    if most is None or least is None:
        return []
    asked, delivered, cost = summary["demand_mbit"], summary["delivered_mbit"], summary["cost"]
    as_much = abs(most - delivered) <= _NEAR * asked
    as_cheap = abs(least - cost) <= _NEAR * least
    if as_much and as_cheap and not result["settings"].get("adapt"):
        return []
    price = "the same" if figure_text(least) == figure_text(cost) else figure_text(least)
    bound = "no plan could deliver more than" if result.get("whole_run") else "it would deliver"
    return [
        f"Past its warm-ups it delivered {rate_text(delivered, asked)} for {figure_text(cost)}. "
        "Knowing the real links, "
        f"SIA's plan would cost {price}, and {bound} {rate_text(most, asked)}."
    ]


def trace_line(trace: Document) -> str:
    """Of an entry of a plan's `traces`."""
    column = trace["column"]
    named = (
        "" if column is None else f", column {column if type(column) is int else quoted(column)}"
    )
    return (
        f"Trace of {quoted(trace['link'])} {trace['direction']}: {quoted(trace['file'])}{named}, "
        f"in {trace['unit']}; {seconds_text(trace['seconds'])}, with a mean of "
        f"{rate_text(trace['mean_mbit'])}."
    )
