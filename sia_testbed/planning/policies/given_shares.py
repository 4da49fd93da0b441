"""Shares that a user gave, checked exactly and made into an allocation."""

import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...description import units
from ...description.gateway import DIRECTIONS, Gateway
from ...description.units import Refused
from ...errors import BadInput, quoted, suggestion
from ...model.network import FLOW_KINDS
from ...model.numbers import Ints
from ...model.problem import Problem
from . import rivals

COLUMNS = ("service", "link", "direction", "flows")


@dataclass(frozen=True)
class Entry:
    """A share; or with no link, flows that are shed; or with a resource, a need."""

    where: object  # prints as the file and line that its errors start with
    values: Mapping[str, Any]
    kind: str = "shares"  # or "shed" or "needs", as in `solve --json`


def placed(gateway: Gateway, entries: Iterable[Entry], where: str, *, shed: bool) -> Ints:
    """[link, service, kind]. Every flow of a running service must be there, unless `shed`."""
    links = {uplink.name: i for i, uplink in enumerate(gateway.uplinks)}
    services = {service.name: j for j, service in enumerate(gateway.services)}
    kinds = (*DIRECTIONS, *gateway.named_resources)
    # The last link stands for none.
    allocation = np.zeros((len(links) + 1, len(services), len(kinds)), dtype=np.int64)
    seen: set[tuple[int, int, int]] = set()
    last: dict[tuple[int, int], object] = {}
    for entry in entries:
        try:
            j = _find(entry, "service", services)
            i = len(links) if entry.kind == "shed" else _find(entry, "link", links)
            kind, amount = _kind_and_amount(gateway, entry, j)
            if (i, j, kind) in seen:
                raise Refused("this share is given twice; keep one row")
            seen.add((i, j, kind))
            allocation[i, j, kind], last[j, kind] = amount, entry.where
            _check(gateway, allocation, (i, j, kind))
        except Refused as error:
            raise BadInput(f"{entry.where}: {error}") from None
    for j, service in enumerate(gateway.services):
        for direction in service.directions if service.running and not shed else ():
            d = DIRECTIONS.index(direction)
            if (given := int(allocation[:, j, d].sum())) < service.flows:
                raise BadInput(
                    f"{last.get((j, d), where)}: {quoted(service.name)} has {service.flows} flows "
                    f"{direction}, and {given} are placed; add the missing "
                    f"{service.flows - given}, or pass --shed"
                )
    return allocation[:-1]


def _find(entry: Entry, column: str, known: Mapping[str, int]) -> int:
    if entry.values.get(column) in (None, ""):
        raise Refused(f"it has no {quoted(column)}; give one")
    name = unicodedata.normalize("NFC", str(entry.values[column]))
    # A table's cells are trimmed, and one that looks like a formula is guarded with an apostrophe.
    trimmed = {own.strip(): index for own, index in known.items()}
    for found in (known.get(name), trimmed.get(name), trimmed.get(name.removeprefix("'"))):
        if found is not None:
            return found
    raise Refused(f"unknown {column} {quoted(name)}; {suggestion(name, known)}")


def _kind_and_amount(gateway: Gateway, entry: Entry, j: int) -> tuple[int, int]:
    service, column = gateway.services[j], "amount" if entry.kind == "needs" else "flows"
    if entry.kind == "needs":
        named = {name: FLOW_KINDS + n for n, name in enumerate(gateway.named_resources)}
        kind = _find(entry, "resource", named)
    else:
        only = service.directions[0] if len(service.directions) == 1 else ""
        way = {"direction": str(entry.values.get("direction") or only).strip().lower()}
        kind = _find(Entry(entry.where, way), "direction", {d: n for n, d in enumerate(DIRECTIONS)})
    if entry.values.get(column) in (None, ""):
        raise Refused(f"it has no {quoted(column)}; give a whole number")
    try:
        amount = units.number(entry.values[column])
    except Refused as error:
        cause = str(error).rpartition(";")[0] or error
        raise Refused(f"{column}: {cause}; give a whole number, 0 or more") from None
    if amount.denominator != 1:
        raise Refused(
            f"{column}: {float(amount):.10g} is not a whole number; a flow stays on one link"
        )
    return kind, int(amount)


def _check(gateway: Gateway, allocation: Ints, place: tuple[int, int, int]) -> None:
    i, j, kind = place
    service, given = gateway.services[j], int(allocation[:, j, kind].sum())
    if kind < FLOW_KINDS:
        has, what = (
            service.flows * bool(service.rate(DIRECTIONS[kind])),
            f"flows {DIRECTIONS[kind]}",
        )
    else:
        resource = gateway.named_resources[kind - FLOW_KINDS]
        has, what = service.needs.get(resource, 0), f"of {quoted(resource)}"
    if given > has:
        raise Refused(
            f"{quoted(service.name)} has {has} {what}, and this makes {given}; remove the surplus"
        )
    if i < len(gateway.uplinks) and allocation[place]:
        if not service.may_use(link := gateway.uplinks[i]):
            raise Refused(f"{quoted(link.name)} is not among the links of {quoted(service.name)}")
        if not service.split and allocation[:-1, j].any(axis=1).sum() > 1:
            raise Refused(f"{quoted(service.name)} has split=False; keep it on one link")


def as_things_stand(gateway: Gateway, problem: Problem, allocation: Ints) -> Ints:
    """Without stopped services, and with a dead link's flows on the largest live link, as the
    controller puts them. Named resources that were left out are met where each service is."""
    allocation = allocation * np.array([[service.running] for service in gateway.services])
    uplinks, by_size = gateway.uplinks, gateway.largest_first()
    for i, j in np.argwhere(allocation.any(axis=2)).tolist():
        if uplinks[i].state != "up":
            if (refuge := next((n for n in by_size if problem.allowed[n, j]), None)) is not None:
                allocation[refuge, j] += allocation[i, j]
            allocation[i, j] = 0
    waiting = (problem.demand - allocation.sum(axis=0)) * allocation.any(axis=(0, 2))[:, None]
    waiting[:, :FLOW_KINDS] = 0
    return rivals.complete("cheapest", gateway, problem, allocation, waiting)
