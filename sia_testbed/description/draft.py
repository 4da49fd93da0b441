"""A gateway while `build` adds to it, and the checks that need all of its parts."""

import contextlib
import ipaddress
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..errors import BadInput, quoted, suggestion
from . import limits, options, units
from .gateway import (
    BUILT_IN_RESOURCES,
    CLIENT,
    CLOUD,
    DIRECTIONS,
    FAR,
    GATEWAY,
    SPARSE_PACKETS,
    Change,
    Gateway,
    Lan,
    Service,
    Uplink,
)
from .units import Refused

RESERVED_ADDRESSES = ipaddress.ip_network("10.200.0.0/15")
_SHAPING = ("bw", "delay", "jitter", "loss", "max_queue_size")


@contextlib.contextmanager
def _blaming(where: str) -> Iterator[None]:
    try:
        yield
    except Refused as error:
        raise BadInput(f"{where}: {error}") from None


def _within(count: int, limit: int, what: str) -> None:
    if count > limit:
        raise Refused(f"more than the limit of {limit:,} {what}; use fewer")


def _known(name: str, known: Mapping[str, Any] | tuple[str, ...], what: str) -> None:
    if name not in known:
        raise Refused(f"unknown {what} {quoted(name)}; {suggestion(name, known)}")


class Draft:
    """Each part is kept with `where`: the file, line and name that its errors start with."""

    def __init__(self) -> None:
        self.uplinks: dict[str, tuple[Uplink, str]] = {}
        self.services: dict[str, tuple[Service, str]] = {}
        self.changes: list[tuple[Change, str]] = []
        self.nodes: dict[str, tuple[dict[str, Any], str]] = {}
        self.links: list[dict[str, Any]] = []
        self._mininet_names = {GATEWAY: GATEWAY}
        self._tree = {GATEWAY: {GATEWAY}}
        self._flows = 0

    def add_uplink(self, line: str, name: object, given: Mapping[str, Any], folder: Path) -> str:
        with _blaming(where := f"{line}: uplink {units.shown(name)}"):
            uplink = options.uplink(name, given, folder)
            if uplink.name in self.uplinks:
                raise Refused("that name is taken; rename one")
            _within(len(self.uplinks) + 1, limits.UPLINKS, "uplinks")
        self.uplinks[uplink.name] = uplink, where
        return uplink.name

    def add_service(self, line: str, name: object, given: Mapping[str, Any]) -> str:
        with _blaming(where := f"{line}: service {units.shown(name)}"):
            service = options.service(name, given)
            if service.name in self.services:
                raise Refused("that name is taken; rename one")
            self._flows += service.flows * len(service.directions)
            _within(len(self.services) + 1, limits.SERVICES, "services")
            _within(self._flows, limits.FLOWS, "flows in all")
        self.services[service.name] = service, where
        return service.name

    def add_change(self, line: str, time: object, target: object, given: Mapping[str, Any]) -> None:
        with _blaming(where := f"{line}: change to {units.shown(target)}"):
            self.changes += [(change, where) for change in options.changes(time, target, given)]
            _within(len(self.changes), limits.CHANGES, "changes")

    def add_node(self, line: str, name: object, given: Mapping[str, Any]) -> str:
        """Returns the node's name in Mininet, which puts names in shell lines and interfaces."""
        with _blaming(where := f"{line}: node {units.shown(name)}"):
            text = units.name(name)
            if text in self._mininet_names or re.fullmatch(f"{FAR}|{CLIENT}|{CLOUD}\\d*", text):
                raise Refused("that name is taken; choose another")
            _within(len(self.nodes) + 1, limits.NODES, "hosts and switches")
            if given.get("inNamespace", True) is False and not given.get("isSwitch"):
                raise Refused("inNamespace=False would change the machine's own network; drop it")
            if given.get("ip") is not None:
                _check_address(given["ip"])
        plain = re.fullmatch(r"(?!lo$|node\d)[A-Za-z][A-Za-z0-9_]{0,7}", text)
        safe = text if plain else f"node{len(self.nodes) + 1}"
        self._mininet_names |= {safe: safe, text: safe}
        self.nodes[safe], self._tree[safe] = (dict(given), where), {safe}
        return safe

    def add_link(
        self, line: str, ends: tuple[object, object], given: Mapping[str, Any]
    ) -> tuple[str, str]:
        with _blaming(f"{line}: link"):
            one, other = (self._node(end) for end in ends)
            if shaped := [option for option in _SHAPING if given.get(option) is not None]:
                raise Refused(f"{quoted(shaped[0])} would not be applied; only addUplink shapes")
            if other in self._tree[one]:
                raise Refused("it closes a loop, which the switches would flood; remove it")
        joined = self._tree[one] | self._tree[other]
        self._tree |= dict.fromkeys(joined, joined)
        self.links.append({**given, "node1": one, "node2": other})
        return one, other

    def _node(self, name: object) -> str:
        _known(text := units.name(name), self._mininet_names, "node")
        return self._mininet_names[text]

    def freeze(self, line: str, name: str, folder: Path) -> Gateway:
        for parts, call in ((self.uplinks, "addUplink"), (self.services, "addService")):
            if not parts:
                raise BadInput(f"{line}: {name} has no {call[3:].lower()}; call {call} in build()")
        uplinks = tuple(uplink for uplink, _ in self.uplinks.values())
        named = Gateway(name, uplinks, ()).named_resources
        for uplink, where in self.uplinks.values():
            with _blaming(where):
                _within(len(named), limits.NAMED_RESOURCES, "named resources")
                for resource in uplink.cost:
                    _known(resource, BUILT_IN_RESOURCES + named, "resource in cost")
        changes, lan = self._changes(), self._lan()
        services = tuple(self._service(*entry, named, changes) for entry in self.services.values())
        # What the planner is told of at time 0 is simply how the gateway starts.
        given = [change for change in changes if change.announced and not change.time]
        later = tuple(change for change in changes if change not in given)
        return Gateway(name, uplinks, services, later, lan, folder).after(given)

    def _service(
        self, service: Service, where: str, named: tuple[str, ...], changes: tuple[Change, ...]
    ) -> Service:
        with _blaming(where):
            for link in service.links or ():
                _known(link, self.uplinks, "uplink")
            for resource in service.needs:
                _known(resource, named, "resource (no uplink has it)")
            host = service.host if service.host == CLIENT else self._node(service.host)
            if host == GATEWAY or (host != CLIENT and self.nodes[host][0].get("isSwitch")):
                raise Refused(f"{quoted(service.host)} is a switch; name a host")
        if service.protocol == "tcp":
            service = service.with_segments_that_fit(link for link, _ in self.uplinks.values())
        for direction in filter(service.sparse, service.directions if service.multipath else ()):
            raise BadInput(
                f"{where}: multipath: a flow {direction} has under {SPARSE_PACKETS} packets a "
                "second, too few to split; leave multipath out, or give it smaller packets or "
                "fewer flows"
            )
        own = [c for c in changes if c.of_service and c.target == service.name]
        return replace(service, host=host, running=not (own and own[0].values["running"]))

    def _changes(self) -> tuple[Change, ...]:
        for change, where in self.changes:
            own: Mapping[str, Any] = self.services if change.of_service else self.uplinks
            with _blaming(where):
                if change.target not in own and change.target in self.services:
                    raise Refused('a service only starts or stops; give state="start" or "stop"')
                if change.target not in own and change.target in self.uplinks:
                    raise Refused('an uplink\'s state is "down", "up" or "blackhole"; give one')
                _known(change.target, own, "service" if change.of_service else "uplink")
        ordered = sorted(self.changes, key=lambda entry: entry[0].time)
        uplinks = {name: uplink for name, (uplink, _) in self.uplinks.items()}
        for change, where in ordered:
            if change.of_quality:
                uplink = uplinks[change.target].changed(change.values, change.direction)
                uplinks[change.target] = uplink
                if any(side.jitter > side.delay for side in map(uplink.going, DIRECTIONS)):
                    raise BadInput(f"{where}: the jitter would be more than the delay; change both")
        lossy = {change.target for change, _ in ordered if change.values.get("loss")}
        for name, (uplink, where) in self.uplinks.items():
            if uplink.loss_burst and not uplink.loss and name not in lossy:
                raise BadInput(f'{where}: "loss_burst" is how its loss comes; give "loss" too')
        return tuple(change for change, _ in ordered)

    def _lan(self) -> Lan:
        hosts, switches = {}, {}
        for name, (given, where) in self.nodes.items():
            links = sum(name in (link["node1"], link["node2"]) for link in self.links)
            if name not in self._tree[GATEWAY]:
                raise BadInput(f"{where}: no way to the gateway; addLink it to self.gateway")
            if given.get("isSwitch"):
                switches[name] = given
            elif links > 1:
                raise BadInput(f"{where}: a host with {links} links; join them with a switch")
            else:
                hosts[name] = given
        return Lan(hosts, switches, tuple(self.links))


def _check_address(value: object) -> None:
    try:
        address = ipaddress.IPv4Interface(str(value)).ip
    except ValueError:
        raise Refused(f'ip: {units.shown(value)} is no address; write "10.0.0.9/8"') from None
    if address in RESERVED_ADDRESSES:
        raise Refused(f"ip: {RESERVED_ADDRESSES} is kept for the services; choose another")
