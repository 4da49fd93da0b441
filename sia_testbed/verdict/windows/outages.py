"""When each link really is out, and by when the gateway must have left it and taken it back."""

import math
from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from ...description.gateway import DIRECTIONS, Uplink
from . import deadlines
from .script import Script
from .spans import Span, length, spans_of

_NOTICEABLE_SECONDS = 0.12  # a shorter silence is over before any gateway calls it a failure
_MEMORY_SECONDS = 90  # failures that are further apart do not lengthen a hold, on either gateway
_MISLEADING_LOSS = 0.1  # takes five probes in a row often enough to matter,
_LEARNING_SECONDS = 2  # until the gateway has counted enough probes to expect that
_HEAVY_LOSS = 0.25  # does so even then
_TRACE_STEP_SECONDS = 0.02  # half the gap between two probes
_STOPPED_PART = 0.002  # of what a link declares: below it, not even a watcher's pings fit


class Kind(Enum):
    CARRIER = "lost its carrier"
    BLACKHOLE = "became a blackhole"
    TRACE = "stopped in its trace"
    LOSS = "began to lose much"


@dataclass(frozen=True)
class Outage:
    """From its start until `back_by`, a gateway may plan without the link."""

    link: int
    kind: Kind
    start: float
    end: float  # infinite if it lasts
    leave_by: float  # from then on no traffic may enter it; infinite if the gateway need not leave
    plan_by: float  # the plan without it
    back_by: float = math.inf  # the plan with it again

    @property
    def dead(self) -> bool:
        """Whether the script killed it. Otherwise it only may look dead."""
        return self.kind in (Kind.CARRIER, Kind.BLACKHOLE)


def find_outages(script: Script) -> list[Outage]:
    found = []
    for i in range(len(script.gateway.uplinks)):
        own = [*_scripted(script, i), *_of_loss(script, i), *_in_traces(script, i)]
        found += _with_returns(script, sorted(own, key=lambda outage: outage.start))
    return sorted(found, key=lambda outage: outage.start)


def _scripted(script: Script, i: int) -> list[Outage]:
    uplinks = [period.real.uplinks[i] for period in script.periods]
    edges = np.array([*(period.span[0] for period in script.periods), math.inf])
    found = []
    for start, end in spans_of(np.array([uplink.state != "up" for uplink in uplinks]), edges):
        uplink = script.at(start).real.uplinks[i]
        if uplink.state == "down":
            kind, seconds = Kind.CARRIER, deadlines.lost_carrier(linux=script.linux)
            if any(p.real.uplinks[i].state == "blackhole" for p in script.during((start, end))):
                seconds += deadlines.blackhole(uplink, linux=script.linux)
        else:
            kind, seconds = Kind.BLACKHOLE, deadlines.blackhole(uplink, linux=script.linux)
        found.append(_outage(script, i, kind, (start, end), seconds))
    return found


def _of_loss(script: Script, i: int) -> list[Outage]:
    """Loss that comes unannounced can swallow enough probes in a row to look like death."""
    found, before = [], script.gateway.uplinks[i].loss
    declared = before
    for period in script.periods:
        loss, (start, end) = period.real.uplinks[i].loss, period.span
        if loss > declared and loss >= _HEAVY_LOSS:
            end = math.inf if period is script.periods[-1] else end
            found.append(_outage(script, i, Kind.LOSS, (start, end), math.inf))
        elif loss > max(before, declared) and loss >= _MISLEADING_LOSS:
            found.append(
                _outage(script, i, Kind.LOSS, (start, start + _LEARNING_SECONDS), math.inf)
            )
        before = loss
    return found


def _in_traces(script: Script, i: int) -> list[Outage]:
    """A link that has stopped one way is out."""
    uplink = script.gateway.uplinks[i]
    if not any(map(uplink.trace, DIRECTIONS)):
        return []
    edges = np.arange(0, script.span[1] + _TRACE_STEP_SECONDS, _TRACE_STEP_SECONDS)
    stopped = np.zeros(len(edges) - 1, dtype=bool)
    for direction in DIRECTIONS:
        if trace := uplink.trace(direction):
            mbit = np.diff([trace.carried(time) for time in edges]) / _TRACE_STEP_SECONDS
            stopped |= mbit <= float(uplink.capacity(direction)) * _STOPPED_PART
    seconds = deadlines.stopped_trace(uplink, linux=script.linux)
    spans = (span for span in spans_of(stopped, edges) if length(span) >= _NOTICEABLE_SECONDS)
    return [_outage(script, i, Kind.TRACE, span, seconds) for span in spans]


def _outage(script: Script, i: int, kind: Kind, span: Span, leaving: float) -> Outage:
    leave_by = span[0] + leaving
    return Outage(i, kind, *span, leave_by, leave_by + deadlines.new_plan(linux=script.linux))


def _with_returns(script: Script, outages: list[Outage]) -> list[Outage]:
    """Of one link. Each failure that follows another closely lengthens its hold."""
    found: list[Outage] = []
    failures = 0
    for outage in outages:
        if found and outage.start - found[-1].back_by > _MEMORY_SECONDS:
            failures = 0
        failures += _failures_seen(outage, script.at(outage.start).real.uplinks[outage.link])
        uplink = script.at(outage.end).real.uplinks[outage.link]
        seconds = deadlines.return_of(uplink, max(failures, 1), linux=script.linux)
        found.append(replace(outage, back_by=outage.end + seconds))
    return found


def _failures_seen(outage: Outage, uplink: Uplink) -> int:
    """How many a sound gateway may count for it."""
    if outage.kind is Kind.LOSS:
        return 2  # it may take the link for dead again before it has learnt the new loss
    silence = outage.end - outage.start + 2 * float(uplink.jitter)
    return int(outage.kind is Kind.CARRIER or silence >= _NOTICEABLE_SECONDS)
