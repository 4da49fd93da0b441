"""Was the plan in force the right one, soon enough?

Traffic must leave a dead link by its deadline, no sound link may be taken for dead, and at every
moment the plan must be as good as its policy's own for what the script has done.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from ...description.digits import figure_text
from ...model.network import FLOW_KINDS
from ...model.numbers import Floats
from ..evidence import Evidence
from ..findings import Finding, Note, Remark, verdict_unless
from ..plans.admitted import Rejected
from ..readings.account import Alarm, Claim
from ..readings.counters import Track, Way
from ..readings.ledger import dropped_in_gateway
from ..windows.outages import Kind, Outage
from ..windows.spans import Span, length, overlap
from . import adapting, probes

_BEFORE_ALARM_SECONDS = 0.5  # in which the probes went missing that raised it
_PATIENCE_SECONDS = 2  # in which that began, on the Linux gateway too
_BEFORE_DEADLINE_SECONDS = 1.5  # in which the gateway was at work on what it then had too late
_SLOWED_SOLVER_SECONDS = 1  # its limit: with half a core it takes that much longer
_AFTERMATH_SECONDS = 0.3  # from the end of an alarm until the plan with that link is back


def check(evidence: Evidence) -> Iterator[Remark]:
    found = [*_false_alarms(evidence), *_late_failovers(evidence), *_shed_for_jumps(evidence)]
    yield from found
    explained = [each.span for each in found if isinstance(each, Finding) and each.span]
    wrong = [_wrong_plan(evidence, span, rejected) for span, rejected in _wrong_plans(evidence)]
    for finding in (*wrong, *_late_while_held(evidence)):
        if finding.span and not any(overlap(finding.span, other) for other in explained):
            yield finding
    if evidence.script.adapt:
        yield from adapting.check(evidence)
    yield from probes.check(evidence)
    yield from _not_yet_due(evidence)


def _false_alarms(evidence: Evidence) -> Iterator[Remark]:
    """The gateway's word here is only against itself. One that keeps quiet about an alarm has
    moved its traffic all the same, and fails `steering`."""
    end = evidence.script.span[1]
    for alarm in evidence.account.alarms:
        raised = max(alarm.span[0], 0)  # a link that is dead at time 0 was so before
        if raised >= end or _had_cause(evidence, alarm, raised):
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


def _had_cause(evidence: Evidence, alarm: Alarm, raised: float) -> bool:
    own = [outage for outage in evidence.outages if outage.link == alarm.link]
    causes = [outage for outage in own if outage.start <= raised < outage.back_by]
    if not causes or not alarm.sure:
        return bool(causes)
    # A short jump in delay is cause for suspicion, and for no more. But worse may follow it.
    worse = [outage for outage in own if outage.kind is not Kind.SHORT_JUMP]
    return any(o in causes or overlap((o.start, o.end), alarm.span) for o in worse)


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


def _shed_for_jumps(evidence: Evidence) -> Iterator[Finding]:
    """A link that is only late keeps what fits nowhere else."""
    for jump in (outage for outage in evidence.outages if outage.kind is Kind.SHORT_JUMP):
        span, uplink = (jump.start, jump.back_by), evidence.gateway.uplinks[jump.link]
        others = (outage for outage in evidence.outages if outage.kind is not Kind.SHORT_JUMP)
        stretches = (stretch for stretch in evidence.stretches if overlap(stretch.span, span))
        alone = not any(overlap((outage.start, outage.back_by), span) for outage in others)
        if not alone or evidence.script.adapt or any(len(each.told) > 1 for each in stretches):
            continue
        may_stay = [service.allows(uplink) for service in evidence.gateway.services]
        per_flow = np.array([service.units_per_flow for service in evidence.gateway.services])
        before = evidence.plans.at(jump.start).allocation[:, :, :FLOW_KINDS].sum(axis=(0, 2))
        for claim in evidence.account.claims:
            served = claim.plan.allocation[:, :, :FLOW_KINDS].sum(axis=(0, 2))
            shed = round(float(((before - served) / per_flow)[may_stay].sum()), 6)
            if jump.link in claim.out and overlap(claim.span, span) and shed > 0:
                text = (
                    f"{evidence.link_name(jump.link)} {jump.kind.value}, and the gateway shed "
                    f"{shed:,g} flows that could have stayed there"
                )
                end = min(claim.span[1], evidence.script.span[1])
                yield Finding("gateway", "fail", (claim.span[0], end), text, explains=True)


def _late_failovers(evidence: Evidence) -> Iterator[Finding]:
    for outage in evidence.outages:
        span = outage.leave_by, min(outage.end, evidence.script.span[1])
        # An adapting gateway takes a stopped trace for a slow link, and is judged by its results.
        if length(span) <= 0 or (outage.kind is Kind.TRACE and evidence.script.adapt):
            continue
        due = {way: _leave_by(evidence, outage, way) for way in evidence.ways}
        stranded = {w: _stranded(evidence, outage, w, (due[w], span[1])) for w in evidence.ways}
        late = {way: until for way, until in stranded.items() if until}
        if not late:
            continue
        worst = max(late, key=lambda way: late[way] - due[way])
        until = max(late.values())
        waited = outage.start, until
        verdict, trouble = verdict_unless(
            evidence.machine.explains_delay(waited, late[worst] - due[worst])
        )
        took, deadline = late[worst] - outage.start, due[worst] - outage.start
        if evidence.service(worst).multipath:
            trouble = trouble or ", and its subflow there was left open"
        text = (
            f"{evidence.link_name(outage.link)} {outage.kind.value}, and "
            f"{evidence.who(worst)} was still sent to it "
            f"{figure_text(took, deadline)} s later; the deadline for failover is "
            f"{figure_text(deadline, took)} s{trouble}"
        )
        aftermath = outage.start, min(until + length((outage.leave_by, outage.plan_by)), span[1])
        yield Finding("gateway", verdict, aftermath, text, explains=True)


def _leave_by(evidence: Evidence, outage: Outage, way: Way) -> float:
    """What may not fit elsewhere may stay on a silent link, until the plan without it is due."""
    if outage.kind is Kind.CARRIER or evidence.script.linux:
        return outage.leave_by
    plan, service = evidence.plans.at(outage.start), evidence.service(way)
    gateway = evidence.script.at(outage.start).told
    units = plan.allocation[:, :, :FLOW_KINDS]
    # It is sure to fit where there is room for all that leaves with its priority or a higher one.
    first = np.array([other.priority >= service.priority for other in gateway.services])
    shed = {each.service for each in plan.shed}
    if any(other.name in shed for other in itertools.compress(gateway.services, first)):
        return outage.plan_by
    if _an_estimate_fell(evidence, (outage.start, outage.plan_by)):
        return outage.plan_by  # what no longer fits is better off on a suspect link than shed
    leaving = units[outage.link] * first[:, None]
    stretches = [s for s in evidence.stretches if overlap(s.span, (outage.start, outage.plan_by))]
    for i, uplink in enumerate(gateway.uplinks):
        out = any(i in each.dead | each.doubtful or len(each.told) > 1 for each in stretches)
        load = np.einsum("jd,jdr->r", units[i] + leaving, evidence.usage[i])
        believed = evidence.account.believed(outage.start).uplinks[i]
        room = [min(uplink.up, believed.up), min(uplink.down, believed.down), uplink.pps or np.inf]
        fits = (load <= np.array(room, dtype=float)).all()
        if fits and not out and service.allows(believed):
            return outage.leave_by
    return outage.plan_by


def _an_estimate_fell(evidence: Evidence, span: Span) -> bool:
    claims = [claim for claim in evidence.account.claims if claim.decided < span[1]]
    return evidence.script.adapt and any(
        new.up < old.up or new.down < old.down
        for before, after in itertools.pairwise(claims)
        if after.decided > span[0]
        for old, new in zip(before.believed.uplinks, after.believed.uplinks, strict=True)
    )


def _stranded(evidence: Evidence, outage: Outage, way: Way, span: Span) -> float | None:
    """Until when a service's packets went to a link that was out, though it had another."""
    counters = evidence.counters
    first, last = counters.between(span)
    if (
        length(span) <= 0
        or counters.times[first] < span[0]
        or not _has_somewhere_to_go(evidence, outage, way)
    ):
        return None
    # Behind NAT a server sends to the address that it knows. Only its client can be steered.
    track = counters.track(Way(way.j, 0) if evidence.script.linux else way)
    entered, delivered = (
        np.diff(track.packets(stage, bare=False)[:, outage.link])[first:last]
        for stage in ("offered", "delivered")
    )
    if evidence.service(way).protocol == "udp" and 2 * delivered.sum() > entered.sum():
        return None  # a trace that has stopped one way still carries UDP the other way
    # What already stood in its own queue for the link was steered in time.
    since = np.maximum(np.cumsum(entered) - track.own.packets[first, outage.link], 0)
    entered = np.diff(since, prepend=0)
    lost = entered + _lost_at_the_port(evidence, outage, way, track)[first:last]
    lost[counters.during(_without_refuge(evidence, way))[first:last]] = 0
    return float(counters.times[first + np.flatnonzero(lost)[-1] + 1]) if lost.any() else None


