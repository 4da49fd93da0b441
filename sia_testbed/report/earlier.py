"""What earlier releases did not store, worked out from what they did, so that the rest of the
report reads one shape."""

import copy

import numpy as np

from .document import Document, judged_phases, phases


def completed(result: Document) -> Document:
    """A copy with each link's real capacity, and with shedding apart from loss."""
    if "shed_percent" in result["summary"]:
        return result
    result = copy.deepcopy(result)
    linux = result["settings"].get("gateway") == "linux"
    for phase in [result, *result["phases"]]:
        for link in phase["links"]:
            link["real_capacity_mbit"] = _real_capacity(result, phase, link)
        shed = {(s["service"], s["direction"]): s["mbit"] for s in phase["plan"]["shed"]}
        for row in phase["services"]:
            left_out = shed.get((row["service"], row["direction"]), 0)
            _add_shed_and_lost(row, left_out, linux=linux)
    protocols = {row["service"]: row["protocol"] for row in result["services"]}
    for row in (result.get("whole_run") or {}).get("services", ()):
        row["unshed_loss_percent"] = _unshed(row, row["loss_percent"], protocols[row["service"]])
    for name, of in (("shed_percent", "demand_mbit"), ("unshed_loss_percent", "sent_mbit")):
        result["summary"][name] = sum(
            _mean(phase["services"], name, of) * weight for phase, weight in judged_phases(result)
        )
    return result


def _real_capacity(result: Document, phase: Document, link: Document) -> float:
    """The first results have no series of it, and no traces either."""
    timed = phases(result)[0] if phase is result else phase
    settings, times = result["settings"], np.array(result["series"]["time"])
    start, end = timed.get("window") or (settings["warm_up"], settings["duration"])
    within = (start <= times) & (times <= end)
    for line in result["series"].get("links", ()):
        if (line["link"], line["direction"]) == (link["link"], link["direction"]) and within.any():
            return float(np.array(line["capacity_mbit"])[within].mean())
    return link["capacity_mbit"]


def _add_shed_and_lost(row: Document, left_out: float, *, linux: bool) -> None:
    """To a service's row in a phase. Whatever was sent and is missing may have been shed."""
    demand, sent, measured = row["demand_mbit"], row["sent_mbit"], row["measured_mbit"]
    # TCP that is shed falls silent, and so does a download behind NAT.
    silenced = row["protocol"] == "tcp" or (linux and row["direction"] == "down")
    shed = max(min(left_out, (max(sent, demand) if silenced else sent) - measured), 0)
    row["shed_percent"] = shed / demand * 100 if demand else 0
    # The first results did not count lost packets.
    by_the_rates = max(1 - measured / sent, 0) * 100 if sent else None
    loss = row.get("loss_percent", by_the_rates)
    row["unshed_loss_percent"] = None if loss is None else _unshed(row, loss, row["protocol"])


def _unshed(row: Document, loss_percent: float, protocol: str) -> float:
    """TCP that is shed falls silent, so its loss is not of that."""
    if protocol == "tcp" or not row["sent_mbit"]:
        return loss_percent
    return max(loss_percent - row["shed_percent"] * row["demand_mbit"] / row["sent_mbit"], 0)


def _mean(rows: list[Document], name: str, weight: str) -> float:
    whole = sum(row[weight] for row in rows)
    return sum((row[name] or 0) * row[weight] for row in rows) / whole if whole else 0
