"""Was the plan in force the right one, soon enough?

Traffic must leave a dead link by its deadline, no sound link may be held out, and at every moment
the plan must be as good as its policy's own for what the script has done.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...boundary.packets import PROBE, RST
from ...description.digits import figure_text
from ...description.gateway import Gateway, Service
from ...model.network import FLOW_KINDS
from ...model.numbers import Mask
from ..evidence import Evidence
from ..findings import Finding
from ..packets.rows import Fate, count
from ..packets.streams import Stream
from ..plans.account import Alarm
from ..plans.referee import state_of
from ..schedule import deadlines
from ..schedule.failures import Cause, Failure
from ..schedule.spans import Span, common, length, overlap, united, within, without
from ..schedule.stretches import Stretch

_AT_WORK_SECONDS = 1.5  # before a miss, in which the gateway was at work on it
_STALL_SECONDS = 0.2  # of silence, that the machine must half account for to have raised an alarm
_TIMELY_SECONDS = 0.5  # beyond its link's delay: a packet that takes longer was stuck in it
_AT_THE_ENDS = 2  # probes: a run may start just before one and end just after another
_SAVED_PROBES = 256  # that it may have saved up,
_PROBES_FOR_NEWS = 8  # and may spend on one control message, or on the tries before an alarm


def check(evidence: Evidence) -> Iterator[Finding]:
    yield from _false_alarms(evidence)
    yield from _late_failovers(evidence)
    yield from _shed_for_jumps(evidence)
    yield from _probes(evidence)


def _false_alarms(evidence: Evidence) -> Iterator[Finding]:
    """The gateway's word here is only against itself. One that keeps quiet about an alarm has
    moved its traffic all the same, and fails `steering`."""
    for alarm in evidence.account.alarms:
        own = (f for f in evidence.failures if f.link == alarm.link)
        # A short jump in delay is cause for suspicion, and for no more.
        causes = [
            (f.start, f.back_by)
            for f in own
            if f.cause is not Cause.SHORT_JUMP or not alarm.sure or _worse_follows(evidence, alarm)
        ]
        for span in without(common([alarm.span], [evidence.script.span]), causes):
            if not _was_wanted(evidence, alarm, span):
                continue
            name = evidence.link_name(alarm.link)
            if span[0] > max(alarm.span[0], 0):
                text = f"past the deadline for its return, {name} was still held out"
                yield Finding(
                    "gateway", text, span, link=alarm.link, doubt=_why_late(evidence, span)
                )
            else:
                text = f"the gateway took {name} for dead on a false alarm ({alarm.cause})"
                doubt = evidence.machine.explains(
                    (span[0] - 2 * _STALL_SECONDS, span[0]), _STALL_SECONDS
                )
                yield Finding("gateway", text, span, link=alarm.link, doubt=doubt)


def _worse_follows(evidence: Evidence, alarm: Alarm) -> bool:
    worse = (
        f for f in evidence.failures if f.link == alarm.link and f.cause is not Cause.SHORT_JUMP
    )
    return any(overlap((f.start, f.back_by), alarm.span) for f in worse)


def _was_wanted(evidence: Evidence, alarm: Alarm, span: Span) -> bool:
    """Whether traffic was on the link, or the right plan would have put some there."""
    account, stretch = evidence.account, next(s for s in evidence.stretches if s.span[1] > span[0])
    right = evidence.referee.plan(stretch.beliefs(account.distrusted(span) - {alarm.link})[0])
    before = account.allocations[account.in_force(span[0] - deadlines.ACT_SECONDS)]
    return any(plan is not None and plan[alarm.link].any() for plan in (before, right))


def _why_late(evidence: Evidence, overdue: Span) -> str | None:
    """The machine's trouble, if any. A solver's waits are not counted, so the cores must tell."""
    waited = overdue[0] - _AT_WORK_SECONDS, overdue[1]
    slowed = length(overdue) <= evidence.script.kind.solving  # as with half a core
    return evidence.machine.explains_delay(waited, length(overdue)) or (
        evidence.machine.crowded(waited) if slowed else None
    )


def _late_failovers(evidence: Evidence) -> Iterator[Finding]:
    for failure in evidence.failures:
        end = min(failure.end, evidence.script.span[1])
        # An adapting gateway takes a stopped trace for a slow link, and is judged by its results.
        if failure.leave_by >= end or (failure.cause is Cause.TRACE and evidence.script.adapt):
            continue
        late = [
            (*times, s)
            for s in evidence.demanded
            if (times := _stranded(evidence, failure, s, end))
        ]
        if late:
            due, last, stream = max(late, key=lambda each: each[1] - each[0])
            took, deadline = last - failure.start, due - failure.start
            text = (
                f"{evidence.link_name(failure.link)} {failure.cause.value}, and {stream.name} was "
                f"still sent to it {figure_text(took, deadline)} s later; the deadline for failover "
                f"is {figure_text(deadline, took)} s"
            )
            doubt = evidence.machine.explains_delay((failure.start, last), last - due)
            yield Finding("gateway", text, (failure.start, last), link=failure.link, doubt=doubt)


def _stranded(evidence: Evidence, failure: Failure, stream: Stream, end: float) -> Span | None:
    """From its deadline until when a stream was lost on a link that was out, though it had another."""
    steered = stream if evidence.script.kind.steers(stream.direction) else stream.opposite
    rows = steered.sent_in((failure.leave_by, end))
    counts = (rows["payload"] > 0) | ((steered is not stream) & (rows["tcp_flags"] & RST == 0))
    there = (rows["link"] == failure.link) | (
        (rows["link"] < 0) & (rows["fate"] == Fate.DEAD_LINK) & (failure.cause is Cause.CARRIER)
    )
    timely = (
        rows["left"] - rows["entered"] < float(evidence.gateway.longest_delay()) + _TIMELY_SECONDS
    )
    stuck = (
        ~timely & (rows["sent"] < evidence.recording.tapped.until - 2 * _TIMELY_SECONDS)
        if not failure.dead
        else ~timely
    )
    if not len(times := rows["sent"][counts & there & stuck]):
        return None
    due = _leave_by(evidence, failure, stream)
    with_refuge = [s.span for s in evidence.stretches if _has_refuge(evidence, s, stream.service)]
    times = times[within(times, common(with_refuge, [(due, end)]))]
    return (
        (due, float(times[-1]))
        if len(times) and (failure.dead or _gains(evidence, failure, stream))
        else None
    )


def _has_refuge(evidence: Evidence, stretch: Stretch, service: Service) -> bool:
    """Whether a link is left that a service may use, and that is not rightly held out."""
    out = stretch.down | (stretch.doubtful & evidence.account.distrusted(stretch.span))
    links = enumerate(stretch.told[-1].uplinks)
    return not stretch.cut_off and any(service.allows(link) for i, link in links if i not in out)


def _gains(evidence: Evidence, failure: Failure, stream: Stream) -> bool:
    """A stopped trace only holds packets up, so leaving it is owed only where that serves more."""
    stretch = next(each for each in evidence.stretches if each.span[1] > failure.leave_by)
    plan = evidence.referee.plan(stretch.beliefs(stretch.doubtful)[0])
    units = evidence.account.allocations[
        evidence.account.in_force(failure.start), :, stream.j, stream.d
    ]
    return (
        plan is not None and plan[:, stream.j, stream.d].sum() > units.sum() - units[failure.link]
    )


def _leave_by(evidence: Evidence, failure: Failure, stream: Stream) -> float:
    """A service is sure to fit where one link has room for all that must move with its priority or
    a higher one. Any other may stay on a silent link, until the plan without that is due."""
    account, span = evidence.account, (failure.start, failure.plan_by)
    services, claims = evidence.gateway.services, account.during(span)
    units = account.allocations[claims[0], :, :, :FLOW_KINDS]
    first = np.array([other.priority >= stream.service.priority for other in services])
    sheds = any(
        overlap(span, shed)
        for s in evidence.demanded
        if first[s.j]
        for shed in s.shed_spans[:1]
        if shed[0] < span[0]
    )
    stretches = [each for each in evidence.stretches if overlap(each.span, span)]
    for i, uplink in enumerate(evidence.script.at(failure.start).told.uplinks):
        beliefs = [account.claims[n].links[i] for n in claims]
        room = [
            min(b.up for b in (uplink, *beliefs)),
            min(b.down for b in (uplink, *beliefs)),
            uplink.pps or np.inf,
        ]
        load = np.einsum(
            "jd,jdr->r", units[i] + units[failure.link] * first[:, None], evidence.usage[i]
        )
        out = any(i in each.dead | each.doubtful or len(each.told) > 1 for each in stretches)
        fits = (load <= np.array(room, dtype=float)).all() and not sheds
        if fits and not out and stream.service.allows(uplink.changed(vars(beliefs[0]))):
            return failure.leave_by
    return failure.leave_by if failure.cause is Cause.CARRIER else failure.plan_by


def _shed_for_jumps(evidence: Evidence) -> Iterator[Finding]:
    """A link that is only late keeps what fits nowhere else."""
    account, services = evidence.account, evidence.gateway.services
    others = [(f.start, f.back_by) for f in evidence.failures if f.cause is not Cause.SHORT_JUMP]
    others += [
        each.span for each in evidence.stretches if len(each.told) > 1 or evidence.script.adapt
    ]
    for jump in (failure for failure in evidence.failures if failure.cause is Cause.SHORT_JUMP):
        span, uplink = (jump.start, jump.back_by), evidence.gateway.uplinks[jump.link]
        flows_per_unit = np.array(
            [service.allows(uplink) / service.units_per_flow for service in services]
        )
        claims = [] if common([span], others) else account.during(span)
        served = account.allocations[claims][..., :FLOW_KINDS].sum(axis=(1, 3)) @ flows_per_unit
        for n, shed in zip(claims, (served[:1] - served).round(6).tolist(), strict=True):
            if shed > 0 and jump.link in account.claims[n].out:
                text = f"{evidence.link_name(jump.link)} {jump.cause.value}, and the gateway shed {shed:,g} flows that could have stayed there"
                yield Finding(
                    "gateway",
                    text,
                    common([account.spans[n]], [evidence.script.span])[0],
                    link=jump.link,
                )


def wrong_plans(evidence: Evidence) -> Iterator[Finding]:
    """Each plan that was in force when it should not have been, with the first objection to it."""
    account, objections = evidence.account, list[tuple[int, Span, str]]()
    for stretch in evidence.stretches:
        for n in account.during(stretch.span):
            if objection := _objection(evidence, stretch, n):
                objections += [
                    (n, span, objection) for span in common([account.spans[n]], [stretch.span])
                ]
    for n, group in itertools.groupby(objections, lambda each: each[0]):
        own = list(group)
        for span in united(span for _, span, _ in own):
            # One that another replaced may only have been late, and that may be the machine's doing.
            replaced = span[1] < evidence.script.span[1] and (
                account.spans[n][0] < span[0] or _was_a_stopgap(evidence, n)
            )
            yield Finding(
                "gateway", own[0][2], span, doubt=_why_late(evidence, span) if replaced else None
            )


def _was_a_stopgap(evidence: Evidence, n: int) -> bool:
    """Whether the next plan had no new cause, as that of a solver's second try has none."""
    claim, *later = evidence.account.claims[n : n + 2]
    return any((claim.links, claim.stopped) == (each.links, each.stopped) for each in later)


