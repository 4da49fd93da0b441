"""When each link really is out, and by when the gateway must have left it and taken it back."""

import itertools
import math
from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from ...description.gateway import DIRECTIONS, ETHERNET_HEADER, MTU, Uplink
from . import deadlines
from .script import Script
from .spans import Span, length, overlap, spans_of

_NOTICEABLE_PROBES = 3  # a silence of fewer is over before any gateway calls it a failure
_MEMORY_SECONDS = 90  # failures that are further apart do not lengthen a hold, on either gateway
_MISLEADING_LOSS = 0.1  # takes five probes in a row often enough to matter,
_LEARNING_PROBES = 50  # until the gateway has counted enough to expect that
_HEAVY_LOSS = 0.25  # does so even then
_TRACE_STEP_SECONDS = 0.02  # half the gap between two probes
_STOPPED_PART = 0.002  # of what a link declares: below it, not even a watcher's pings fit
# A delay that jumps by more than these may be taken for an outage: OpenFlow suspects a link for a
# second, and the router's pings wait that long for both ways.
_SHORT_JUMP_SECONDS = {False: 1.0, True: 0.3}
_CRAWL_SECONDS = 1  # in each of which a crawling link's queue may drop enough probes for a failure


class Kind(Enum):
    CARRIER = "lost its carrier"
    BLACKHOLE = "became a blackhole"
    TRACE = "stopped in its trace"
    LOSS = "began to lose much"
    CRAWL = "became too slow for a frame between two probes"
    SHORT_JUMP = "fell silent for a moment, as its delay jumped"
    LONG_JUMP = "fell silent, as its delay jumped"


@dataclass(frozen=True)
class Outage:
    """From its start until `back_by`, a gateway may plan without the link."""

    link: int
    kind: Kind
    start: float
    end: float  # infinite if it lasts
    leave_by: float  # from then on no traffic may enter it that fits elsewhere. May be infinite
    plan_by: float  # the plan without it, and no traffic at all
    back_by: float = math.inf  # the plan with it again

    @property
    def dead(self) -> bool:
        """Whether the script killed it. Otherwise it only may look dead."""
        return self.kind in (Kind.CARRIER, Kind.BLACKHOLE)


def find_outages(script: Script) -> list[Outage]:
    found = []
    for i in range(len(script.gateway.uplinks)):
        stops = _in_traces(script, i)
        late = [*stops, *_crawls(script, i, stops), *_jumps(script, i)]
        own = [*_scripted(script, i, late), *_of_loss(script, i), *late]
        found += _with_returns(script, sorted(own, key=lambda outage: outage.start))
    return sorted(found, key=lambda outage: outage.start)


def _noticeable(uplink: Uplink) -> float:
    return _NOTICEABLE_PROBES * deadlines.probe_gap(uplink)


def _scripted(script: Script, i: int, late: list[Outage]) -> list[Outage]:
    """`late` are the link's silences that may have made the gateway more patient."""
    uplinks = [period.real.uplinks[i] for period in script.periods]
    edges = np.array([*(period.span[0] for period in script.periods), math.inf])
    found = []
    for start, end in spans_of(np.array([uplink.state != "up" for uplink in uplinks]), edges):
        uplink = script.at(start).real.uplinks[i]
        during = [period.real.uplinks[i] for period in script.during((start, end))]
        silence = [_to_notice(script, link, start) for link in during if link.state == "blackhole"]
        recent = [o.end - o.start for o in late if o.start < start < o.end + _MEMORY_SECONDS]
        seconds = max(silence, default=0)
        if silence and recent:
            seconds += deadlines.learnt(max(recent), linux=script.linux)
        kind = Kind.CARRIER if uplink.state == "down" else Kind.BLACKHOLE
        seconds += deadlines.lost_carrier(linux=script.linux) if kind is Kind.CARRIER else 0
        found.append(_outage(script, i, kind, (start, end), seconds))
    return found


def _to_notice(script: Script, uplink: Uplink, start: float) -> float:
    seconds = deadlines.blackhole(uplink, linux=script.linux)
    for dead, other in itertools.permutations(DIRECTIONS):
        if uplink.going(dead).state != "up" and uplink.going(other).state == "up":
            seconds += deadlines.one_way(script.gateway, uplink, dead)
            seconds += script.news_waits(other, start + seconds)
    return seconds


