"""Shares that a user gave, checked exactly and made into an allocation."""

import numbers
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from ...description import limits, units
from ...description.gateway import DIRECTIONS, Gateway, Service
from ...description.units import Refused
from ...errors import BadInput, quoted, suggestion
from ...model.network import FLOW_KINDS
from ...model.numbers import Ints
from ...model.problem import Problem
from .. import quotas
from . import rivals

COLUMNS = ("service", "link", "direction", "flows")
_OF_A_NEED = ("service", "link", "resource", "amount")
_PLACES = 6  # decimals of a flow that count: past them is the noise of floats, as in 1 - 0.93


@dataclass(slots=True)
class Entry:
    """A share, as given; or with no link, flows that are shed; or with a resource, a need."""

    where: object  # prints as the file and line that its errors start with
    service: object
    link: object
    direction: object  # or a need's resource
    flows: object  # or a need's amount
    kind: str = "shares"  # or "shed" or "needs", as in `solve --json`

    @classmethod
    def of(cls, where: object, values: Mapping[str, Any], kind: str = "shares") -> "Entry":
        service, link, direction, flows = map(
            values.get, _OF_A_NEED if kind == "needs" else COLUMNS
        )
        return cls(where, service, link, direction, flows, kind)


def placed(gateway: Gateway, entries: Iterable[Entry], where: str, *, shed: bool) -> Ints:
    """[link, service, kind], in units. A running service must have all there, unless `shed`.

    No entry is asked for after the first bad one.
    """
    tally = _Tally(gateway)
    for entry in entries:
        try:
            tally.add(entry)
        except Refused as error:
            raise BadInput(f"{entry.where}: {error}") from None
    for j, service in enumerate(gateway.services):
        for direction in service.directions if service.running and not shed else ():
            d = DIRECTIONS.index(direction)
            if (given := tally.totals.get((j, d), 0)) < service.units:
                raise BadInput(
                    f"{tally.last.get((j, d), where)}: {quoted(service.name)} has {service.flows} "
                    f"flows {direction}, and {service.as_flows(given)} are placed; add the "
                    f"missing {service.as_flows(service.units - given)}, or pass --shed"
                )
    return tally.allocation()


class _Names:
    """The names that a column may hold, each with its index."""

    def __init__(self, column: str, names: Iterable[str], first: int = 0) -> None:
        self._column = column
        self._exact = {name: index for index, name in enumerate(names, first)}
        self._trimmed = {name.strip(): index for name, index in self._exact.items()}

    def index(self, given: object) -> int:
        if isinstance(given, str) and given in self._exact:
            return self._exact[given]
        if given in (None, ""):
            raise Refused(f"it has no {quoted(self._column)}; give one")
        name = unicodedata.normalize("NFC", str(given))
        # A table's cells are trimmed, and one that looks like a formula has an apostrophe in front.
        unguarded = name.removeprefix("'")
        for found in (self._exact.get(name), self._trimmed.get(name), self._trimmed.get(unguarded)):
            if found is not None:
                return found
        raise Refused(f"unknown {self._column} {quoted(name)}; {suggestion(name, self._exact)}")


