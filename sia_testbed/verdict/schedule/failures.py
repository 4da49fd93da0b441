"""When each link really is out, and by when the gateway must have left it and taken it back."""

import itertools
import math
from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from ...description.gateway import DIRECTIONS, ETHERNET_HEADER, MTU, Uplink
from . import deadlines
from .capacity import BYTES_PER_MBIT, link_capacity
from .script import Script
from .spans import Span, length, overlap, spans_of

_NOTICEABLE_PROBES = 3  # a silence of fewer is over before any gateway calls it a failure
_MEMORY_SECONDS = 90  # failures that are further apart do not lengthen a hold-down
_MISLEADING_LOSS = 0.1  # takes five probes in a row often enough to matter,
_LEARNING_PROBES = 50  # until the gateway has counted enough to expect that
_HEAVY_LOSS = 0.25  # does so even then
_TRACE_STEP_SECONDS = 0.02  # half the gap between two probes
_STOPPED_PART = 0.002  # of what a link declares: below it, not even a watcher's pings fit
_CRAWL_SECONDS = 1  # in each of which a crawling link's queue may drop enough probes for a failure


class Cause(Enum):
    CARRIER = "lost its carrier"
    BLACKHOLE = "became a blackhole"
    TRACE = "stopped in its trace"
    LOSS = "began to lose much"
    CRAWL = "became too slow for a frame between two probes"
    SHORT_JUMP = "fell silent for a moment, as its delay jumped"
    LONG_JUMP = "fell silent, as its delay jumped"


@dataclass(frozen=True)
class Failure:
    """From its start until `back_by`, a gateway may plan without the link."""

    link: int
    cause: Cause
    start: float
    end: float  # infinite if it lasts
    leave_by: float  # from then on no traffic may enter it that fits elsewhere. May be infinite
    plan_by: float  # the plan without it, and no traffic at all
    back_by: float = math.inf  # the plan with it again

    @property
    def dead(self) -> bool:
        """Whether the script killed it. Otherwise it only may look dead."""
        return self.cause in (Cause.CARRIER, Cause.BLACKHOLE)


def find_failures(script: Script) -> list[Failure]:
    found = []
    for i in range(len(script.gateway.uplinks)):
        stops, crawls = _in_traces(script, i)
        late = [*stops, *crawls, *_jumps(script, i)]
        own = [*_scripted(script, i, late), *_of_loss(script, i), *late]
        found += _with_returns(script, sorted(own, key=lambda failure: failure.start))
    return sorted(found, key=lambda failure: failure.start)


def _noticeable(uplink: Uplink) -> float:
    return _NOTICEABLE_PROBES * deadlines.probe_gap(uplink)


def _scripted(script: Script, i: int, late: list[Failure]) -> list[Failure]:
    """`late` are the link's silences that may have lengthened the gateway's detection time."""
    uplinks = [period.real.uplinks[i] for period in script.periods]
    edges = np.array([*(period.span[0] for period in script.periods), math.inf])
    found = []
    for start, end in spans_of(np.array([uplink.state != "up" for uplink in uplinks]), edges):
        uplink = script.at(start).real.uplinks[i]
        during = [period.real.uplinks[i] for period in script.during((start, end))]
        silence = [_to_notice(script, link, start) for link in during if link.state == "blackhole"]
        recent = [f.end - f.start for f in late if f.start < start < f.end + _MEMORY_SECONDS]
        seconds = max(silence, default=0)
        if silence and recent:
            seconds += script.kind.after_a_delay_spike(max(recent))
        cause = Cause.CARRIER if uplink.state == "down" else Cause.BLACKHOLE
        seconds += script.kind.lost_carrier if cause is Cause.CARRIER else 0
        found.append(_failure(script, i, cause, (start, end), seconds))
    return found


def _to_notice(script: Script, uplink: Uplink, start: float) -> float:
    seconds = script.kind.blackhole(uplink)
    for dead, other in itertools.permutations(DIRECTIONS):
        if uplink.going(dead).state != "up" and uplink.going(other).state == "up":
            seconds += script.kind.one_way(uplink, dead)
            seconds += script.control_wait(other, start + seconds)
    return seconds


