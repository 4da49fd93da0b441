"""`--plan FILE`: a user's own allocation, as JSON or as a table."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...description import limits
from ...description.gateway import Gateway
from ...description.tables import opening
from ...description.tables.text import TextTable
from ...errors import BadInput
from ...files import is_workbook, looks_like_json, parse_json, parse_json_value, read_text
from ...model.instance import allocation_of, line_of
from ...model.numbers import Ints
from ...model.problem import Problem
from .. import pairs
from . import given_shares, plan_table, rivals
from .given_shares import COLUMNS, Entry


@dataclass(frozen=True, eq=False)
class GivenPlan:
    """A policy that keeps to one allocation."""

    name: str
    allocation: Ints
    later: tuple[int, ...]  # the services that start later, and that it says nothing of

    def allocate(self, gateway: Gateway, problem: Problem, *, shed: bool) -> Ints:
        allocation = given_shares.as_things_stand(gateway, problem, self.allocation)
        if not gateway.has_multipath:  # behind NAT, the export checks the pairs as they are given
            return self._with_the_later(gateway, problem, allocation)
        problem, allocation = pairs.joined(gateway, problem), pairs.upward(gateway, allocation)
        return pairs.parted(gateway, self._with_the_later(gateway, problem, allocation))

    def _with_the_later(self, gateway: Gateway, problem: Problem, allocation: Ints) -> Ints:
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


def _from_file(path: Path) -> Iterator[Entry]:
    found = opening.contents(path)
    if not isinstance(found, str):
        return plan_table.entries(found, path)
    if looks_like_json(found):
        return _from_json(parse_json_value(found, path), str(path), found)
    return plan_table.entries([TextTable(found, path)], path)


def _from_json(document: Any, name: str, text: str | None) -> Iterator[Entry]:
    if isinstance(document, list):
        document, text = {"shares": document}, text and f'"shares": {text}'
    elif isinstance(document.get("plan"), dict):  # a whole result
        document = document["plan"]
    if not isinstance(document.get("shares"), list):
        raise BadInput(f'{name}:1: it has no list of "shares"; write them as `solve --json` does')
    for kind in ("shares", "shed", "needs"):
        listed = document.get(kind) or []
        for n, values in enumerate(listed if isinstance(listed, list) else [listed]):
            where = _Place(name, text, kind, n)
            if not isinstance(values, dict):
                raise BadInput(f"{where}: not an object with {', '.join(COLUMNS)}; write one")
            yield Entry.of(where, values, kind)


@dataclass(slots=True)
class _Place:
    """Its line is looked for only if there is an error to report."""

    name: str
    text: str | None
    key: str
    index: int

    def __str__(self) -> str:
        line = f":{line_of(self.text, self.key, (self.index,))}" if self.text else ""
        return f"{self.name}{line}: {self.key}[{self.index}]"
