"""Was the plan in force the right one, soon enough?

Traffic must leave a dead link by its deadline, no sound link may be taken for dead, and at every
moment the plan must be as good as its policy's own for what the script has done.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from ...model.numbers import Floats
from ..evidence import Evidence
from ..findings import Finding, Note, Remark, verdict_unless
from ..plans.admitted import Rejected
from ..readings.account import Alarm
from ..readings.counters import Track, Way
from ..readings.ledger import dropped_in_gateway
from ..windows.outages import Kind, Outage
from ..windows.spans import Span, length, overlap
from . import adapting

_BEFORE_ALARM_SECONDS = 0.5  # in which the probes went missing that raised it
_PATIENCE_SECONDS = 2  # in which that began, on the Linux gateway too
_BEFORE_DEADLINE_SECONDS = 1.5  # in which the gateway was at work on what it then had too late
_AFTERMATH_SECONDS = 0.3  # from the end of an alarm until the plan with that link is back


def check(evidence: Evidence) -> Iterator[Remark]:
    found = [*_false_alarms(evidence), *_late_failovers(evidence)]
    yield from found
    explained = [each.span for each in found if isinstance(each, Finding) and each.span]
    for span, rejected in _wrong_plans(evidence):
        if not any(overlap(span, other) for other in explained):
            yield _wrong_plan(evidence, span, rejected)
    if evidence.script.adapt:
        yield from adapting.check(evidence)
    yield from _not_yet_due(evidence)


def _false_alarms(evidence: Evidence) -> Iterator[Remark]:
    """The gateway's word here is only against itself. One that keeps quiet about an alarm has
    moved its traffic all the same, and fails `steering`."""
    end = evidence.script.span[1]
    for alarm in evidence.account.alarms:
        raised = max(alarm.span[0], 0)  # a link that is dead at time 0 was so before
        own = (outage for outage in evidence.outages if outage.link == alarm.link)
        if raised >= end or any(outage.start <= raised < outage.back_by for outage in own):
            continue
        span = raised, min(alarm.span[1] + _AFTERMATH_SECONDS, end)
        text = (
            f"the gateway took {evidence.link_name(alarm.link)} for dead on a false alarm "
            f"({alarm.cause}{_circumstance(evidence, alarm)})"
        )
        if not _was_wanted(evidence, alarm, span):
            yield Note(None, f"at {raised:.1f} s {text}, but no traffic was due there")
            continue
        claims = (claim for claim in evidence.account.claims if overlap(claim.span, span))
        text += ", shedding traffic" if any(claim.plan.shed for claim in claims) else ""
        before = raised - _BEFORE_ALARM_SECONDS, raised
        doubt = evidence.machine.at_its_limit(before) or evidence.machine.stalled(before)
        verdict, trouble = verdict_unless(doubt)
        yield Finding("gateway", verdict, span, text + trouble, explains=True)


def _was_wanted(evidence: Evidence, alarm: Alarm, span: Span) -> bool:
    before = evidence.plans.at(span[0] - _BEFORE_ALARM_SECONDS)
    plans = [before, *(plan for _, plan in evidence.plans.timeline(span))]
    return any(plan.allocation[alarm.link].any() for plan in plans)


def _circumstance(evidence: Evidence, alarm: Alarm) -> str:
    """What the link was really doing, where that may have misled the gateway."""
    before = alarm.span[0] - _PATIENCE_SECONDS, alarm.span[0]
    delays = [period.real.uplinks[alarm.link].delay for period in evidence.script.during(before)]
    if max(delays) > delays[0]:
        return f", as its delay jumped to {float(max(delays)) * 1000:g} ms"
    steps = evidence.counters.touched(before)
    waits = [evidence.counters.queue_seconds(alarm.link, d)[steps].max(initial=0) for d in (0, 1)]
    drops = evidence.counters.rise(evidence.counters.queue_drops, before)[alarm.link].any()
    return ", as its queue was full" if drops or max(waits) > _AFTERMATH_SECONDS else ""


def _late_failovers(evidence: Evidence) -> Iterator[Finding]:
    for outage in evidence.outages:
        span = outage.leave_by, min(outage.end, evidence.script.span[1])
        # An adapting gateway takes a stopped trace for a slow link, and is judged by its results.
        if length(span) <= 0 or (outage.kind is Kind.TRACE and evidence.script.adapt):
            continue
        stranded = {way: _stranded(evidence, outage, way, span) for way in evidence.ways}
        late = {way: until for way, until in stranded.items() if until}
        if not late:
            continue
        until = max(late.values())
        waited = outage.start, until
        verdict, trouble = verdict_unless(evidence.machine.explains_delay(waited, until - span[0]))
        text = (
            f"{evidence.link_name(outage.link)} {outage.kind.value}, and "
            f"{evidence.who(max(late, key=lambda way: late[way]))} was still sent to it "
            f"{until - outage.start:.2f} s later; the deadline for failover is "
            f"{outage.leave_by - outage.start:.2f} s{trouble}"
        )
        aftermath = outage.start, min(until + length((outage.leave_by, outage.plan_by)), span[1])
        yield Finding("gateway", verdict, aftermath, text, explains=True)


def _stranded(evidence: Evidence, outage: Outage, way: Way, span: Span) -> float | None:
    """Until when a service's packets went to a link that was out, though it had another."""
    counters = evidence.counters
    first, last = counters.between(span)
    if counters.times[first] < span[0] or not _has_somewhere_to_go(evidence, outage, way):
        return None
    # Behind NAT a server sends to the address that it knows. Only its client can be steered.
    track = counters.track(Way(way.j, 0) if evidence.script.linux else way)
    entered, delivered = (
        np.diff(track.packets(stage, bare=False)[:, outage.link])[first:last]
        for stage in ("offered", "delivered")
    )
    if evidence.service(way).protocol == "udp" and 2 * delivered.sum() > entered.sum():
        return None  # a trace that has stopped one way still carries UDP the other way
    lost = entered + _lost_at_the_port(evidence, outage, way, track)[first:last]
    return float(counters.times[first + np.flatnonzero(lost)[-1] + 1]) if lost.any() else None