def _objection(evidence: Evidence, stretch: Stretch, n: int) -> str | None:
    claim, referee = evidence.account.claims[n], evidence.referee
    plan, believed = claim.plan.allocation, claim.believed(evidence.gateway)
    if evidence.script.adapt:
        # Its estimates are judged by their results, in `adapting`.
        objection = referee.objection_to_its_aims(believed, plan)
        return objection and f"by its own estimates, the plan in force {objection}"
    beliefs = stretch.beliefs(claim.out)
    if evidence.run.policy_varies and state_of(believed) in map(state_of, beliefs):
        return None  # its answer is the policy
    on_suspects = plan[list(claim.out & stretch.failing)].any(axis=(0, 2))
    if any(
        not referee.objection(each, plan)
        for b in beliefs
        for each in (b, _without_the_unsplit(b, on_suspects))
    ):
        return None
    for links, text in (
        (
            claim.out - stretch.dead - stretch.doubtful,
            "the plan in force does without {}, which works",
        ),
        (
            stretch.dead - claim.out,
            "past the deadline, the plan still counted on {}, which is dead",
        ),
    ):
        if links:
            return text.format(evidence.link_name(min(links)))
    return f"the plan in force {referee.objection(beliefs[0], plan)}"


def _without_the_unsplit(gateway: Gateway, on_suspects: Mask) -> Gateway:
    """A service that may not be split stays whole on a suspect link, if only a part fits elsewhere."""
    pairs = zip(gateway.services, on_suspects.tolist(), strict=True)
    services = (replace(s, running=False) if stays and not s.split else s for s, stays in pairs)
    return replace(gateway, services=tuple(services))


