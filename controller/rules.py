"""The rule plan, read from its JSON."""

from __future__ import annotations

import ipaddress
import json
import math
import re
from dataclasses import dataclass, field
from typing import Any

DIRECTIONS = ("up", "down")
RESOURCES = ("up", "down", "pps")  # of a link: kbit/s each way, and packets a second up
MOST_LINKS = 32  # a probe has a bit for each
_PROBE_SECONDS = 0.04  # where a plan says nothing, and at the least
_DEVICE = re.compile(r"[\w.@-]{1,15}")  # it becomes a word of tc's input
_MULTIPATH_PACKET = 1420  # payload bytes, where a plan says nothing: all that Ethernet has room for
IDLE_SECONDS = 5  # after which a flow's rule expires: longer than a dense flow ever pauses


class BadRules(ValueError):
    """The file is no rule plan that this controller can follow."""


@dataclass(frozen=True)
class Declared:
    """One direction of a link that is to be measured."""

    kbit: float
    wanted_kbit: float  # past which more capacity is of no use
    mtu: int
    pps: int | None
    queue: float = math.inf  # the bytes that the link's own queue holds


@dataclass(frozen=True)
class Link:
    name: str
    port: int
    echo: str
    delay: float
    jitter: float
    loss: float
    measure: dict[str, Declared] = field(default_factory=dict)  # by direction
    probe: float = _PROBE_SECONDS  # between two
    burst: float = 0  # the mean seconds of a burst of its loss
    framing: int = 0
    room: dict[str, float] = field(default_factory=lambda: dict.fromkeys(RESOURCES, math.inf))
    queues: dict[str, str] = field(default_factory=dict)  # the devices to shape, by direction
    lends: float = math.inf  # the most that a service may take of it, in times its share


@dataclass(frozen=True)
class Demand:
    flows: int
    kbit: float
    shares: dict[int, int]  # flows by port; any fewer than `flows` are shed
    takes: dict[int, dict[str, float]] = field(default_factory=dict)  # one flow, by port


@dataclass(frozen=True)
class Limit:
    kbit: int
    ports: dict[int, int]
    burst: float  # seconds
    buckets: dict[int, int] = field(default_factory=dict)  # kbit by port, in place of `burst`
    spare: dict[int, int] = field(default_factory=dict)  # kbit/s by port, for TCP's handshakes


@dataclass(frozen=True)
class Multipath:
    addresses: dict[int, str]  # of the near host: that of the subflows on each port
    hosts: dict[str, str]  # the network namespace of each end, by the direction in which it sends
    packet: int  # the payload bytes of a full one
    queue: float = field(default=0, compare=False)  # the seconds of its share that a queue holds,
    window: dict[str, int] = field(default_factory=dict, compare=False)  # or these bytes if more
    # By port and direction: the part of its share that is for the other's acknowledgements.
    acks: dict[int, dict[str, float]] = field(default_factory=dict, compare=False)
    # Likewise: the kbit/s more that a share gets, which is too small for a packet to pass in time.
    slivers: dict[int, dict[str, float]] = field(default_factory=dict, compare=False)


@dataclass(frozen=True)
class Service:
    number: int  # from 1
    name: str
    address: str
    by_rate: bool
    ports: tuple[int, ...]  # that it may use, best fallback first
    demands: dict[str, Demand]  # by direction
    limits: dict[str, Limit]
    hold: bool = False  # whether a flow's first packet waits for the controller
    idle: int = IDLE_SECONDS
    priority: int = 0
    whole: bool = False  # whether all its flows must share one link
    prompt: bool = False  # whether it must never be held back to measure a link
    bursts: dict[str, int] = field(default_factory=dict)  # bytes that its queues must hold
    stops: int = 0  # so far: with each, its flows have ended
    multipath: Multipath | None = None  # its demands then count parts of flows

    @property
    def two_way(self) -> bool:
        """Whether one flow's two directions have shares of their own, and so links of their own."""
        return self.by_rate and len(self.demands) == 2


@dataclass(frozen=True)
class Rules:
    serial: int
    per_flow: bool
    far_dpid: int | None
    links: tuple[Link, ...]
    default_ports: tuple[int, ...]
    services: tuple[Service, ...]

    @property
    def layout(self) -> object:
        """Plans of one layout differ only in weights and limits, and flows outlive the change."""
        services = [
            (s.address, s.by_rate, s.hold, list(s.demands), list(s.limits), s.multipath)
            for s in self.services
        ]
        links = [
            (k.name, k.port, k.echo, k.delay, k.jitter, k.loss, list(k.measure), k.queues)
            for k in self.links
        ]
        return self.per_flow, self.far_dpid, links, services


def parse(raw: bytes) -> Rules:
    try:
        document = json.loads(raw)
        if document["format"] != 1:
            raise ValueError(f"format {document['format']} is not known here")
        links = tuple(map(_link, document["links"]))
        if len(links) > MOST_LINKS:
            raise ValueError(f"more than {MOST_LINKS} links")
        known = {link.port for link in links}
        return Rules(
            serial=int(document["serial"]),
            per_flow={"flows": True, "hash": False}[document["steering"]],
            far_dpid=document["far_dpid"],
            links=links,
            default_ports=tuple(_port(port, known) for port in document["default_ports"]),
            services=tuple(_service(n, e, known) for n, e in enumerate(document["services"], 1)),
        )
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise BadRules(
            f"not a rule plan ({type(error).__name__}: {error}); "
            "write one with `sia-testbed solve --rules`"
        ) from None