def _of_loss(script: Script, i: int) -> list[Failure]:
    """Loss that comes unannounced can swallow enough probes in a row to look like death."""
    found, uplink = [], script.gateway.uplinks[i]
    before = declared = uplink.loss
    for period in script.periods:
        loss, (start, end) = period.real.uplinks[i].loss, period.span
        if loss > declared and (loss >= _HEAVY_LOSS or (uplink.loss_burst and not declared)):
            end = math.inf if period is script.periods[-1] else end
            found.append(_failure(script, i, Cause.LOSS, (start, end), math.inf))
        elif loss > max(before, declared) and loss >= _MISLEADING_LOSS:
            learnt = start + _LEARNING_PROBES * deadlines.probe_gap(uplink)
            found.append(_failure(script, i, Cause.LOSS, (start, learnt), math.inf))
        before = loss
    return found


def _jumps(script: Script, i: int) -> list[Failure]:
    """Nothing arrives for as long as a delay has grown."""
    found, links = [], [script.gateway.uplinks[i], *(p.real.uplinks[i] for p in script.periods)]
    for period, (before, after) in zip(script.periods, itertools.pairwise(links), strict=True):
        sides = [(before.going(d), after.going(d)) for d in DIRECTIONS]
        jump = max(float(new.delay + new.jitter - old.delay - old.jitter) for old, new in sides)
        if jump >= _noticeable(after):
            short = jump <= script.kind.short_jump
            start, longest = period.span[0], max(float(new.delay + new.jitter) for _, new in sides)
            cause = Cause.SHORT_JUMP if short else Cause.LONG_JUMP
            found.append(_failure(script, i, cause, (start, start + longest), math.inf))
    return found


def _in_traces(script: Script, i: int) -> tuple[list[Failure], list[Failure]]:
    """Where a trace stops, either way; and where a trace or a `derate` leaves a link silent for as
    long as one frame takes."""
    uplink = script.gateway.uplinks[i]
    derated = any(period.real.uplinks[i].derate != 1 for period in script.periods)
    if not derated and not any(map(uplink.trace, DIRECTIONS)):
        return [], []
    seconds, frame = _noticeable(uplink), MTU + ETHERNET_HEADER + uplink.framing
    edges = np.arange(0, script.span[1] + _TRACE_STEP_SECONDS, _TRACE_STEP_SECONDS)
    stopped, crawling = np.zeros((2, len(edges) - 1), dtype=bool)
    for direction in DIRECTIONS:
        capacity = link_capacity(script, i, direction)
        least = float(uplink.capacity(direction)) * BYTES_PER_MBIT * _STOPPED_PART
        if uplink.trace(direction):
            stopped |= np.diff(capacity(edges)) <= least * _TRACE_STEP_SECONDS
        crawling |= capacity(edges[:-1] + seconds) - capacity(edges[:-1]) < frame
    stops = [span for span in spans_of(stopped, edges) if length(span) >= seconds]
    crawls = [
        span
        for span in ((start, end + seconds) for start, end in spans_of(crawling, edges))
        if not any(overlap(span, stop) > length(span) - 2 * seconds for stop in stops)
    ]
    leaving = script.kind.stopped_trace(uplink)
    return (
        [_failure(script, i, Cause.TRACE, span, leaving) for span in stops],
        [_failure(script, i, Cause.CRAWL, span, math.inf) for span in crawls],
    )


def _failure(script: Script, i: int, cause: Cause, span: Span, leaving: float) -> Failure:
    leave_by = span[0] + leaving
    plan_by = leave_by + script.kind.new_plan
    return Failure(i, cause, *span, leave_by, plan_by + script.control_wait("up", plan_by))


def _with_returns(script: Script, failures: list[Failure]) -> list[Failure]:
    """Of one link. Each failure that follows another closely lengthens its hold-down."""
    found: list[Failure] = []
    recent = 0
    for failure in failures:
        if found and failure.start - found[-1].back_by > _MEMORY_SECONDS:
            recent = 0
        recent += _failures_seen(failure, script.at(failure.start).real.uplinks[failure.link])
        uplink = script.at(failure.end).real.uplinks[failure.link]
        seconds = script.kind.return_of(uplink, deadlines.hold_down(max(recent, 1)))
        found.append(replace(failure, back_by=failure.end + seconds))
    return found


def _failures_seen(failure: Failure, uplink: Uplink) -> int:
    """How many a sound gateway may count for it."""
    silence = failure.end - failure.start + 2 * float(uplink.jitter)
    if failure.cause is Cause.LOSS:
        return 2  # it may take the link for dead again before it has learnt the new loss
    if failure.cause is Cause.CRAWL:
        return math.ceil(silence / _CRAWL_SECONDS)
    if failure.cause is Cause.SHORT_JUMP:
        return 0
    return int(failure.cause is Cause.CARRIER or silence >= _noticeable(uplink))