def _probes(evidence: Evidence) -> Iterator[Finding]:
    """They keep within 1% of each link, and 2% of its quota."""
    script, account = evidence.script, evidence.account
    # A false alarm is news too. Whether the machine or the gateway caused it is judged apart.
    news = len(script.periods) - 1 + max(len(evidence.failures), len(account.alarms))
    news += len(account.claims) * script.adapt
    for (i, _), wire in evidence.wires.items():
        most = sum(
            deadlines.most_probes(p.told.uplinks[i]) * length(p.span) for p in script.periods
        )
        most += _AT_THE_ENDS + min(
            (news + bool(wire.uplink.loss)) * _PROBES_FOR_NEWS, _SAVED_PROBES
        )
        probes = wire.queue[
            (wire.queue["service"] == PROBE) & within(wire.queue["dequeued"], [script.span])
        ]
        sampling_error = 4 * np.sqrt(count(probes) * (probes["weight"].max(initial=1) - 1))
        if count(probes) > most + sampling_error:
            text = f"the gateway sent {count(probes):,} probes over {wire.name}, where its limits leave room for {int(most):,}"
            yield Finding("gateway", text, link=i)


def not_yet_due(evidence: Evidence) -> Iterator[str]:
    """Notes: a run that ends before a deadline has not shown that the gateway would keep it."""
    end = evidence.script.span[1]
    held = {alarm.link for alarm in evidence.account.alarms if alarm.span[1] > end}
    for link, last in {failure.link: failure for failure in evidence.failures}.items():
        name = evidence.link_name(link)
        if last.dead and last.start < end < min(last.end, last.leave_by):
            yield f"the run ended before the gateway had to leave {name}, by {last.leave_by:.1f} s"
        elif link in held and last.end < end < last.back_by:
            yield f"the run ended while {name} was held out; it was due back by {last.back_by:.1f} s"