def _lost_at_the_port(evidence: Evidence, outage: Outage, way: Way, track: Track) -> Floats:
    """[step]: packets. A port without carrier counts none, so they are among those that the
    gateway dropped. From its alarm on it may be shedding, and `steering` holds it to that."""
    dropped = np.diff(dropped_in_gateway(track, bare=False))
    was_there = evidence.plans.at(outage.start).allocation[outage.link, way.j, way.d]
    if outage.kind is not Kind.CARRIER or not was_there:
        return dropped * 0
    own = (alarm.span for alarm in evidence.account.alarms if alarm.link == outage.link)
    noticed = min((raised for raised, over in own if over > outage.start), default=np.inf)
    return np.where(evidence.counters.times[1:] < noticed, dropped, 0)


def _has_somewhere_to_go(evidence: Evidence, outage: Outage, way: Way) -> bool:
    stretch = next(each for each in evidence.stretches if each.span[1] > outage.leave_by)
    if not evidence.plans.has_refuge(stretch, evidence.service(way)):
        return False
    if outage.dead:
        return True
    # A trace's packets only wait or are dropped, so leaving is owed only where it gains something.
    without = evidence.referee.plan(stretch.beliefs(stretch.doubtful)[0])
    flows = evidence.plans.at(outage.start).allocation[:, way.j, way.d]
    elsewhere = flows.sum() - flows[outage.link]
    return bool(without and without.allocation[:, way.j, way.d].sum() > elsewhere)


def _wrong_plans(evidence: Evidence) -> Iterator[tuple[Span, Rejected]]:
    """Each plan that was in force when it should not have been, with the first objection to it."""
    for _, group in itertools.groupby(evidence.plans.rejected, lambda each: each.claim):
        stretches = list(group)
        yield (stretches[0].span[0], stretches[-1].span[1]), stretches[0]


def _wrong_plan(evidence: Evidence, span: Span, rejected: Rejected) -> Finding:
    stretch, claim = rejected.stretch, rejected.claim
    held_out = sorted(claim.out - stretch.dead - stretch.doubtful)
    unnoticed = sorted(stretch.dead - claim.out)
    if held_out:
        name = evidence.link_name(held_out[0])
        text = f"past the deadline for its return, {name} was still held out"
    elif unnoticed:
        name = evidence.link_name(unnoticed[0])
        text = f"past the deadline, the plan still counted on {name}, which is dead"
    else:
        text = f"the plan in force {rejected.objection}"
    # A plan that was right until just now is a late one, and lateness may be the machine's.
    late = claim.span[0] < span[0] and span[1] < evidence.script.span[1]
    waited = span[0] - _BEFORE_DEADLINE_SECONDS, span[1]
    doubt = evidence.machine.explains_delay(waited, length(span)) if late else None
    verdict, trouble = verdict_unless(doubt)
    return Finding("gateway", verdict, span, text + trouble, explains=True)


def _not_yet_due(evidence: Evidence) -> Iterator[Note]:
    """A link that is still held out, rightly so far, has not shown that it would be taken back."""
    end = evidence.script.span[1]
    held = {alarm.link for alarm in evidence.account.alarms if alarm.span[1] > end}
    last = {outage.link: outage for outage in evidence.outages}
    for link in sorted(held & last.keys()):
        if last[link].end < end < last[link].back_by:
            text = (
                f"the run ended while {evidence.link_name(link)} was held out; "
                f"it was due back by {last[link].back_by:.1f} s"
            )
            yield Note(None, text)