def _of_loss(script: Script, i: int) -> list[Outage]:
    """Loss that comes unannounced can swallow enough probes in a row to look like death."""
    found, uplink = [], script.gateway.uplinks[i]
    before = declared = uplink.loss
    for period in script.periods:
        loss, (start, end) = period.real.uplinks[i].loss, period.span
        if loss > declared and (loss >= _HEAVY_LOSS or (uplink.loss_burst and not declared)):
            end = math.inf if period is script.periods[-1] else end
            found.append(_outage(script, i, Kind.LOSS, (start, end), math.inf))
        elif loss > max(before, declared) and loss >= _MISLEADING_LOSS:
            learnt = start + _LEARNING_PROBES * deadlines.probe_gap(uplink)
            found.append(_outage(script, i, Kind.LOSS, (start, learnt), math.inf))
        before = loss
    return found


def _jumps(script: Script, i: int) -> list[Outage]:
    """Nothing arrives for as long as a delay has grown."""
    found, links = [], [script.gateway.uplinks[i], *(p.real.uplinks[i] for p in script.periods)]
    for period, (before, after) in zip(script.periods, itertools.pairwise(links), strict=True):
        sides = [(before.going(d), after.going(d)) for d in DIRECTIONS]
        jump = max(float(new.delay + new.jitter - old.delay - old.jitter) for old, new in sides)
        if jump >= _noticeable(after):
            short = jump <= _SHORT_JUMP_SECONDS[script.linux]
            start, longest = period.span[0], max(float(new.delay + new.jitter) for _, new in sides)
            kind = Kind.SHORT_JUMP if short else Kind.LONG_JUMP
            found.append(_outage(script, i, kind, (start, start + longest), math.inf))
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
    if script.linux and uplink.up_trace:
        seconds += deadlines.one_way(script.gateway, uplink, "up")
    spans = (span for span in spans_of(stopped, edges) if length(span) >= _noticeable(uplink))
    return [_outage(script, i, Kind.TRACE, span, seconds) for span in spans]


def _crawls(script: Script, i: int, stops: list[Outage]) -> list[Outage]:
    """Where a trace or a `derate` leaves a link silent for as long as one frame takes."""
    uplink = script.gateway.uplinks[i]
    derated = any(period.real.uplinks[i].derate != 1 for period in script.periods)
    if not derated and not any(map(uplink.trace, DIRECTIONS)):
        return []
    seconds, frame = _noticeable(uplink), (MTU + ETHERNET_HEADER + uplink.framing) * 8 / 10**6
    edges = np.arange(0, script.span[1] + _TRACE_STEP_SECONDS, _TRACE_STEP_SECONDS)
    crawling = np.zeros(len(edges) - 1, dtype=bool)
    for n, time in enumerate(edges[:-1].tolist()):
        for direction in DIRECTIONS:
            link = script.at(time).real.uplinks[i].going(direction)
            trace = link.trace(direction)
            mbit = trace.mean(time, time + seconds) if trace else float(link.capacity(direction))
            crawling[n] |= mbit * float(link.derate) * seconds < frame
    spans = [(start, end + seconds) for start, end in spans_of(crawling, edges)]

    def is_a_stop(span: Span) -> bool:
        return any(overlap(span, (o.start, o.end)) > length(span) - 2 * seconds for o in stops)

    return [_outage(script, i, Kind.CRAWL, s, math.inf) for s in spans if not is_a_stop(s)]


def _outage(script: Script, i: int, kind: Kind, span: Span, leaving: float) -> Outage:
    leave_by = span[0] + leaving
    plan_by = leave_by + deadlines.new_plan(script.gateway)
    return Outage(i, kind, *span, leave_by, plan_by + script.news_waits("up", plan_by))


def _with_returns(script: Script, outages: list[Outage]) -> list[Outage]:
    """Of one link. Each failure that follows another closely lengthens its hold."""
    found: list[Outage] = []
    failures = 0
    for outage in outages:
        if found and outage.start - found[-1].back_by > _MEMORY_SECONDS:
            failures = 0
        failures += _failures_seen(outage, script.at(outage.start).real.uplinks[outage.link])
        uplink = script.at(outage.end).real.uplinks[outage.link]
        seconds = deadlines.return_of(script.gateway, uplink, max(failures, 1))
        found.append(replace(outage, back_by=outage.end + seconds))
    return found


def _failures_seen(outage: Outage, uplink: Uplink) -> int:
    """How many a sound gateway may count for it."""
    silence = outage.end - outage.start + 2 * float(uplink.jitter)
    if outage.kind is Kind.LOSS:
        return 2  # it may take the link for dead again before it has learnt the new loss
    if outage.kind is Kind.CRAWL:
        return math.ceil(silence / _CRAWL_SECONDS)
    if outage.kind is Kind.SHORT_JUMP:
        return 0
    return int(outage.kind is Kind.CARRIER or silence >= _noticeable(uplink))
