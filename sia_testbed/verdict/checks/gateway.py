"""Was the plan in force the right one, soon enough?

No sound link may be held out, and at every moment the plan must be as good as its policy's own for
what the script has done. `failover` holds the packets themselves to their deadlines.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...boundary.packets import PROBE
from ...description.gateway import Gateway
from ...model.network import FLOW_KINDS
from ..evidence import Evidence
from ..findings import Finding
from ..packets.rows import count
from ..plans.account import TELLING_SECONDS, Alarm
from ..plans.referee import state_of
from ..schedule import deadlines
from ..schedule.failures import Cause
from ..schedule.spans import Span, common, length, united, within, without
from ..schedule.stretches import Stretch

_AT_WORK_SECONDS = 1.5  # before a deadline, in which the gateway was at work on what it then lacked
_DETECTION_SECONDS = 0.2  # of silence, before an alarm
_AT_THE_ENDS = 2  # probes: a run may start just before one and end just after another
_SAVED_PROBES = 256  # that it may have saved up,
_PROBES_FOR_NEWS = 8  # and may spend on one control message, or on the tries before an alarm
_DEVIATIONS = 4  # by which a sampled count may be off


def check(evidence: Evidence) -> Iterator[Finding]:
    for alarm in evidence.account.alarms:
        yield from _without_cause(evidence, alarm)
    yield from _shed_for_jumps(evidence)
    yield from _probes(evidence)


def _late(evidence: Evidence, text: str, overdue: Span, link: int | None = None) -> Finding:
    """A solver's waits for a core are not counted, so where it may be why, the cores must tell."""
    waited, machine = (overdue[0] - _AT_WORK_SECONDS, overdue[1]), evidence.machine
    doubt = machine.explains_delay(waited, length(overdue))
    if length(overdue) <= evidence.script.kind.solving:
        doubt = doubt or machine.crowded(waited)
    return Finding("gateway", text, overdue, link=link, stall=None, doubt=doubt)


def _without_cause(evidence: Evidence, alarm: Alarm) -> Iterator[Finding]:
    """The gateway's word here is only against itself. One that keeps quiet about an alarm has
    moved its traffic all the same, and fails `steering`."""
    account, name = evidence.account, evidence.link_name(alarm.link)
    failures = [f for f in evidence.failures if f.link == alarm.link]
    causes = [(f.start, f.back_by) for f in failures]
    worse = [(f.start, f.back_by) for f in failures if f.cause is not Cause.SHORT_JUMP]
    if alarm.sure and not common([alarm.span], worse):
        causes = []  # a short jump in delay is cause for suspicion, and for no more
    for span in without(common([alarm.span], [evidence.script.span]), causes):
        stretch = next(each for each in evidence.stretches if each.span[1] > span[0])
        right = evidence.referee.plan(stretch.beliefs(account.distrusted(span) - {alarm.link})[0])
        before = account.allocations[account.in_force(span[0] - deadlines.ACT_SECONDS)]
        if not any(plan is not None and plan[alarm.link].any() for plan in (before, right)):
            continue  # no traffic was due there
        if span[0] > max(alarm.span[0], 0):
            text = f"past the deadline for its return, {name} was still held out"
            yield _late(evidence, text, span, alarm.link)
        else:
            silence = span[0] - 2 * _DETECTION_SECONDS, span[0]
            doubt = evidence.machine.explains(silence, _DETECTION_SECONDS)
            text = f"the gateway took {name} for dead on a false alarm ({alarm.cause})"
            yield Finding("gateway", text, span, link=alarm.link, stall=None, doubt=doubt)


def _shed_for_jumps(evidence: Evidence) -> Iterator[Finding]:
    """A link that is only late keeps what fits nowhere else."""
    account, services = evidence.account, evidence.gateway.services
    jumps = [f for f in evidence.failures if f.cause is Cause.SHORT_JUMP]
    other_causes = [(f.start, f.back_by) for f in evidence.failures if f not in jumps]
    other_causes += [stretch.span for stretch in evidence.stretches if len(stretch.told) > 1]
    for jump in () if evidence.script.adapt else jumps:
        span, uplink = (jump.start, jump.back_by), evidence.gateway.uplinks[jump.link]
        flows_per_unit = [service.allows(uplink) / service.units_per_flow for service in services]
        claims = account.during(span)
        served = account.allocations[claims][..., :FLOW_KINDS].sum(axis=(1, 3)) @ flows_per_unit
        if (shed := round(served[0] - served.min(), 6)) and not common([span], other_causes):
            text = f"{evidence.link_name(jump.link)} {jump.cause.value}, and the gateway shed"
            text += f" {shed:,g} flows that could have stayed there"
            yield Finding("gateway", text, span, link=jump.link, stall=None)


