"""What the controller reports. docs/controller.md describes the JSON that these are read from."""

from dataclasses import asdict, dataclass
from typing import Any, Literal


@dataclass(frozen=True)
class Installed:
    time: float
    serial: int


@dataclass(frozen=True)
class LinkChanged:
    time: float
    link: str
    state: Literal["up", "suspect", "down", "held"]
    cause: str


@dataclass(frozen=True)
class Moved:
    time: float
    flows: int
    cause: str


@dataclass(frozen=True)
class Disconnected:
    time: float
    dpid: int


@dataclass(frozen=True)
class Estimated:
    """What the controller has measured of a link. None is as declared."""

    time: float
    link: str
    up_kbit: float | None
    down_kbit: float | None
    loss: float | None
    delay: float | None
    trust: Literal["settled", "trial", "unsteady"]


Event = Installed | LinkChanged | Moved | Disconnected | Estimated
_KINDS: dict[str, type[Event]] = {
    "installed": Installed,
    "link": LinkChanged,
    "moved": Moved,
    "estimate": Estimated,
    "disconnected": Disconnected,
}


def from_json(line: dict[str, Any]) -> Event:
    return _KINDS[line["event"]](**{key: v for key, v in line.items() if key != "event"})


def to_json(event: Event) -> dict[str, Any]:
    name = next(name for name, kind in _KINDS.items() if isinstance(event, kind))
    return {"event": name, **asdict(event), "time": round(event.time, 3)}
