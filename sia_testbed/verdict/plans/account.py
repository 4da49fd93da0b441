"""The gateway's own account of the run: its plans, and its alarms.

None of it is taken on trust. `steering` holds the packets to this account, and `gateway` holds the
account to the topology and the deadlines.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...model.numbers import Floats, Ints, Mask
from ...planning.live.events import Event, LinkChanged
from ..kinds.traffic import Traffic
from ..run import Claim
from ..schedule import deadlines
from ..schedule.script import Script
from ..schedule.spans import Span, overlap, spans_of, within

_MOVE_SECONDS = 0.1  # by which flows may move before or after their plan is confirmed
TELLING_SECONDS = 0.2  # by which it may tell of an alarm before or after it acts on it


@dataclass(frozen=True)
class Alarm:
    link: int
    cause: str
    span: Span  # until the gateway trusted the link again
    sure: bool = True  # whether it went past suspicion: the link was then down or held


@dataclass(frozen=True)
class Bounds:
    """What the plans allow one stream, in steps of time. Units are [step, link]."""

    edges: Floats
    least: Floats
    most: Floats
    sheds: Mask  # [step]: whether a plan leaves any flow without a link
    may_lack_a_link: Mask  # between an alarm and its plan
    without_carrier: Mask  # whether a link of the plan has lost it, and no alarm was raised yet

    @property
    def settled(self) -> Mask:
        """[step]: whether only one placement is right."""
        return np.asarray((self.least == self.most).all(axis=1))

    def step(self, times: Floats) -> Ints:
        return np.asarray(np.searchsorted(self.edges[1:-1], times, side="right"))

    def spans(self, chosen: Mask) -> list[Span]:
        return spans_of(chosen, self.edges)

    def last_unsettled(self, times: Floats) -> Floats:
        """The end of the latest step that was not settled, past the start of the run."""
        changing = ~self.settled & (self.edges[1:] > deadlines.START_SECONDS)
        latest = np.maximum.accumulate(np.where(changing, self.edges[1:], -np.inf))
        return np.asarray(latest[self.step(times)])


class _Allowed(NamedTuple):
    span: Span
    least: Floats
    most: Floats
    sheds: bool = False
    may_lack_a_link: bool = False


class Account:
    def __init__(
        self, script: Script, claims: tuple[Claim, ...], events: tuple[Event, ...]
    ) -> None:
        self._script, self.claims = script, claims
        self.alarms = sorted(_alarms(script, events), key=lambda alarm: alarm.span)
        # A plan that was never confirmed was overtaken by the next.
        confirmed = [script.kind.confirmed(n + 1, c.decided, events) for n, c in enumerate(claims)]
        starts = np.minimum.accumulate([math.inf, *confirmed[:0:-1]])[::-1].clip(0)
        self._edges = np.array([0, *starts])
        self.spans: list[Span] = list(zip(self._edges.tolist(), starts.tolist(), strict=False))
        # [claim, link, service, kind]
        self.allocations: Ints = np.array([claim.plan.allocation for claim in claims])

    def during(self, span: Span) -> list[int]:
        """The claims that were in force at some time of a span."""
        first = self.in_force(span[0])
        later = range(first + 1, np.searchsorted(self._edges, span[1]))
        return [first, *(n for n in later if overlap(self.spans[n], span))]

    def in_force(self, time: float) -> int:
        return int(np.searchsorted(self._edges[1:-1], max(time, 0), side="right"))

    def distrusted(self, span: Span) -> frozenset[int]:
        """The links that it took for dead at any time in a span."""
        near = span[0] - TELLING_SECONDS, span[1] + TELLING_SECONDS
        return frozenset(alarm.link for alarm in self.alarms if overlap(alarm.span, near))

    def shedding(self, j: int, d: int) -> list[Span]:
        return spans_of(self._left_out(j, d) > 0, self._edges)

    def left_out(self, j: int, d: int, spans: list[Span]) -> float:
        """The part of a stream that the plans shed, times the seconds for which they did."""
        parts = self._left_out(j, d)
        own = ((n, span) for span in spans for n in self.during(span))
        return float(sum(parts[n] * overlap(self.spans[n], span) for n, span in own))

    def _left_out(self, j: int, d: int) -> Floats:
        """[claim]"""
        served = self.allocations[:, :, j, d].sum(axis=1) / self._script.gateway.services[j].units
        return np.asarray((1 - served) * [j not in claim.stopped for claim in self.claims])

    def bounds(self, j: int, d: int, kind: Traffic) -> Bounds:
        allowed = list(self._allowed(j, d, kind))
        portless = [self._without_carrier(i) for i in range(self.allocations.shape[1])]
        cuts = [each.span for each in allowed] + [span for own in portless for span in own]
        edges = np.unique([-np.inf, *np.ravel(cuts), np.inf])
        least = np.full((len(edges) - 1, len(portless)), np.inf)
        most, (sheds, may_lack) = np.zeros(least.shape), np.zeros((2, len(least)), dtype=bool)
        for each in allowed:
            first, after = np.searchsorted(edges, each.span)
            least[first:after] = np.minimum(least[first:after], each.least)
            most[first:after] = np.maximum(most[first:after], each.most)
            sheds[first:after] |= each.sheds
            may_lack[first:after] |= each.may_lack_a_link
        no_carrier = np.transpose([within(edges[:-1], own) for own in portless]) & (most > 0)
        columns = least, most, sheds, may_lack, np.asarray(no_carrier.any(axis=1))
        # Steps that are alike become one, whatever the plans did for other services meanwhile.
        table = np.column_stack(columns)
        new = np.append(True, (table[1:] != table[:-1]).any(axis=1))
        return Bounds(np.append(edges[:-1][new], np.inf), *(column[new] for column in columns))

    def _allowed(self, j: int, d: int, kind: Traffic) -> Iterator[_Allowed]:
        units = self.allocations[:, :, j, d].astype(float)
        nowhere, anywhere = units[0] * 0, units[0] * 0 + kind.service.units
        out = kind.flows_out(units.sum(axis=1)) > 0
        spans = []
        for n, claim in enumerate(self.claims):
            start = claim.decided - _MOVE_SECONDS if n else -math.inf
            span = start, max(self.spans[n][1], claim.decided) + _MOVE_SECONDS + kind.linger
            spans.append(span)
            if j in claim.stopped:  # until the plan for its start, it is carried by any link
                yield _Allowed(span, nowhere, anywhere, may_lack_a_link=True)
            else:
                yield _Allowed(span, units[n], units[n], sheds=out[n])
        # From an alarm until the plan without its link, the flows there move to any that is left.
        starts, ends = np.transpose(spans)
        for alarm in self.alarms:
            start = alarm.span[0] - TELLING_SECONDS
            end = alarm.span[1] + TELLING_SECONDS + kind.linger
            on_the_link = (starts < end) & (ends > start) & (units[:, alarm.link] > 0)
            for n in np.flatnonzero(on_the_link).tolist():
                span = max(start, starts[n]), min(end, ends[n])
                stay = np.where(np.arange(len(nowhere)) == alarm.link, 0, units[n])
                yield _Allowed(span, stay, anywhere, may_lack_a_link=True)
        # A flow's first packets take any link, until its rule is in. Those of a sparse one wait.
        for start, _ in self._script.when(lambda real: real.services[j].running):
            if start > 0:
                yield _Allowed((start, start + self._script.announced), nowhere, anywhere)
            elif not kind.round:
                yield _Allowed((start, deadlines.START_SECONDS), nowhere, anywhere)

    def _without_carrier(self, i: int) -> list[Span]:
        spans = self._script.when(lambda real: real.uplinks[i].state == "down")
        raised = [alarm.span for alarm in self.alarms if alarm.link == i]

        def noticed(start: float) -> float:
            times = (max(first, start) for first, over in raised if over > start)
            return min(times, default=math.inf)

        return [(start, min(end + _MOVE_SECONDS, noticed(start))) for start, end in spans]


def _alarms(script: Script, events: tuple[Event, ...]) -> Iterator[Alarm]:
    for i, uplink in enumerate(script.gateway.uplinks):
        since: list[LinkChanged] = []  # it was last up
        own = (e for e in events if isinstance(e, LinkChanged) and e.link == uplink.name)
        for event in (*own, None):
            if event and event.state != "up":
                since.append(event)
            elif since:
                span = since[0].time, event.time if event else math.inf
                yield Alarm(i, since[0].cause, span, any(e.state != "suspect" for e in since))
                since = []