def _amount(value: Any, least: float = 0) -> float:
    if not least <= float(value) < math.inf:
        raise ValueError(f"{value} is out of range")
    return float(value)


def _link(entry: dict[str, Any]) -> Link:
    measure = {d: m for d, m in entry.get("measure", {}).items() if d in DIRECTIONS}
    room = dict.fromkeys(RESOURCES, math.inf) | _resources(entry.get("room", {}))
    queues = {d: str(name) for d, name in entry.get("queues", {}).items() if d in DIRECTIONS}
    for direction, device in queues.items():
        if not _DEVICE.fullmatch(device) or not 0 < room[direction] < math.inf:
            raise ValueError(f"a queue needs a device's name, not {device!r}, and the link's room")
    # A stored rule plan may give the framing under `measure`, and only there.
    framing = measure.get("up", {}).get("framing", entry.get("framing", 0))
    return Link(
        name=str(entry["name"]),
        port=int(entry["port"]),
        echo=_address(entry["echo"]),
        delay=_amount(entry["delay"]),
        jitter=_amount(entry["jitter"]),
        loss=_amount(entry["loss"]),
        measure={direction: _declared(each) for direction, each in measure.items()},
        probe=_amount(entry.get("probe", _PROBE_SECONDS), _PROBE_SECONDS),
        burst=_amount(entry.get("loss_burst", 0)),
        framing=int(_amount(framing)),
        room=room,
        queues=queues,
        lends=math.inf if entry.get("lends") is None else _amount(entry["lends"], 1),
    )


def _resources(amounts: dict[str, Any]) -> dict[str, float]:
    return {name: _amount(amounts[name]) for name in RESOURCES if amounts.get(name) is not None}


def _declared(entry: dict[str, Any]) -> Declared:
    rates = _amount(entry["kbit"], 0.001), _amount(entry["wanted_kbit"])
    queue = _amount(entry["queue"]) if "queue" in entry else math.inf
    return Declared(*rates, int(entry["mtu"]), entry["pps"] and int(entry["pps"]), queue)


def _address(value: str) -> str:
    return str(ipaddress.IPv4Address(value))


def _port(value: Any, known: set[int]) -> int:
    if int(value) not in known:
        raise ValueError(f"port {value} is no link's")
    return int(value)


def _service(number: int, entry: dict[str, Any], known: set[int]) -> Service:
    def by_port(amounts: dict[str, int]) -> dict[int, int]:
        return {_port(port, known): int(n) for port, n in amounts.items() if int(n) > 0}

    def demand(way: dict[str, Any]) -> Demand:
        takes = {_port(port, known): _resources(n) for port, n in way.get("takes", {}).items()}
        return Demand(int(way["flows"]), _amount(way["kbit"], 1e-9), by_port(way["shares"]), takes)

    demands = {d: demand(entry[d]) for d in DIRECTIONS if d in entry}
    if not demands:
        raise ValueError(f"service {entry['name']!r} has neither up nor down")
    return Service(
        number=number,
        name=str(entry["name"]),
        address=_address(entry["address"]),
        by_rate={"rate": True, "count": False}[entry["balance"]],
        ports=tuple(_port(port, known) for port in entry["ports"]),
        demands=demands,
        limits={
            d: Limit(
                int(e["kbit"]),
                by_port(e["ports"]),
                _amount(e["burst"]),
                by_port(e.get("buckets", {})),
                by_port(e.get("spare", {})),
            )
            for d, e in entry.get("limits", {}).items()
        },
        hold=bool(entry.get("hold")),
        idle=min(int(_amount(entry.get("idle", IDLE_SECONDS), 1)), 0xFFFF),
        priority=int(entry.get("priority", 0)),
        whole=not entry.get("split", True),
        prompt=bool(entry.get("prompt")),
        bursts={d: int(_amount(entry.get(d, {}).get("burst", 0))) for d in DIRECTIONS},
        stops=int(entry.get("stops", 0)),
        multipath=_multipath(entry["multipath"], known) if entry.get("multipath") else None,
    )


def _multipath(entry: dict[str, Any], known: set[int]) -> Multipath:
    addresses = {_port(port, known): _address(each) for port, each in entry["addresses"].items()}
    if addresses.keys() != known or "up" not in entry["hosts"]:
        raise ValueError("a multipath service needs its near host, and an address for each link")
    return Multipath(
        addresses,
        hosts={d: str(name) for d, name in entry["hosts"].items() if d in DIRECTIONS},
        packet=int(_amount(entry.get("packet", _MULTIPATH_PACKET), 1)),
        queue=_amount(entry["queue"]),
        window={d: int(_amount(size)) for d, size in entry["window"].items()},
        acks=_by_port_and_direction(entry["acks"], known),
        slivers=_by_port_and_direction(entry.get("slivers", {}), known),
    )


def _by_port_and_direction(entry: dict[str, Any], known: set[int]) -> dict[int, dict[str, float]]:
    return {
        _port(port, known): {direction: _amount(amount) for direction, amount in amounts.items()}
        for port, amounts in entry.items()
    }
