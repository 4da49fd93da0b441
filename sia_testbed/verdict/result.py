"""The result of a run. The fields are the keys of result.json, which docs/results.md describes."""

from dataclasses import asdict, dataclass, field, fields, is_dataclass
from pathlib import Path
from typing import Any, Literal, get_args

from ..errors import BadInput
from ..planning.plan import Plan

FORMAT = 1
Verdict = Literal["pass", "fail", "inconclusive"]
Check = Literal["steering", "links", "gateway", "limits"]
CHECKS: tuple[Check, ...] = get_args(Check)
EXIT_CODES = {"pass": 0, "fail": 1, "inconclusive": 4}


def worst(verdicts: list[Verdict]) -> Verdict:
    if "fail" in verdicts:
        return "fail"
    return "pass" if verdicts and "inconclusive" not in verdicts else "inconclusive"


def require_a_tolerance(given: float) -> None:
    if not 0 < given <= 100:
        raise BadInput(f"a tolerance of {given} is out of range; give 0 to 100 percent")


def rounded(value: float) -> float:
    """To six places, or to as many more as a rate of a few bit/s needs."""
    return round(float(value), 6 if abs(value) >= 0.01 else 12) + 0.0


def percent(part: float) -> float:
    return round(float(part) * 100, 6) + 0.0


@dataclass(frozen=True)
class Settings:
    policy: str
    steering: str
    duration: float
    warm_up: float
    tolerance_percent: float
    adapt: bool = False
    gateway: str = "openflow"
    queues: str = "shared"
    shed: bool = False

    def __post_init__(self) -> None:
        require_a_tolerance(self.tolerance_percent)

    @property
    def tolerance(self) -> float:
        return self.tolerance_percent / 100


@dataclass(frozen=True)
class ReceiverResult:
    service: str
    direction: str
    received_bytes: int
    link_bytes: list[int]  # the least and the most that the taps allow
    agrees: bool


@dataclass(frozen=True)
class ShareResult:
    service: str
    link: str
    direction: str
    predicted_mbit: float
    measured_mbit: float
    error_percent: float  # of the service's demand
    verdict: Verdict


@dataclass(frozen=True)
class Drops:
    """A service's packets that were dropped, by where."""

    meter: int = 0
    shed: int = 0
    packet_limit: int = 0
    loss: int = 0
    dead_link: int = 0
    queue: int = 0  # its own, in the gateway
    link_queue: int = 0
    moved: int = 0
    nat: int = 0
    refused: int = 0  # by its host
    unexplained: int = 0


@dataclass(frozen=True)
class ServiceResult:
    service: str
    direction: str
    protocol: str
    demand_mbit: float
    sent_mbit: float
    predicted_mbit: float
    measured_mbit: float
    error_percent: float
    verdict: Verdict
    judged: bool = True
    backoff_seconds: float | None = None
    dropped: Drops = Drops()
    rtt_ms: float | None = None
    loss_percent: float | None = None
    predicted_range_mbit: list[float] | None = None
    shed_percent: float = 0  # of its demand
    unshed_loss_percent: float | None = None  # of what it sent
    has_a_link: bool = True  # that works, and that it may use


@dataclass(frozen=True)
class LinkResult:
    link: str
    direction: str
    state: str
    capacity_mbit: float
    predicted_wire_mbit: float
    measured_wire_mbit: float
    rtt_ms: float | None
    queue_drops: int = 0
    price: float = 0  # of one Mbit/s of payload
    real_capacity_mbit: float | None = None  # by its trace and `derate`, as a mean


@dataclass(frozen=True)
class Cost:
    predicted: float
    measured: float


@dataclass(frozen=True)
class Summary:
    demand_mbit: float
    delivered_mbit: float
    loss_percent: float
    rtt_ms: float | None
    cost: float
    best_mbit: float | None = None
    best_cost: float | None = None
    shed_percent: float = 0
    unshed_loss_percent: float = 0