def _without_refuge(evidence: Evidence, way: Way) -> list[Span]:
    """Its other links may die later. A silent link is then as good a place as any."""
    service = evidence.service(way)
    return [
        stretch.span
        for stretch in evidence.stretches
        if stretch.cut_off or not evidence.plans.has_refuge(stretch, service)
    ]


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
    units = evidence.plans.at(outage.start).allocation[:, way.j, way.d]
    elsewhere = units.sum() - units[outage.link]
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
    # A plan for how things were until just now is a late one, and lateness may be the machine's.
    outdated = claim.span[0] < span[0] or bool(held_out or unnoticed)
    late = (outdated or _was_a_stopgap(evidence, claim)) and span[1] < evidence.script.span[1]
    verdict, trouble = verdict_unless(_why_late(evidence, span) if late else None)
    return Finding("gateway", verdict, span, text + trouble, explains=True)


def _was_a_stopgap(evidence: Evidence, claim: Claim) -> bool:
    """Whether the right plan took its place with no new cause, as from a solver's second try."""
    following = evidence.account.in_force(claim.span[1])
    wrong = any(each.claim is following for each in evidence.plans.rejected)
    return following.believed == claim.believed and not wrong


def _late_while_held(evidence: Evidence) -> Iterator[Finding]:
    """A link that has come back may be planned with, but not while the gateway holds it out. Its
    flows are then wherever they were rescued to, and wait for a plan."""
    if evidence.script.linux:  # which has every plan ready
        return
    for alarm, outage in itertools.product(evidence.account.alarms, evidence.outages):
        came_back = outage.dead and outage.end < outage.plan_by
        raised_for_it = outage.start <= alarm.span[0] <= outage.leave_by
        if outage.link != alarm.link or not came_back or not raised_for_it:
            continue
        claim = evidence.account.in_force(outage.plan_by)
        overdue = outage.plan_by, min(alarm.span[1], claim.span[1], evidence.script.span[1])
        counts_on_it = alarm.link not in claim.out and claim.plan.allocation[alarm.link].any()
        if counts_on_it and length(overdue) > 0:
            verdict, trouble = verdict_unless(_why_late(evidence, overdue))
            text = (
                f"past the deadline, the plan still counted on {evidence.link_name(alarm.link)}, "
                f"which was held out{trouble}"
            )
            yield Finding("gateway", verdict, overdue, text, explains=True)