def wrong_plans(evidence: Evidence) -> Iterator[Finding]:
    """Each plan that was in force when it should not have been, with the first objection to it."""
    account = evidence.account
    objections = [
        (n, span, objection)
        for stretch in evidence.stretches
        for n in account.during(stretch.span)
        if (objection := _objection(evidence, stretch, n))
        for span in without(
            common([account.spans[n]], [stretch.span]), _misled(evidence, stretch, n)
        )
    ]
    for n, group in itertools.groupby(objections, lambda each: each[0]):
        _, spans, (text, *_) = zip(*group, strict=True)
        claim, *following = account.claims[n : n + 2]
        # A solver's second try makes a better plan with no new cause.
        stopgap = any((claim.links, claim.stopped) == (c.links, c.stopped) for c in following)
        for span in united(spans):
            outdated = account.spans[n][0] < span[0]
            if span[1] < evidence.script.span[1] and (outdated or stopgap):
                yield _late(evidence, text, span)
            else:
                yield Finding("gateway", text, span, stall=None)


def _misled(evidence: Evidence, stretch: Stretch, n: int) -> list[Span]:
    """When a plan follows an alarm for a link that works. `_without_cause` judges those."""
    sound = evidence.account.claims[n].out - stretch.dead - stretch.doubtful
    spans = (alarm.span for alarm in evidence.account.alarms if alarm.link in sound)
    return [(start - TELLING_SECONDS, end + evidence.script.announced) for start, end in spans]


def _objection(evidence: Evidence, stretch: Stretch, n: int) -> str | None:
    claim, referee = evidence.account.claims[n], evidence.referee
    plan, believed = claim.plan.allocation, claim.believed(evidence.gateway)
    if evidence.script.adapt:  # its estimates are judged by their results, in `adapting`
        objection = referee.objection_to_its_aims(believed, plan)
        return objection and f"by its own estimates, the plan in force {objection}"
    beliefs = stretch.beliefs(claim.out)
    if evidence.run.policy_varies and state_of(believed) in map(state_of, beliefs):
        return None  # its answer is the policy
    on_suspects = np.flatnonzero(plan[list(claim.out & stretch.failing)].any(axis=(0, 2))).tolist()
    beliefs += [_without_the_unsplit(belief, on_suspects) for belief in beliefs if on_suspects]
    on_the_dead = {i for i in stretch.dead if plan[i].any()}
    has_a_choice = len(stretch.dead | stretch.doubtful) < len(plan)
    if not (on_the_dead and has_a_choice) and not all(
        referee.objection(belief, plan) for belief in beliefs
    ):
        return None
    if held_out := claim.out - stretch.dead - stretch.doubtful:
        return f"the plan in force does without {evidence.link_name(min(held_out))}, which works"
    if unnoticed := on_the_dead or stretch.dead - claim.out:
        name = evidence.link_name(min(unnoticed))
        return f"past the deadline, the plan still counted on {name}, which is dead"
    return f"the plan in force {referee.objection(beliefs[0], plan)}"


def _without_the_unsplit(gateway: Gateway, on_suspects: list[int]) -> Gateway:
    """A service that may not be split stays whole on a suspect link, unless all fits elsewhere."""
    services = list(gateway.services)
    for j in (j for j in on_suspects if not services[j].split):
        services[j] = replace(services[j], running=False)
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
        most += _AT_THE_ENDS + min((news + wire.is_lossy) * _PROBES_FOR_NEWS, _SAVED_PROBES)
        rows = wire.queue[wire.queue["service"] == PROBE]
        sent = count(rows[within(rows["dequeued"], [script.span])])
        if sent > most + _DEVIATIONS * np.sqrt(sent * (rows["weight"].max(initial=1) - 1)):
            text = f"the gateway sent {sent:,} probes over {wire.name}"
            text += f", where its limits leave room for {int(most):,}"
            yield Finding("gateway", text, link=i, stall=None)