@dataclass(frozen=True)
class CheckResult:
    check: Check
    verdict: Verdict
    findings: list[str]


@dataclass(frozen=True)
class ServiceRun:
    """One service in one direction, over the whole run."""

    service: str
    direction: str
    demand_mbit: float
    sent_mbit: float
    delivered_mbit: float
    loss_percent: float  # of what it sent
    shed_percent: float  # of its demand
    rtt_p95_ms: float | None
    longest_outage_seconds: float
    unshed_loss_percent: float = 0  # of what it sent
    # How long a multipath service's bytes waited for earlier ones.
    reordering_median_ms: float | None = None
    reordering_p95_ms: float | None = None
    longest_stall_seconds: float | None = None  # of its outages, in which nothing came in order
    limits: Verdict = "pass"


@dataclass(frozen=True)
class WholeRun:
    demand_mbit: float
    delivered_mbit: float
    services: list[ServiceRun]
    quiet_programs: list[str]  # that sent only a small part of their rate
    predicted_loss: list[str]  # the services that fell short, where that is acceptable
    failed_programs: list[str]  # the services whose command or server ended with an error
    cost: float = 0  # the mean, of all that was delivered


@dataclass(frozen=True)
class Phase:
    start: float
    end: float
    changes: tuple[str, ...]
    window: tuple[float, float]
    judged: bool
    verdict: Verdict
    findings: tuple[str, ...]
    recovery_seconds: float | None
    moved_flows: int
    plan: Plan
    shares: tuple[ShareResult, ...]
    services: tuple[ServiceResult, ...]
    links: tuple[LinkResult, ...]
    cost: Cost
    summary: Summary
    notes: tuple[str, ...] = ()
    broken_connections: int = 0
    several_plans: bool = False  # whether others than `plan` held in its window


@dataclass(frozen=True)
class Result:
    """With timed changes, `plan` to `cost` describe the first phase; `verdict` is for them all.

    The fields that are dicts are public as such; inside, each is made from its dataclass.
    """

    verdict: Verdict
    findings: tuple[str, ...]
    topology: str
    settings: dict[str, Any]
    plan: Plan
    shares: tuple[ShareResult, ...]
    services: tuple[ServiceResult, ...]
    links: tuple[LinkResult, ...]
    cost: Cost
    summary: Summary
    phases: tuple[Phase, ...]
    receivers: tuple[dict[str, Any], ...]
    events: tuple[dict[str, Any], ...]
    series: dict[str, Any] = field(repr=False)
    environment: dict[str, Any]
    repeats: dict[str, Any] | None = None
    logs: dict[str, str] = field(default_factory=dict, repr=False)  # saved as files
    folder: Path | None = None  # where it was saved
    notes: tuple[str, ...] = ()
    checks: tuple[CheckResult, ...] = ()
    whole_run: WholeRun | None = None
    captures: dict[str, bytes] = field(default_factory=dict, repr=False)  # saved as files
    several_plans: bool = False
    stopped: str | None = None  # why it is unfinished
    _run: Any = field(default=None, repr=False, compare=False)  # saved as its recording

    @property
    def passed(self) -> bool:
        return self.verdict == "pass"

    def to_dict(self) -> dict[str, Any]:
        """As in result.json."""
        kept = (
            f.name for f in fields(self) if f.name not in ("logs", "captures", "folder", "_run")
        )
        return {"format": FORMAT, **{name: _plain(getattr(self, name)) for name in kept}}


def _plain(value: Any) -> Any:
    if isinstance(value, Plan):
        return value.to_dict()
    if isinstance(value, Phase):
        return {f.name: _plain(getattr(value, f.name)) for f in fields(value)}
    if isinstance(value, tuple):
        return [_plain(entry) for entry in value]
    return asdict(value) if is_dataclass(value) and not isinstance(value, type) else value
