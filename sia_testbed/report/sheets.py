"""The rows of the CSV files. They hold what the result holds, and nothing worked out later."""

from .comparing import saving
from .document import Document, compared_mean, phases

# A new column goes last, so that a reader who counts columns finds the others where they were.
_OF_MULTIPATH = ("reordering_median_ms", "reordering_p95_ms", "longest_stall_seconds")
_LAST_COLUMNS = ("shed_percent", "unshed_loss_percent", "run_verdict", *_OF_MULTIPATH)
_FURTHER_DROPS = ("link_queue", "moved", "nat", "refused", "unexplained")
_NEWEST_COLUMNS = ("limits", "has_a_link", *(f"dropped_{place}" for place in _FURTHER_DROPS))


def sheets(result: Document, policies: Document | None) -> dict[str, list[Document]]:
    """By the file's name."""
    found = {
        name: [
            {"phase_start": phase.get("start", 0), **_flat(row)}
            for phase in phases(result)
            for row in phase[name]
        ]
        for name in ("shares", "services", "links")
    }
    series = result["series"]
    found["rates"] = _over_time(series["time"], series["shares"], "mbit")
    if "round_trips" in series:
        found["round_trips"] = _over_time(series["time"], series["round_trips"], "ms")
    if whole := result.get("whole_run"):
        found["whole_run"] = [_without_empty_multipath(row) for row in whole["services"]]
    if policies:
        found["comparison"] = [_policy(policies, name) for name in policies]
    return {name: _in_order(rows) for name, rows in found.items()}


def _without_empty_multipath(row: Document) -> Document:
    """So that a run without a multipath service has no columns for one."""
    return {key: each for key, each in row.items() if key not in _OF_MULTIPATH or each is not None}


def _flat(row: Document) -> Document:
    """With a column for each kind of drop, and for each end of a range."""
    flat = {
        key: value for key, value in row.items() if key not in ("dropped", "predicted_range_mbit")
    }
    flat |= {f"dropped_{place}": packets for place, packets in row.get("dropped", {}).items()}
    ends = row.get("predicted_range_mbit") or ()
    return flat | dict(zip(("predicted_low_mbit", "predicted_high_mbit"), ends, strict=False))


def _in_order(rows: list[Document]) -> list[Document]:
    columns = list(dict.fromkeys(column for row in rows for column in row))
    columns.sort(key=lambda column: (column in _NEWEST_COLUMNS, column in _LAST_COLUMNS))
    return [{column: row.get(column) for column in columns} for row in rows]


def _over_time(times: list[float], lines: list[Document], name: str) -> list[Document]:
    return [
        {"time": time, **line, name: value}
        for line in lines
        for time, value in zip(times, line[name], strict=True)
    ]


def _policy(policies: Document, name: str) -> Document:
    result = policies[name]
    return {
        "policy": name,
        **{key: compared_mean(result, key) for key in result["summary"]},
        "sia_saves_percent": saving(policies, name),
        "run_verdict": result["verdict"],
    }
