"""What a run observed. Times are seconds from the start of the traffic."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from ..description.gateway import IP_HEADER, IP_HEADERS
from ..planning.live.events import Event

# Where a packet was counted. It is "sent" into the switch, "offered" to an uplink, and "delivered"
# past it, unless the link drops it: at its packet "limit", by random "loss", or by being "dead".
# A datagram in fragments has "arrived" when all of them have reached the link's loss. What
# was delivered is "received" when the switch past the link has sent it on towards its host.
# Of what a multipath service delivered, each byte is "in_order" once, when all before it have come.
Stage = Literal[
    "sent", "offered", "delivered", "limit", "loss", "dead", "arrived", "received", "in_order"
]
LASTING_SECONDS = 2  # a subflow joins in two round trips, and a lost SYN is sent again after 1 s
_OFF_THE_LINKS = ("sent", "received", "in_order")
# A "datagram" is UDP or an ICMP echo, and "other" any other protocol. "bare" has no payload of the
# service's. "first" and "later" are fragments, and "whole" is all the fragments of one datagram.
# A "stream" is bytes of payload, in no packets.
Kind = Literal["bare", "datagram", "tcp", "other", "first", "later", "whole", "stream"]
_HEADERS = {
    "tcp": IP_HEADERS["tcp"],
    "other": IP_HEADER,
    "later": IP_HEADER,
    **dict.fromkeys(("datagram", "first"), IP_HEADERS["udp"]),
    **dict.fromkeys(("whole", "stream"), 0),  # counted without their headers
}


class Counter(NamedTuple):
    stage: Stage
    link: int | None
    service: int
    direction: str
    kind: Kind
    fragments: int = 1  # of each whole datagram
    own_header: int | None = None  # where it was read from each packet, as for Multipath TCP

    @property
    def header(self) -> int | None:
        """The bytes of each packet that are no payload, or None if none of it counts as such."""
        piece = self.kind in ("first", "later") and self.stage not in (*_OFF_THE_LINKS, "offered")
        return None if piece else self.own_header or _HEADERS.get(self.kind)


def payload(counter: Counter, packets: int, ip_bytes: int) -> int:
    return 0 if counter.header is None else ip_bytes - packets * counter.header


def balance(counter: Counter) -> int:
    """+1 for payload that enters a link and -1 for what leaves it, delivered or lost."""
    if counter.kind == "whole":
        return -(counter.stage == "arrived")
    if counter.stage in _OFF_THE_LINKS:
        return 0
    return 1 if counter.stage == "offered" else -1


class Queue(NamedTuple):
    """Of one link and direction. Bytes are on the wire, and include traffic of no service."""

    drops: int  # packets so far
    waiting: int  # bytes now
    carried: int  # bytes that have left it so far


class OwnQueue(NamedTuple):
    """Of one service in the gateway, before a link. The first three are as in `Queue`."""

    drops: int
    waiting: int
    carried: int
    packets: int  # that wait now


class Cores(NamedTuple):
    """Seconds so far, over all cores."""

    idle: float
    stolen: float  # by a hypervisor
    total: float


class Thread(NamedTuple):
    """Seconds so far."""

    ran: float
    waited: float  # for a core


@dataclass(frozen=True)
class Sample:
    time: float
    counts: dict[Counter, tuple[int, int]]  # packets and IP bytes so far
    overflow: int  # packets that the switch has not kept up with
    cores: Cores
    late: float  # how long the machine kept the sampler waiting
    queues: dict[tuple[int, str], Queue] = field(default_factory=dict)  # by link and direction
    threads: dict[str, Thread] = field(default_factory=dict)  # that send or forward, by name
    # The gateway's own, before the links: by link, direction and service. The kernel counts them.
    own_queues: dict[tuple[int, str, int], OwnQueue] = field(default_factory=dict)
    probes: dict[tuple[int, str], int] = field(default_factory=dict)  # that have entered each wire
    # The gateway's own for traffic of no service, by link and direction.
    other_queues: dict[tuple[int, str], OwnQueue] = field(default_factory=dict)
    unread: int = 0  # frames of multipath services so far, that came faster than they were read


class Spread(NamedTuple):
    """A program's flows in one direction."""

    flows: int
    largest: float  # its part of their bytes


@dataclass(frozen=True)
class Beat:
    """The controller's sign of life, with what it has read from the switches."""

    time: float = 0
    switches_answered: float = 0
    # Packets so far, by service, direction and cause: "meter", "link_meter" or "shed".
    drops: dict[tuple[int, str, str], int] = field(default_factory=dict)
    flows: dict[tuple[int, str], Spread] = field(default_factory=dict)


@dataclass(frozen=True)
class Receipt:
    """A receiver's own total, and the least and most that the links' counters allow it to be."""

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


BRIEF_WAIT_SECONDS = 1  # for earlier bytes: a timeout, and a round trip through two full queues


class Pause(NamedTuple):
    """A time in which nothing came in order. The last one has no end."""

    start: float
    end: float
    held_from: float  # when bytes began to wait in it for earlier ones; its end, if none did


class Reordering(NamedTuple):
    """Of a multipath service in one direction."""

    waits: dict[int, int]  # the bytes that waited for earlier ones, by the milliseconds
    pauses: tuple[Pause, ...]  # of 100 ms or more
    # By sample, link, and the length of a wait in whole seconds, rounded up: the bytes that began
    # such a wait since the sample before, less those that came in order after one.
    waiting: dict[tuple[int, int, int], int]


class Lasting(NamedTuple):
    """A connection that carried payload when it was old enough to have all its subflows."""

    began: float
    until: float  # its last payload in order
    links: dict[int, tuple[float, ...]]  # when each got a new subflow of it


@dataclass(frozen=True)
class Multipath:
    """What the headers of one multipath service's packets showed, past the links."""

    connections: int  # that carried payload
    fallbacks: tuple[Fallback, ...]
    crossings: dict[tuple[int, str], float]  # when a link first carried a near address's subflow
    reordering: dict[str, Reordering]  # by direction
    lasting: tuple[Lasting, ...]
    refused: dict[int, float]  # by link: when the server first reset a subflow that would join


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
    samples: tuple[Sample, ...]  # past the duration too, while packets were still on their way
    applied: tuple[float, ...]  # when each distinct time of change really came
    events: tuple[Event, ...]
    round_trips: tuple[tuple[tuple[float, float], ...], ...]  # by link: time and milliseconds
    receipts: tuple[Receipt, ...]
    logs: dict[str, str]  # of the user's programs
    environment: Environment
    beats: tuple[Beat, ...] = ()
    tried_ipv6: tuple[int, ...] = ()  # the services whose hosts did
    broken: tuple[float, ...] = ()  # when connections of generated traffic did, behind NAT
    capture: Capture | None = None
    # As `round_trips`, but through a service's own queues: by link and service.
    service_trips: dict[tuple[int, int], tuple[tuple[float, float], ...]] = field(
        default_factory=dict
    )
    multipath: dict[int, Multipath] = field(default_factory=dict)  # by service
    failed_programs: tuple[FailedProgram, ...] = ()
    stopped: str | None = None  # what ended it early: a signal, or the error of a tool
