"""Each timed change, and how the traffic took it."""

import math
from dataclasses import dataclass

from ..description.digits import figure_text
from ..description.units import rate_text
from .document import Document, cut_off, way_of, without_a_link
from .words import count, listed

_MOSTLY_MISSED = 0.9  # of what a plan sheds: less means that a program did not want it all


@dataclass(frozen=True)
class Moment:
    """The changes that are made at one time, which start a phase."""

    number: int  # from 1, as on the plots
    phase: int
    time: float
    what: str
    outcome: str
    recovery: float  # in seconds; infinite if it was not seen
    verdict: str  # of its phase, or "" if that was too short to have one


def moments(result: Document) -> list[Moment]:
    changed = [(n, phase) for n, phase in enumerate(result["phases"]) if phase["changes"]]
    return [
        Moment(
            number=number,
            phase=n,
            time=phase["start"],
            what=", ".join(phase["changes"]),
            outcome=_outcome(phase, phase_before(result, phase)),
            recovery=math.inf if phase["recovery_seconds"] is None else phase["recovery_seconds"],
            verdict=phase["verdict"] if phase["judged"] else "",
        )
        for number, (n, phase) in enumerate(changed, 1)
    ]


def phase_before(result: Document, phase: Document) -> Document | None:
    earlier = [each for each in result["phases"] if each["start"] < phase["start"]]
    return earlier[-1] if earlier else None


def _outcome(phase: Document, before: Document | None) -> str:
    return "; ".join([aftermath(phase, before), *_shedding(phase, before)])


def aftermath(phase: Document, before: Document | None) -> str:
    """The recovery from the changes that start a phase."""
    if before is None:
        return "before the traffic started"
    if cut_off(phase):
        parts = ["traffic has no link"]
    else:
        moves = _moves(phase, before)
        parts = [no_link_text(phase), _recovery(phase)]
        parts.append(count(moves, "flow move") if moves else "")
    if broken := phase.get("broken_connections"):
        parts.append(f"{count(broken, 'connection')} broke")
    return "; ".join(filter(None, parts))


def no_link_text(phase: Document) -> str:
    """Empty if all services have one."""
    names = [" ".join(way_of(row)) for row in without_a_link(phase)]
    return f"no link for {listed(names)}" if names else ""


def _moves(phase: Document, before: Document) -> int:
    """From one link to another. The gateway also counts each flow that it sheds or takes back."""
    now, earlier = _shed(phase, "flows"), _shed(before, "flows")
    throughout = _running(phase) & _running(before)
    # A multipath flow that is shed in part is only slowed.
    shed_or_taken_back = sum(abs(int(now.get(w, 0)) - int(earlier.get(w, 0))) for w in throughout)
    return int(max(phase["moved_flows"] - shed_or_taken_back, 0))


def _recovery(phase: Document) -> str:
    seconds = phase["recovery_seconds"]
    if phase["plan"]["shed"] and not phase["plan"]["shares"]:
        return "the plan carries nothing"
    if seconds is None:
        return "traffic not seen to return"
    rest = " for what is not shed" if phase["plan"]["shed"] else ""
    if not seconds:
        return f"no outage{rest}"
    took = f"{seconds * 1000:.0f} ms" if seconds < 1 else f"{figure_text(seconds)} s"
    return f"traffic back after {took}{rest}"


def _shedding(phase: Document, before: Document | None) -> list[str]:
    now, earlier = _shed(phase, "mbit"), _shed(before, "mbit") if before else {}
    if not now or cut_off(phase):
        return []
    amount = rate_text(sum(now.values()))
    if _missed_mbit(phase) < sum(now.values()) * _MOSTLY_MISSED:
        amount = f"up to {amount}"
    nothing_new = all(mbit <= earlier.get(way, 0) for way, mbit in now.items())
    names = list(dict.fromkeys(service for service, _ in now))
    return [f"{amount} {'still shed' if nothing_new else 'shed'} ({listed(names)})"]


def _missed_mbit(phase: Document) -> float:
    """What its services went without, of all that the plan leaves out."""
    return sum(row["demand_mbit"] * row["shed_percent"] / 100 for row in phase["services"])


def _shed(phase: Document, amount: str) -> dict[tuple[str, str], float]:
    return {way_of(each): each[amount] for each in phase["plan"]["shed"]}


def _running(phase: Document) -> set[tuple[str, str]]:
    return {way_of(row) for row in phase["services"] if row["demand_mbit"]}
