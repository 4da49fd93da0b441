"""What the worker is asked to do, and what it reports on the way."""

from dataclasses import dataclass
from typing import Literal

from ..description.gateway import Gateway


@dataclass(frozen=True)
class Job:
    task: Literal["measure", "shell", "probe"]
    gateway: Gateway | None = None
    duration: float = 0
    datapath: str = "auto"
    controller: str = "os-ken"


@dataclass(frozen=True)
class Progress:
    seconds: float  # of traffic


@dataclass(frozen=True)
class Finished:
    """The end of a task that records nothing."""

    features: dict[str, bool]
