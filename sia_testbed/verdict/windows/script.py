"""The topology's timed changes, as the periods between them."""

import bisect
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

from ...description.gateway import DIRECTIONS, Change, Gateway
from . import deadlines
from .spans import Span

QueueWait = Callable[[int, int, float], float]  # of a packet that enters (link, direction, time)


@dataclass(frozen=True)
class Period:
    """What the result calls a phase."""

    scripted: Span
    span: Span  # as it really came, a few milliseconds later
    changes: tuple[Change, ...]  # that began it
    real: Gateway
    told: Gateway  # without the changes of quality, of which nobody is told


@dataclass(frozen=True)
class Script:
    gateway: Gateway
    periods: tuple[Period, ...]
    adapt: bool
    queue_wait: QueueWait | None = None  # as measured; before a run there is none

    @property
    def linux(self) -> bool:
        return self.gateway.steered_by == "linux"

    @cached_property
    def announced(self) -> float:
        """The deadline for the plan after a change that the planner is told of."""
        seconds = deadlines.announced(self.gateway)
        starts = (p.span[0] for p in self.periods if any(c.announced for c in p.changes))
        return seconds + max(
            (self.news_waits("up", start + seconds) for start in starts), default=0
        )

    def news_waits(self, direction: str, due: float) -> float:
        """By how much the links' queues delay the news that is due then, on the quickest link."""
        if self.linux or not self.queue_wait:
            return 0
        sent, d = due - deadlines.news(self.gateway), DIRECTIONS.index(direction)
        links = self.at(sent).real.uplinks
        live = (i for i, link in enumerate(links) if link.going(direction).state == "up")
        return min((self.queue_wait(i, d, sent) for i in live), default=0)

    @property
    def span(self) -> Span:
        return 0, self.periods[-1].span[1]

    @cached_property
    def _starts(self) -> list[float]:
        return [period.span[0] for period in self.periods]

    def index(self, time: float) -> int:
        return max(bisect.bisect_right(self._starts, time) - 1, 0)

    def at(self, time: float) -> Period:
        return self.periods[self.index(time)]

    def during(self, span: Span) -> tuple[Period, ...]:
        after = bisect.bisect_left(self._starts, span[1])
        return self.periods[self.index(span[0]) : max(after, self.index(span[0]) + 1)]


def read_script(
    gateway: Gateway,
    duration: float,
    *,
    adapt: bool = False,
    actual: Sequence[float] | None = None,
    queue_wait: QueueWait | None = None,
) -> Script:
    """`actual` has when each change really came, and then the run's end."""
    first = tuple(change for change in gateway.changes if not change.time)
    later = gateway.changes[len(first) :]
    groups = [tuple(group) for _, group in itertools.groupby(later, lambda c: c.time)]
    scripted = [0.0, *(float(group[0].time) for group in groups), duration]
    times = scripted if actual is None else [0.0, *actual]
    real = told = gateway
    periods = []
    for n, changes in enumerate([first, *groups]):
        real = real.after(changes)
        told = told.after(change for change in changes if not change.of_quality)
        spans = (scripted[n], scripted[n + 1]), (times[n], times[n + 1])
        periods.append(Period(*spans, changes, real, told))
    return Script(gateway, tuple(periods), adapt, queue_wait)
