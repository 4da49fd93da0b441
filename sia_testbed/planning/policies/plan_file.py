"""`--plan FILE`: a user's own allocation, as JSON or as a table."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...description import limits, table
from ...description.gateway import Gateway
from ...errors import BadInput, quoted
from ...files import is_workbook, looks_like_json, parse_json, parse_json_value, read_text
from ...model.instance import allocation_of, line_of
from ...model.numbers import Ints
from ...model.problem import Problem
from . import given_shares, rivals
from .given_shares import COLUMNS, Entry

_ALIASES = {"uplink": "link", "way": "direction"}


@dataclass(frozen=True, eq=False)
class GivenPlan:
    """A policy that keeps to one allocation."""

    name: str
    allocation: Ints
    later: tuple[int, ...]  # the services that start later, and that it says nothing of

    def allocate(self, gateway: Gateway, problem: Problem, *, shed: bool) -> Ints:
        allocation = given_shares.as_things_stand(gateway, problem, self.allocation)
        waiting = np.zeros_like(problem.demand)
        waiting[list(self.later)] = problem.demand[list(self.later)]
        return rivals.complete("cheapest", gateway, problem, allocation, waiting)


def given_plan(
    source: Path | dict[str, Any], gateway: Gateway, *, shed: bool, name: str = "plan"
) -> GivenPlan:
    """From a file, or from a document as `solve --json` writes."""
    entries = (
        _from_file(source) if isinstance(source, Path) else _from_json(source, "the plan", None)
    )
    where = f"{source}:1" if isinstance(source, Path) else "the plan"
    allocation = given_shares.placed(gateway, entries, where, shed=shed)
    later = (
        j for j, s in enumerate(gateway.services) if not s.running and not allocation[:, j].any()
    )
    return GivenPlan(name, allocation, tuple(later))


def given_allocation(source: Path | dict[str, Any], problem: Problem) -> Ints:
    """For an instance."""
    if not isinstance(source, Path):
        return allocation_of(source, problem, lambda key, index: "the plan")
    text = "" if is_workbook(source) else read_text(source, limits.JSON_MEGABYTES)
    if text.lstrip()[:1] != "{":
        raise BadInput(
            f'{source}:1: an instance takes JSON with "allocation", as `solve --json` writes'
        )
    return allocation_of(
        parse_json(text, source),
        problem,
        lambda key, index: f"{source}:{line_of(text, key, index)}",
    )


def _from_file(path: Path) -> list[Entry]:
    if is_workbook(path):
        sheets = table.sheets(path)
    else:
        text = read_text(path, limits.TABLE_MEGABYTES, or_code_page=True)
        if looks_like_json(text):
            return _from_json(parse_json_value(text, path), str(path), text)
        sheets = [table.rows_of(text, path)]
    for rows in sheets:
        for n, header in enumerate(rows):
            names = [_ALIASES.get(name, name) for name in map(table.heading, header.cells)]
            if {"service", "link", "flows"} <= set(names):
                if twice := [column for column in COLUMNS if names.count(column) > 1]:
                    raise BadInput(
                        f"{path}:{header.line}: two columns are named {quoted(twice[0])}; keep one"
                    )
                return _from_rows(
                    path, names, [r for r in rows[n + 1 :] if r.cells != header.cells]
                )
    raise BadInput(f"{path}:1: no row names the columns {', '.join(COLUMNS)}; add such a row")


def _from_rows(path: Path, names: list[str], rows: list[table.Row]) -> list[Entry]:
    rows = [row for row in rows if len(row.cells) > 1 or not row.cells[0].startswith("#")]
    decimals = table.Decimals(path, [row.cell(names.index("flows")) for row in rows])
    entries = []
    for row in rows:
        if len(row.cells) > len(names):
            raise BadInput(f"{path}:{row.line}: more cells than there are columns; quote a comma")
        values: dict[str, Any] = dict(zip(names, row.cells, strict=False))
        if (number := decimals.read(values.get("flows", ""), row.line)) is not None:
            values["flows"] = number
        entries.append(Entry(f"{path}:{row.line}", values))
    return entries


def _from_json(document: Any, name: str, text: str | None) -> list[Entry]:
    if isinstance(document, list):
        document, text = {"shares": document}, text and f'"shares": {text}'
    elif isinstance(document.get("plan"), dict):  # a whole result
        document = document["plan"]
    if not isinstance(document.get("shares"), list):
        raise BadInput(f'{name}:1: it has no list of "shares"; write them as `solve --json` does')
    entries = []
    for kind in ("shares", "shed", "needs"):
        listed = document.get(kind) or []
        for n, values in enumerate(listed if isinstance(listed, list) else [listed]):
            where = _Place(name, text, kind, n)
            if not isinstance(values, dict):
                raise BadInput(f"{where}: not an object with {', '.join(COLUMNS)}; write one")
            entries.append(Entry(where, values, kind))
    return entries


@dataclass(frozen=True)
class _Place:
    """Its line is looked for only if there is an error to report."""

    name: str
    text: str | None
    key: str
    index: int

    def __str__(self) -> str:
        line = f":{line_of(self.text, self.key, (self.index,))}" if self.text else ""
        return f"{self.name}{line}: {self.key}[{self.index}]"
