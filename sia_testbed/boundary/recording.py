"""What a run observed. Times are seconds from the start of the traffic."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from ..description.gateway import IP_HEADERS
from ..planning.events import Event

# Where a packet was counted: entering the switch from its sender, entering an uplink, past it.
Stage = Literal["sent", "offered", "delivered"]


class Counter(NamedTuple):
    stage: Stage
    link: int | None
    service: int
    direction: str
    kind: str  # "udp", "tcp", or "bare" for packets with no payload of the service's


def payload(counter: Counter, packets: int, ip_bytes: int) -> int:
    return 0 if counter.kind == "bare" else ip_bytes - packets * IP_HEADERS[counter.kind]


@dataclass(frozen=True)
class Sample:
    time: float
    counts: dict[Counter, tuple[int, int]]  # packets and IP bytes so far
    overflow: int  # packets that the switch has not kept up with
    cpu: tuple[int, int]  # ticks so far: idle, and all
    late: float  # how long the machine kept the sampler waiting


@dataclass(frozen=True)
class Receipt:
    """A receiver's own total, and the least and most that the links' counters allow it to be."""

    service: int
    direction: str
    received: int
    least: int
    most: int


@dataclass(frozen=True)
class Environment:
    kernel: str
    cores: int
    datapath: str
    delay_method: str
    controller: str
    tools: dict[str, str]  # their versions


@dataclass(frozen=True)
class Recording:
    started: float  # on the monotonic clock
    duration: float
    samples: tuple[Sample, ...]
    applied: tuple[float, ...]  # when each distinct time of change really came
    events: tuple[Event, ...]
    round_trips: tuple[tuple[tuple[float, float], ...], ...]  # by link: time and milliseconds
    receipts: tuple[Receipt, ...]
    logs: dict[str, str]  # of the user's programs
    environment: Environment
