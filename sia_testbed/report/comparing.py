"""How a comparison came out, in sentences and tables."""

import math
from collections.abc import Sequence

from ..description.digits import figure_text
from ..description.units import rate_text, rates_apart
from .document import Document, by_link, compared, compared_mean, directions
from .tables import Table, interval, rate

_TIE_PERCENT = 0.5  # a smaller saving is the measurement's own
_AS_MUCH = 0.03  # of the larger: two delivered rates that differ by less count as the same
# A rival's name alone can mislead: "less than cheapest" reads as a paradox.
_RULES_OF_THUMB = {
    "cheapest": "filling the lowest-priced link first",
    "ecmp": "spreading flows equally",
    "weighted": "spreading flows by capacity",
}
_SUMMARY_COLUMNS = {  # each with its key and its decimal places
    "delivered Mbit/s": ("delivered_mbit", 2),
    "shed %": ("shed_percent", 1),
    "lost %": ("unshed_loss_percent", 1),
    "RTT ms": ("rtt_ms", 1),
    "total cost": ("cost", 1),
}
_RUNS = {"fail": "failed", "inconclusive": "was inconclusive"}


def unit_cost(result: Document) -> float | None:
    """For each Mbit/s delivered. Losing traffic on a cheap link can lower this, so a saving is told
    with the delivered rates where they differ."""
    cost, delivered = compared_mean(result, "cost") or 0, _delivered(result)
    return cost / delivered if delivered else None


def saving(policies: Document, name: str) -> float | None:
    """How much less SIA pays for each Mbit delivered, in percent. A run that was stopped did not
    have the same traffic, and so has no saving."""
    if policies[name].get("stopped") or policies["sia"].get("stopped"):
        return None
    rival, own = unit_cost(policies[name]), unit_cost(policies["sia"])
    return (1 - own / rival) * 100 if rival and own is not None and name != "sia" else None


def saving_text(saved: float | None) -> str:
    return "" if saved is None else "tie" if abs(saved) < _TIE_PERCENT else f"{saved:.0f}%"


def _savings(policies: Document) -> dict[str, float]:
    """From the closest rival on."""
    found = {name: saved for name in policies if (saved := saving(policies, name)) is not None}
    return dict(sorted(found.items(), key=lambda pair: pair[1]))


def _beside(saved: float) -> str:
    if abs(saved) < _TIE_PERCENT:
        return "the same as"
    return f"{abs(saved):.0f}% {'less' if saved > 0 else 'more'} than"


def _delivered(result: Document) -> float:
    return compared_mean(result, "delivered_mbit") or 0


def _unequal_delivery(policies: Document, name: str, rival: str) -> str:
    """A clause that sets SIA's delivered rate against that of a `rival`, if they differ."""
    own, other = _delivered(policies["sia"]), _delivered(policies[name])
    if math.isclose(own, other, rel_tol=_AS_MUCH):
        return ""
    own_text, other_text = rates_apart(own, other)
    return f"; SIA delivered {own_text}, and {rival} {other_text}"


def outcome_line(policies: Document, unmeasured: Sequence[str] = ()) -> str:
    """SIA beside its closest rival. A comparison that was stopped has no such outcome."""
    stopped = [name for name, result in policies.items() if result.get("stopped")]
    if missing := [*stopped, *unmeasured]:
        return f"The comparison is unfinished: it has no whole run of {', '.join(missing)}"
    if unit_cost(policies["sia"]) is None:
        return "SIA's run delivered nothing, so it has no cost to compare"
    if not (savings := _savings(policies)):
        return "No other policy delivered anything at a cost to compare"
    name, saved = next(iter(savings.items()))
    rival = "the best other policy" if len(savings) > 1 else "the other policy"
    runs = {"that policy's run": policies[name]["verdict"], "SIA's run": policies["sia"]["verdict"]}
    doubts = [f"{whose} {_RUNS[verdict]}" for whose, verdict in runs.items() if verdict != "pass"]
    but = f", but {' and '.join(doubts)}" if doubts else ""
    delivery = _unequal_delivery(policies, name, "that policy")
    if not delivery:  # then another may have delivered more than both
        fullest = max(policies, key=lambda each: _delivered(policies[each]))
        delivery = _unequal_delivery(policies, fullest, f'"{fullest}"')
    return f"For each Mbit delivered, SIA pays {_beside(saved)} {rival}{but}{delivery}"


def saving_lines(policies: Document) -> list[str]:
    lines = []
    for name, saved in _savings(policies).items():
        rule, verdict = _RULES_OF_THUMB.get(name), policies[name]["verdict"]
        rival = f'{rule} (the rule of thumb "{name}")' if rule else f'your own "{name}"'
        doubt = "" if verdict == "pass" else f", whose run {_RUNS[verdict]}"
        delivery = _unequal_delivery(policies, name, "that policy")
        lines.append(f"{_beside(saved)} {rival}{doubt}{delivery}")
    return lines


def comparison_table(policies: Document) -> Table:
    figures = (*_SUMMARY_COLUMNS, "cost per Mbit/s", "SIA saves", "its run")
    table = Table("Policies on the same traffic", ("policy",), figures)
    for name, result in policies.items():
        cells = [interval(*compared(result, key), n) for key, n in _SUMMARY_COLUMNS.values()]
        each, verdict = unit_cost(result), result["verdict"]
        cells += ["-" if each is None else figure_text(each), saving_text(saving(policies, name))]
        table.add(name, *cells, verdict, verdict=verdict)
    demand = rate_text(compared(policies["sia"], "demand_mbit")[1])
    table.notes = [f"The demand is {demand}. The saving is in the cost per Mbit/s delivered."]
    table.notes += [
        f'The run of "{name}" {_RUNS[result["verdict"]]}: {result["findings"][0]}'
        for name, result in policies.items()
        if name != "sia" and result["verdict"] != "pass" and result["findings"]
    ]
    return table


def placement_table(policies: Document) -> Table:
    table = Table("Where each policy put the traffic, Mbit/s", ("link", "way"), tuple(policies))
    for direction in directions(policies["sia"]):
        placed = [by_link(result, direction) for result in policies.values()]
        for link in placed[0]:
            if most := max(each[link] for each in placed):
                table.add(link, direction, *(rate(each[link], most) for each in placed))
    return table
