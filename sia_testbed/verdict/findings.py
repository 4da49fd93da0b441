"""What a check says. Decisions read these fields, and never the sentence."""

from dataclasses import dataclass
from typing import Literal

from .allowance import Reason
from .readings.counters import Way
from .result import Check
from .windows.spans import Span


@dataclass(frozen=True)
class Finding:
    check: Check
    verdict: Literal["fail", "inconclusive"]
    span: Span | None  # None for the run as a whole
    text: str  # without the time, which is put before it
    way: Way | None = None
    links: tuple[int, ...] = ()  # whose shares are off
    in_all: bool = True  # whether the service's total is
    # The plan in force was wrong, so other misses in its span are no news, and are charged to it.
    explains: bool = False
    over_the_run: bool = False  # of a limit: `span` then only says where it was worst


@dataclass(frozen=True)
class Excuse:
    """An allowance that was needed."""

    way: Way
    span: Span | None
    reason: Reason
    amount: str  # by which the figure was off, with its unit


@dataclass(frozen=True)
class Note:
    span: Span | None
    text: str


Remark = Finding | Excuse | Note


def verdict_unless(doubt: str | None) -> tuple[Literal["fail", "inconclusive"], str]:
    """The verdict of a miss, and what its sentence ends with. `doubt` is the machine's trouble."""
    return ("inconclusive", f", and on this machine {doubt}") if doubt else ("fail", "")
