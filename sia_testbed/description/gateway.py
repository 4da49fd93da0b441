"""A gateway, frozen. Rates are Mbit/s, times are seconds, and sizes are bytes."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from pathlib import Path
from typing import Any, Literal

Direction = Literal["up", "down"]
DIRECTIONS: tuple[Direction, Direction] = ("up", "down")
BUILT_IN_RESOURCES = ("up", "down", "pps", "buffer")

ETHERNET_HEADER = 14
IP_HEADERS = {"udp": 28, "tcp": 52}  # Linux's TCP carries 12 bytes of timestamps
IP_HEADER = 20
MTU = 1500  # of the hosts
SPARSE_PACKETS = 2  # a second: a flow with fewer is judged by its packets, and not by its rate

# The nodes that every gateway has: its own bridge, the bridge past the uplinks, and a host on each.
GATEWAY, FAR, CLIENT, CLOUD = "gw", "internet", "client", "cloud"


@dataclass(frozen=True)
class Uplink:
    name: str
    up: Fraction
    down: Fraction
    cost: Mapping[str, Fraction]  # by resource
    activation: Fraction = Fraction(0)
    framing: int = 0
    delay: Fraction = Fraction(0)
    jitter: Fraction = Fraction(0)
    loss: Fraction = Fraction(0)  # of 1
    pps: int | None = None
    buffer: int | None = None
    resources: Mapping[str, int] = field(default_factory=dict)
    derate: Fraction = Fraction(1)
    state: str = "up"
    mtu: int = MTU
    max_queue_size: int | None = None  # packets

    def capacity(self, direction: str) -> Fraction:
        return self.up if direction == "up" else self.down

    def price(self, resource: str) -> Fraction:
        return self.cost.get(resource, Fraction(0))


@dataclass(frozen=True)
class Service:
    name: str
    packet: int
    up: Fraction = Fraction(0)
    down: Fraction = Fraction(0)
    flows: int = 10
    protocol: str = "udp"
    buffer: int = 0
    needs: Mapping[str, int] = field(default_factory=dict)
    links: tuple[str, ...] | None = None
    priority: int = 0
    command: tuple[str, ...] | None = None
    server: tuple[str, ...] | None = None
    host: str = CLIENT
    running: bool = True
    burst: int | None = None

    def rate(self, direction: str) -> Fraction:
        return self.up if direction == "up" else self.down

    @property
    def directions(self) -> tuple[Direction, ...]:
        return tuple(direction for direction in DIRECTIONS if self.rate(direction))

    def flow_rate(self, direction: str) -> Fraction:
        return self.rate(direction) / self.flows

    def flow_packets(self, direction: str) -> Fraction:
        """Packets a second in one flow."""
        return self.flow_rate(direction) * 10**6 / (8 * self.packet)

    def sparse(self, direction: str) -> bool:
        return 0 < self.flow_packets(direction) < SPARSE_PACKETS

    @property
    def longest_gap(self) -> Fraction:
        """The seconds between two packets of a flow, in its slower direction."""
        return max(1 / self.flow_packets(direction) for direction in self.directions)

    def burst_bytes(self, direction: str) -> Fraction:
        """The payload that its program may send at once."""
        if self.burst is not None:
            return Fraction(self.burst)
        return max(self.rate(direction) * 10**6 / 8, Fraction(self.flows * self.packet))

    def may_use(self, uplink: Uplink) -> bool:
        return self.links is None or uplink.name in self.links


@dataclass(frozen=True)
class Change:
    time: Fraction
    target: str
    of_service: bool
    values: Mapping[str, Any]  # fields of the target

    @property
    def announced(self) -> bool:
        """A modem or middleware would report it; a link's state has to be noticed."""
        return "state" not in self.values

    def __str__(self) -> str:
        if self.of_service:
            return f"{self.target} {'starts' if self.values['running'] else 'stops'}"
        if "state" in self.values:
            return f"{self.target} {self.values['state']}"
        rates = ", ".join(f"{key} {float(value):g}" for key, value in self.values.items())
        return f"{self.target} {rates} Mbit/s"


@dataclass(frozen=True)
class Lan:
    """The user's own nodes and links, with their Mininet options."""

    hosts: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    switches: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    links: tuple[Mapping[str, Any], ...] = ()


@dataclass(frozen=True)
class Gateway:
    """What `load` makes of a topology file."""

    name: str
    uplinks: tuple[Uplink, ...]
    services: tuple[Service, ...]
    changes: tuple[Change, ...] = ()  # in order of time
    lan: Lan = Lan()
    folder: Path = Path()  # where the user's programs run

    def after(self, changes: Iterable[Change]) -> "Gateway":
        uplinks = {uplink.name: uplink for uplink in self.uplinks}
        services = {service.name: service for service in self.services}
        for change in changes:
            if change.of_service:
                services[change.target] = replace(services[change.target], **change.values)
            else:
                uplinks[change.target] = replace(uplinks[change.target], **change.values)
        return replace(self, uplinks=tuple(uplinks.values()), services=tuple(services.values()))

    def with_dead(self, names: Iterable[str]) -> "Gateway":
        """With exactly these uplinks down."""
        dead = set(names)
        uplinks = (replace(u, state="down" if u.name in dead else "up") for u in self.uplinks)
        return replace(self, uplinks=tuple(uplinks))

    @property
    def named_resources(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(name for uplink in self.uplinks for name in uplink.resources))

    @property
    def has_programs(self) -> bool:
        return any(service.command for service in self.services)
