"""All that crosses the boundary, but for the `Recording` that ends a measurement."""

from dataclasses import dataclass
from typing import Literal

from ..description.gateway import Change, Gateway
from ..planning.live.events import Event
from ..planning.live.orders import Orders
from .recording import Recording


@dataclass(frozen=True)
class Job:
    task: Literal["measure", "shell", "probe"]
    gateway: Gateway | None = None
    duration: float = 0
    datapath: str = "auto"
    controller: str = "os-ken"
    capture_bytes: int = 0  # the most that --pcap may keep


@dataclass(frozen=True)
class Steer:
    """A new plan."""

    orders: Orders


@dataclass(frozen=True)
class Begin:
    """The planner listens now. Measure for at least this long, as far as `longest_run` allows."""

    seconds: float


@dataclass(frozen=True)
class Stop:
    """End the measurement now, with what it has so far."""

    cause: str


def longest_run(duration: float) -> float:
    """TCP may need as long to return as it was out, or a minute to show its rate under loss."""
    return 2 * duration + 60


@dataclass(frozen=True)
class News:
    """What the gateway has learnt. Things that happen together come together, for one new plan."""

    items: tuple[Change | Event, ...]


@dataclass(frozen=True)
class Progress:
    seconds: float  # of traffic
    duration: float


@dataclass(frozen=True)
class Modules:
    """The optional parts of the kernel that a probe could use."""

    netem: bool
    openvswitch: bool
    without_multipath: str | None  # why it cannot be used, with the remedy


@dataclass(frozen=True)
class Left:
    """The user has left the prompt."""


ToWorker = Job | Steer | Begin | Stop
Ending = Recording | Modules | Left
FromWorker = News | Progress | Ending