class _Tally:
    """The entries so far. `i` counts links, `j` services, and `kind` directions and resources."""

    def __init__(self, gateway: Gateway) -> None:
        self._gateway = gateway
        self._links = _Names("link", (uplink.name for uplink in gateway.uplinks))
        self._services = _Names("service", (service.name for service in gateway.services))
        self._directions = _Names("direction", DIRECTIONS)
        self._resources = _Names("resource", gateway.named_resources, FLOW_KINDS)
        self._amounts: dict[tuple[int | None, int, int], int] = {}  # what is shed has no link
        self._only_link: dict[int, int] = {}  # of the services with split=False
        self._last_on: dict[tuple[int | None, int], object] = {}  # by link and service
        self.totals: dict[tuple[int, int], int] = {}  # by service and kind
        self.last: dict[tuple[int, int], object] = {}  # where each total was last added to

    def add(self, entry: Entry) -> None:
        j = self._services.index(entry.service)
        i = None if entry.kind == "shed" else self._links.index(entry.link)
        if entry.kind == "needs":
            kind = self._resources.index(entry.direction)
            amount = _amount(entry.flows, "amount")
        else:
            kind = self._direction(entry.direction, j)
            service = self._gateway.services[j]
            amount = (
                _units(entry.flows, service) if service.multipath else _amount(entry.flows, "flows")
            )
        if (place := (i, j, kind)) in self._amounts:
            raise Refused("this share is given twice; keep one row")
        self._amounts[place] = amount
        self.last[j, kind] = self._last_on[i, j] = entry.where
        if amount:
            self.totals[j, kind] = self.totals.get((j, kind), 0) + amount
            self._check_total(j, kind)
            if i is not None:
                self._check_link(i, j)

    def allocation(self) -> Ints:
        gateway = self._gateway
        kinds = FLOW_KINDS + len(gateway.named_resources)
        found = np.zeros((len(gateway.uplinks), len(gateway.services), kinds), dtype=np.int64)
        for (i, j, kind), amount in self._amounts.items():
            if amount and i is not None:
                found[i, j, kind] = amount
        for j, service in enumerate(gateway.services):
            if service.multipath and len(service.directions) == FLOW_KINDS:
                self._check_pairs(j, found[:, j, :FLOW_KINDS].tolist())
        return found

    def _check_pairs(self, j: int, by_link: list[list[int]]) -> None:
        service = self._gateway.services[j]
        for i, (up, down) in enumerate(by_link):
            if up != down:
                raise BadInput(
                    f"{self._last_on[i, j]}: {quoted(service.name)} has {service.as_flows(up)} "
                    f"up and {service.as_flows(down)} down on "
                    f"{quoted(self._gateway.uplinks[i].name)}, but a subflow carries both "
                    "directions; give it the same flows up and down on each link"
                )

    def _direction(self, given: object, j: int) -> int:
        if given in DIRECTIONS:
            return DIRECTIONS.index(given)
        if not given and len(own := self._gateway.services[j].directions) == 1:
            given = own[0]
        return self._directions.index(str(given or "").strip().lower())

    def _check_total(self, j: int, kind: int) -> None:
        service, given = self._gateway.services[j], self.totals[j, kind]
        if kind < FLOW_KINDS:
            flows = service.flows if service.rate(DIRECTIONS[kind]) else 0
            most = flows * service.units_per_flow
            has, makes = f"{flows} flows {DIRECTIONS[kind]}", service.as_flows(given)
        else:
            resource = self._gateway.named_resources[kind - FLOW_KINDS]
            most = service.needs.get(resource, 0)
            has, makes = f"{most} of {quoted(resource)}", given
        if given > most:
            raise Refused(
                f"{quoted(service.name)} has {has}, and this makes {makes}; remove the surplus"
            )

    def _check_link(self, i: int, j: int) -> None:
        service, link = self._gateway.services[j], self._gateway.uplinks[i]
        if not service.may_use(link):
            raise Refused(f"{quoted(link.name)} is not among the links of {quoted(service.name)}")
        if not service.split and self._only_link.setdefault(j, i) != i:
            raise Refused(f"{quoted(service.name)} has split=False; keep it on one link")


def _amount(given: object, column: str) -> int:
    if type(given) is int and 0 <= given <= limits.NUMBER:
        return given
    amount = _number(given, column, "a whole number")
    if amount.denominator != 1:
        raise Refused(
            f"{column}: {float(amount):.10g} is not a whole number; a flow stays on one link"
        )
    return int(amount)


def _units(flows: object, service: Service) -> int:
    """Of a multipath service."""
    if isinstance(flows, numbers.Real) and not isinstance(flows, numbers.Rational):
        flows = round(float(flows), _PLACES)
    step = f"a multiple of {service.as_flows(1)}"
    amount = _number(flows, "flows", step)
    if (found := amount * service.units_per_flow).denominator != 1:
        raise Refused(f"flows: {float(amount):.10g} is finer than a flow is split; give {step}")
    return int(found)


def _number(given: object, column: str, wanted: str) -> Fraction:
    if given in (None, ""):
        raise Refused(f"it has no {quoted(column)}; give {wanted}")
    try:
        return units.number(given)
    except Refused as error:
        cause = str(error).rpartition(";")[0] or error
        raise Refused(f"{column}: {cause}; give {wanted}, 0 or more") from None


def as_things_stand(gateway: Gateway, problem: Problem, allocation: Ints) -> Ints:
    """Without stopped services, and with a dead link's flows on the largest live link that spares
    the quotas, as the controller puts them. Named resources that were left out are met where each
    service is."""
    allocation = allocation * np.array([[service.running] for service in gateway.services])
    uplinks, by_size = gateway.uplinks, gateway.largest_first()
    for i, j in np.argwhere(allocation.any(axis=2)).tolist():
        if uplinks[i].state != "up":
            stranded = np.broadcast_to(allocation[i], allocation.shape)
            ranks = quotas.fallback_ranks(gateway, problem, allocation, stranded)[:, j].tolist()
            if refuges := [n for n in by_size if problem.allowed[n, j]]:
                allocation[min(refuges, key=ranks.__getitem__), j] += allocation[i, j]
            allocation[i, j] = 0
    waiting = (problem.demand - allocation.sum(axis=0)) * allocation.any(axis=(0, 2))[:, None]
    waiting[:, :FLOW_KINDS] = 0
    return rivals.complete("cheapest", gateway, problem, allocation, waiting)