def _why_late(evidence: Evidence, overdue: Span) -> str | None:
    """The machine's trouble, if any. A solver's waits are not counted, so the cores must tell."""
    waited = overdue[0] - _BEFORE_DEADLINE_SECONDS, overdue[1]
    if trouble := evidence.machine.explains_delay(waited, length(overdue)):
        return trouble
    unexplained = length(overdue) - evidence.machine.held_up(waited)
    solver_explains = not evidence.script.linux and unexplained <= _SLOWED_SOLVER_SECONDS
    return evidence.machine.crowded(waited) if solver_explains else None


def _not_yet_due(evidence: Evidence) -> Iterator[Note]:
    """A run that ends before a deadline has not shown that the gateway would keep it."""
    end = evidence.script.span[1]
    held = {alarm.link for alarm in evidence.account.alarms if alarm.span[1] > end}
    last = {outage.link: outage for outage in evidence.outages}
    for outage in last.values():
        if outage.dead and outage.end > end and outage.start < end < outage.leave_by:
            text = (
                f"the run ended before the gateway had to leave {evidence.link_name(outage.link)}, "
                f"by {outage.leave_by:.1f} s"
            )
            yield Note(None, text)
    for link in sorted(held & last.keys()):
        if last[link].end < end < last[link].back_by:
            text = (
                f"the run ended while {evidence.link_name(link)} was held out; "
                f"it was due back by {last[link].back_by:.1f} s"
            )
            yield Note(None, text)
