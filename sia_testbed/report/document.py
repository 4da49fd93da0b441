"""Reading result.json and comparison.json as the plain data that they are."""

from typing import Any

Document = dict[str, Any]


def phases(result: Document) -> list[Document]:
    """A run without changes is its own one phase."""
    return result["phases"] or [result]


def judged_phases(result: Document) -> list[tuple[Document, float]]:
    """Those that the summary is of, each with its part of their time."""
    judged = [phase for phase in phases(result) if phase.get("judged", True)] or phases(result)
    lengths = [phase.get("end", 1) - phase.get("start", 0) for phase in judged]
    return [(phase, length / sum(lengths)) for phase, length in zip(judged, lengths, strict=True)]


def directions(result: Document) -> list[str]:
    """Those in which something is demanded."""
    return [d for d in ("up", "down") if any(s["direction"] == d for s in result["services"])]


def by_link(result: Document, direction: str) -> dict[str, float]:
    """The payload that each link delivered, over the judged phases by their length."""
    found = dict.fromkeys((link["link"] for link in result["links"]), 0.0)
    for phase, weight in judged_phases(result):
        for share in phase["shares"]:
            if share["direction"] == direction:
                found[share["link"]] += share["measured_mbit"] * weight
    return found


def compared(result: Document, name: str) -> tuple[Document | None, Any]:
    """A figure by which policies are compared: its interval over any repeats, and its value in the
    run that is shown. It is of the whole run where the result has that, and else of the summary."""
    whole = result.get("whole_run") or {}
    part = "whole_run" if "cost" in whole and name in whole else "summary"
    return (result["repeats"] or {}).get(part, {}).get(name), result[part][name]


def compared_mean(result: Document, name: str) -> float | None:
    spread, value = compared(result, name)
    return spread["mean"] if spread else value


def capacity(link: Document) -> float:
    """What a link's use is a part of: what it really could carry. A dead one has the rate that it
    declares, beside its state."""
    return link["real_capacity_mbit" if link["state"] == "up" else "capacity_mbit"]


def without_a_link(phase: Document) -> list[Document]:
    """The rows of the running services for which no link works. The results of earlier releases do
    not say which links a service may use, so for them all must be dead."""
    working = {(row["link"], row["direction"]) for row in phase["links"] if row["state"] == "up"}

    def has_a_link(row: Document) -> bool:
        needed = ("up", "down") if row["protocol"] == "tcp" else (row["direction"],)
        any_works = any(all((link, way) in working for way in needed) for link, _ in working)
        return bool(row.get("has_a_link", any_works))

    return [row for row in phase["services"] if row["demand_mbit"] and not has_a_link(row)]


def cut_off(phase: Document) -> bool:
    """Whether none of its traffic had a link."""
    running = [row for row in phase["services"] if row["demand_mbit"]]
    return bool(running) and without_a_link(phase) == running


def way_of(row: Document) -> tuple[str, str]:
    return row["service"], row["direction"]
