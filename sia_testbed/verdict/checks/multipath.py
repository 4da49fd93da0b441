"""A part of `steering`: was each multipath connection one, with its subflows on the right links?

Rates need not show it. Plain TCP meets a plan of one link, and a program may send too little to
need a second. Neither would survive that link.
"""

import math
from collections.abc import Iterator

import numpy as np

from ...boundary.recording import LASTING_SECONDS, Lasting
from ...description.units import rates_apart
from ..causes import subflows
from ..evidence import Evidence
from ..findings import Finding, Note, Remark, verdict_unless
from ..readings.counters import Way
from ..windows.spans import Span, length, overlap
from ..windows.stretches import Stretch

_NEARLY_ALL = 0.8  # of its shares, with its start counted: a program that sends less fills none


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
            yield from _short_programs(evidence, way)


def _short_programs(evidence: Evidence, way: Way) -> Iterator[Remark]:
    """A program's rows predict what it sent. So it must not have been held up, and a reader must
    know when they prove no split."""
    service, counters = evidence.service(way), evidence.counters
    in_order = evidence.ledgers[way].goodput.sum(axis=1)
    for stretch in evidence.stretches if service.command else ():
        if length(stretch.span) <= LASTING_SECONDS:
            continue
        units = evidence.plans.bounds(way).least[counters.steps(stretch.span)].min(axis=0)
        planned = float(units.sum() * service.unit_rate(way.direction))
        got = float(counters.rise(in_order, stretch.span)) / length(stretch.span)
        if got >= planned * _NEARLY_ALL:
            continue
        got_text, planned_text = rates_apart(got, planned)
        short = f"{evidence.who(way)} delivered only {got_text} of its {planned_text}"
        if (seconds := _held_up_seconds(evidence, way, stretch)) > LASTING_SECONDS:
            verdict, trouble = verdict_unless(evidence.machine.explains(stretch.span, seconds))
            text = (
                f"{short}: for {seconds:.1f} s its bytes waited for earlier ones, "
                f"which no link had lost{trouble}"
            )
            yield Finding("steering", verdict, stretch.span, text, way)
        elif np.count_nonzero(units) > 1:
            text = (
                f"{short}, so it was held to at most each share, and its split is not proven; "
                "give it a min_rate if it needs more"
            )
            yield Note(stretch.span, text)


def _held_up_seconds(evidence: Evidence, way: Way, stretch: Stretch) -> float:
    """In which bytes were waiting too long, while nothing was wrong with the links."""
    counters = evidence.counters
    lately = stretch.span[0] - LASTING_SECONDS, stretch.span[1]
    losses = sum(counters.track(each).packets("loss") for each in (way, way.opposite))
    if stretch.doubtful or counters.rise(np.asarray(losses), lately).any():
        return 0
    steps = counters.steps(stretch.span)
    waiting = evidence.waiting(way, stretch.span).too_long[steps].any(axis=1)
    return float(counters.seconds[steps] @ waiting)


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
        if excused or not (lasting := _lasting_in(evidence, way, stretch.span)):
            continue
        shared = np.flatnonzero(least[counters.steps(stretch.span)].all(axis=0)).tolist()
        for i in (i for i in shared if i not in stretch.doubtful):
            if why := _why_missing(evidence, way, i, stretch.span, lasting):
                verdict, trouble = verdict_unless(evidence.machine.at_its_limit(stretch.span))
                text = f"{evidence.who(way)}: {why}, though it has a share there{trouble}"
                yield Finding("steering", verdict, stretch.span, text, way, (i,), in_all=False)


def _lasting_in(evidence: Evidence, way: Way, span: Span) -> list[Lasting]:
    return [
        each
        for each in evidence.recording.multipath[way.j].lasting
        if overlap((each.began, each.until), span) > LASTING_SECONDS
    ]


def _why_missing(
    evidence: Evidence, way: Way, link: int, span: Span, lasting: list[Lasting]
) -> str | None:
    if not _got_one(evidence, way, link, span):
        return subflows.why_nothing(evidence, way.j, link, span[1])
    if without := sum(each.links.get(link, math.inf) > span[1] for each in lasting):
        name = evidence.link_name(link)
        return f"{without:,} of its {len(lasting):,} lasting connections got no subflow on {name}"
    return None


def _got_one(evidence: Evidence, way: Way, link: int, span: Span) -> bool:
    """Whether a subflow has crossed the link since it last had no share. One that is not needed
    shows only its handshake, which starts on the way up."""
    steps = evidence.counters.steps(span)
    without = np.flatnonzero(evidence.plans.bounds(way).most[: steps.start, link] == 0)
    crossed = evidence.counters.track(Way(way.j, 0)).packets("delivered")[:, link]
    if len(without) and crossed[steps.stop] == crossed[without[-1]]:
        return False
    return subflows.ever_had_one(evidence, way.j, link, span[1])
