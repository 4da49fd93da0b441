"""The rule plan, read from its JSON."""

from __future__ import annotations

import ipaddress
import json
import math
from dataclasses import dataclass, field
from typing import Any

DIRECTIONS = ("up", "down")
IDLE_SECONDS = 5  # after which a flow's rule expires: longer than a dense flow ever pauses


class BadRules(ValueError):
    """The file is no rule plan that this controller can follow."""


@dataclass(frozen=True)
class Declared:
    """One direction of a link that is to be measured."""

    kbit: float
    wanted_kbit: float  # past which more capacity is of no use
    framing: int
    mtu: int
    pps: int | None


@dataclass(frozen=True)
class Link:
    name: str
    port: int
    echo: str
    delay: float
    jitter: float
    loss: float
    measure: dict[str, Declared] = field(default_factory=dict)  # by direction


@dataclass(frozen=True)
class Demand:
    flows: int
    kbit: float
    shares: dict[int, int]  # flows by port; any fewer than `flows` are shed


@dataclass(frozen=True)
class Limit:
    kbit: int
    ports: dict[int, int]
    burst: float  # seconds
    buckets: dict[int, int] = field(default_factory=dict)  # kbit by port, in place of `burst`
    spare: dict[int, int] = field(default_factory=dict)  # kbit/s by port, for TCP's handshakes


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
            (s.address, s.by_rate, s.hold, list(s.demands), list(s.limits)) for s in self.services
        ]
        links = [
            (k.name, k.port, k.echo, k.delay, k.jitter, k.loss, list(k.measure)) for k in self.links
        ]
        return self.per_flow, self.far_dpid, links, services


def parse(raw: bytes) -> Rules:
    try:
        document = json.loads(raw)
        if document["format"] != 1:
            raise ValueError(f"format {document['format']} is not known here")
        links = tuple(
            Link(
                str(e["name"]),
                int(e["port"]),
                _address(e["echo"]),
                _amount(e["delay"]),
                _amount(e["jitter"]),
                _amount(e["loss"]),
                {d: _declared(m) for d, m in e.get("measure", {}).items() if d in DIRECTIONS},
            )
            for e in document["links"]
        )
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


def _declared(entry: dict[str, Any]) -> Declared:
    rates = _amount(entry["kbit"], 0.001), _amount(entry["wanted_kbit"])
    return Declared(
        *rates, int(entry["framing"]), int(entry["mtu"]), entry["pps"] and int(entry["pps"])
    )


def _address(value: str) -> str:
    return str(ipaddress.IPv4Address(value))


def _port(value: Any, known: set[int]) -> int:
    if int(value) not in known:
        raise ValueError(f"port {value} is no link's")
    return int(value)


def _service(number: int, entry: dict[str, Any], known: set[int]) -> Service:
    def by_port(amounts: dict[str, int]) -> dict[int, int]:
        return {_port(port, known): int(n) for port, n in amounts.items() if int(n) > 0}

    demands = {
        d: Demand(
            int(entry[d]["flows"]), _amount(entry[d]["kbit"], 1e-9), by_port(entry[d]["shares"])
        )
        for d in DIRECTIONS
        if d in entry
    }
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
    )
