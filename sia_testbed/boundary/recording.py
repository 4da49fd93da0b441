"""What a run observed. Times are seconds from the start of the traffic."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from ..model.numbers import Floats
from ..planning.live.events import Event
from .packets import Packets


@dataclass(frozen=True)
class MachineLoad:
    """Each array has a value for each sample."""

    time: Floats
    late: Floats  # for how long the machine kept the sampler waiting
    behind: Floats  # the packets so far that the switch has not kept up with
    # The seconds so far of all cores: idle, taken by a hypervisor, and in all.
    idle: Floats
    stolen: Floats
    total: Floats
    # By the name of a thread that sends or forwards, two columns: the seconds so far for which it
    # ran, and for which it waited for a core.
    threads: dict[str, Floats]


@dataclass(frozen=True)
class Receipt:
    """A receiver's own total, and the least and most that the taps allow it to be."""

    service: int
    direction: str
    received: int | None  # None if it gave no report that we could read
    least: int
    most: int


# Why a connection is plain TCP: its "client" did not ask for more, or stopped asking when its
# "handshake" was lost; its "server" did not agree; or both agreed, and "later" fell back.
FallbackCause = Literal["client", "handshake", "server", "later"]


class Fallback(NamedTuple):
    cause: FallbackCause
    time: float  # of the first payload that went so
    connections: int


class Crossing(NamedTuple):
    """When a link first carried a subflow from one near address."""

    link: int
    address: str
    time: float


@dataclass(frozen=True)
class Multipath:
    """What the headers of one multipath service's packets showed, past the links."""

    connections: int  # that carried payload
    fallbacks: tuple[Fallback, ...]
    crossings: tuple[Crossing, ...]
    refused: tuple[int, ...]  # the links on which the server reset a subflow that would join


@dataclass(frozen=True)
class Tapped:
    """What the taps saw. They go on past the duration, while packets are still on their way."""

    packets: Packets
    weights: tuple[int, ...]  # by the `service` column: the packets that a row stands for
    until: float
    missed: int  # frames that came faster than they were read
    counted: int  # the frames that left the links' queues, by the devices' own counters
    multipath: dict[int, Multipath]  # by service


class FailedProgram(NamedTuple):
    """A user's program that ended with an error by itself."""

    service: int
    role: str  # "command" or "server"
    code: int  # its exit status, or minus the signal that killed it
    log: str


def log_name(service: int, role: str) -> str:
    return f"service{service + 1}-{role}.log"


def capture_name(link: int, direction: str) -> str:
    return f"link{link + 1}-{direction}.pcap"


@dataclass(frozen=True)
class Capture:
    files: dict[str, bytes]  # by name
    size: int  # of all files
    cut_at: float | None  # when they reached their limit
    missed: int  # frames that came faster than they could be read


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
    tapped: Tapped
    machine: MachineLoad
    applied: tuple[tuple[float, float], ...]  # from when to when each time's changes were made
    events: tuple[Event, ...]
    receipts: tuple[Receipt, ...]
    logs: dict[str, str]  # of the user's programs
    environment: Environment
    tried_ipv6: tuple[int, ...] = ()  # the services whose hosts did
    broken: tuple[float, ...] = ()  # when connections of generated traffic did, behind NAT
    capture: Capture | None = None
    failed_programs: tuple[FailedProgram, ...] = ()
    stopped: str | None = None  # what ended it early: a signal, or the error of a tool
