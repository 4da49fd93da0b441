"""The topology's timed changes, as the periods between them."""

import bisect
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...description.gateway import DIRECTIONS, Change, Gateway
from ...model.numbers import Floats
from ..kinds.gateways import GatewayKind, gateway_kind
from .spans import Span, spans_of

QueueWait = Callable[[int, int, float], float]  # of a packet that enters (link, direction, time)


@dataclass(frozen=True)
class Period:
    """What the result calls a phase."""

    scripted: Span
    span: Span  # as it really came, a few milliseconds later
    changed_by: float  # when its changes had been made
    changes: tuple[Change, ...]  # that began it
    real: Gateway
    told: Gateway  # without the changes of quality, of which nobody is told


@dataclass(frozen=True)
class Script:
    gateway: Gateway
    periods: tuple[Period, ...]
    adapt: bool
    queue_wait: QueueWait | None = None  # as measured; before a run there is none

    @cached_property
    def kind(self) -> GatewayKind:
        return gateway_kind(self.gateway)

    @cached_property
    def announced(self) -> float:
        """The deadline for the plan after a change that the planner is told of."""
        seconds = self.kind.announced
        starts = (p.span[0] for p in self.periods if any(c.announced for c in p.changes))
        return seconds + max(
            (self.control_wait("up", start + seconds) for start in starts), default=0
        )

    def control_wait(self, direction: str, due: float) -> float:
        """By how much its queue delays a control message that is due then, on the quickest link."""
        if not self.kind.has_far_end or not self.queue_wait:
            return 0
        sent, d = due - self.kind.control_latency, DIRECTIONS.index(direction)
        links = self.at(sent).real.uplinks
        live = (i for i, link in enumerate(links) if link.going(direction).state == "up")
        return min((self.queue_wait(i, d, sent) for i in live), default=0)

    @property
    def span(self) -> Span:
        return 0, self.periods[-1].span[1]

    @cached_property
    def edges(self) -> Floats:
        """Of the periods. The first has always been, and the last goes on."""
        return np.array([-np.inf, *(period.span[0] for period in self.periods[1:]), np.inf])

    def when(self, holds: Callable[[Gateway], object]) -> list[Span]:
        """The times at which something holds of the real links and services."""
        return spans_of(np.array([bool(holds(p.real)) for p in self.periods]), self.edges)

    def index(self, time: float) -> int:
        return min(bisect.bisect_right(self.edges, time), len(self.periods)) - 1

    def at(self, time: float) -> Period:
        return self.periods[self.index(time)]

    def during(self, span: Span) -> tuple[Period, ...]:
        after = bisect.bisect_left(self.edges, span[1])
        return self.periods[self.index(span[0]) : max(after, self.index(span[0]) + 1)]


def read_script(
    gateway: Gateway,
    duration: float,
    *,
    adapt: bool = False,
    applied: Sequence[Span] | None = None,
    queue_wait: QueueWait | None = None,
) -> Script:
    """`applied` has from when to when each time's changes were really made."""
    first = tuple(change for change in gateway.changes if not change.time)
    later = gateway.changes[len(first) :]
    groups = [tuple(group) for _, group in itertools.groupby(later, lambda c: c.time)]
    scripted = [0.0, *(float(group[0].time) for group in groups), duration]
    made = [(time, time) for time in scripted[:-1]] if applied is None else [(0, 0), *applied]
    times = [*(start for start, _ in made), max(duration, made[-1][0])]
    real = told = gateway
    periods = []
    for n, changes in enumerate([first, *groups]):
        real = real.after(changes)
        told = told.after(change for change in changes if not change.of_quality)
        spans = (scripted[n], scripted[n + 1]), (times[n], times[n + 1])
        periods.append(Period(*spans, made[n][1], changes, real, told))
    return Script(gateway, tuple(periods), adapt, queue_wait)
