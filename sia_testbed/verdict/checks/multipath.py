"""A part of `steering`: was each multipath connection one, with its subflows on the right links?

Rates need not show it. Plain TCP meets a plan of one link, and a program may send too little to
need a second. Neither would survive that link.
"""

import math
from collections.abc import Iterator

import numpy as np

from ...boundary.recording import Lasting
from ..causes import subflows
from ..evidence import Evidence
from ..findings import Finding, Remark, verdict_unless
from ..readings.counters import Way
from ..windows.spans import Span, overlap
from . import multipath_programs


def fallbacks(evidence: Evidence) -> Iterator[Finding]:
    for way in evidence.ways:
        seen = evidence.recording.multipath.get(way.j)
        if not seen or not seen.fallbacks:
            continue
        first = min(seen.fallbacks, key=lambda fallback: fallback.time)
        plain = sum(fallback.connections for fallback in seen.fallbacks)
        which = "its connection"
        if seen.connections > 1:
            which = f"{plain:,} of its {seen.connections:,} connections"
        verdict, trouble = verdict_unless(evidence.machine.unread(first.time))
        why = trouble or f": {subflows.why_plain(evidence, way.j, first)}"
        text = f"{evidence.who(way)}: {which} fell back to plain TCP{why}"
        span = evidence.script.at(max(first.time, 0)).span
        yield Finding("steering", verdict, span, text, way, explains=True)


def check(evidence: Evidence, wrong_plans: list[Finding]) -> Iterator[Remark]:
    for way in evidence.ways:
        seen = evidence.recording.multipath.get(way.j)
        if seen and not seen.fallbacks:
            yield from _strayed(evidence, way)
            yield from _missing(evidence, way, wrong_plans)
            yield from multipath_programs.check(evidence, way)


def _strayed(evidence: Evidence, way: Way) -> Iterator[Finding]:
    """The gateway would close the wrong one, when either link dies."""
    for time, meant, crossed in subflows.strays(evidence, way.j):
        text = f"{evidence.who(way)}: {subflows.strayed_text(evidence, meant, crossed)}"
        span = evidence.script.at(max(time, 0)).span
        yield Finding("steering", "fail", span, text, way, (meant, crossed), in_all=False)


def _missing(evidence: Evidence, way: Way, wrong_plans: list[Finding]) -> Iterator[Finding]:
    """A link that had a share for long enough must have a subflow of each lasting connection."""
    counters, least = evidence.counters, evidence.plans.bounds(way).least
    for stretch in evidence.stretches:
        excused = any(each.span and overlap(each.span, stretch.span) for each in wrong_plans)
        if excused or not (lasting := subflows.lasting_in(evidence, way, stretch.span)):
            continue
        shared = np.flatnonzero(least[counters.steps(stretch.span)].all(axis=0)).tolist()
        for i in (i for i in shared if i not in stretch.doubtful):
            if why := _why_missing(evidence, way, i, stretch.span, lasting):
                verdict, trouble = verdict_unless(evidence.machine.at_its_limit(stretch.span))
                text = f"{evidence.who(way)}: {why}, though it has a share there{trouble}"
                yield Finding("steering", verdict, stretch.span, text, way, (i,), in_all=False)


def _why_missing(
    evidence: Evidence, way: Way, link: int, span: Span, lasting: list[Lasting]
) -> str | None:
    since = _last_left(evidence, way, link, span)
    got_one = [
        any(since < time <= span[1] for time in each.links.get(link, ())) for each in lasting
    ]
    if not any(got_one):
        return subflows.why_nothing(evidence, way.j, link, span[1])
    if without := got_one.count(False):
        name = evidence.link_name(link)
        return f"{without:,} of its {len(lasting):,} lasting connections got no subflow on {name}"
    return None


def _last_left(evidence: Evidence, way: Way, link: int, span: Span) -> float:
    """When, before a span, a link last had no share or was taken for dead. No subflow from before
    then is still in use."""
    steps = evidence.counters.steps(span)
    without = np.flatnonzero(evidence.plans.bounds(way).most[: steps.start, link] == 0)
    alarms = (alarm.span[0] for alarm in evidence.account.alarms if alarm.link == link)
    times = (*evidence.counters.times[without].tolist(), *alarms)
    return max((time for time in times if time < span[0]), default=-math.inf)
