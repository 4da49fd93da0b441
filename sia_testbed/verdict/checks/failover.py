"""A part of `gateway`: did the traffic leave each failed link by its deadline?"""

from collections.abc import Iterator

import numpy as np

from ...boundary.packets import NO_LINK, RST
from ...description.digits import figure_text
from ...model.network import FLOW_KINDS
from ...model.numbers import Floats, Mask
from ..evidence import Evidence
from ..findings import Finding
from ..packets.rows import Fate
from ..packets.streams import Stream
from ..schedule.failures import Cause, Failure
from ..schedule.spans import common, overlap, within

_TIMELY_SECONDS = 0.5  # beyond its link's delay: a packet that takes longer was stuck in it


def check(evidence: Evidence) -> Iterator[Finding]:
    for failure in evidence.failures:
        # An adapting gateway takes a stopped trace for a slow link, and is judged by its results.
        if failure.cause is not Cause.TRACE or not evidence.script.adapt:
            yield from _late(evidence, failure)


def _late(evidence: Evidence, failure: Failure) -> Iterator[Finding]:
    """Of the first stream that had another link, and was still lost there past its deadline."""
    for stream in evidence.demanded:
        if not len(times := _lost_there(evidence, failure, stream)):
            continue
        due = failure.leave_by if _sure_to_fit(evidence, failure, stream) else failure.plan_by
        if len(times := times[(times > due) & _had_another_link(evidence, failure, stream, times)]):
            took, deadline = float(times[-1]) - failure.start, due - failure.start
            text = (
                f"{evidence.link_name(failure.link)} {failure.cause.value}, and {stream.name} was "
                f"still sent to it {figure_text(took, deadline)} s later; the deadline for "
                f"failover is {figure_text(deadline, took)} s"
            )
            span = failure.start, failure.start + took
            doubt = evidence.machine.explains_delay(span, took - deadline)
            yield Finding("gateway", text, span, link=failure.link, stall=None, doubt=doubt)
            return


def _lost_there(evidence: Evidence, failure: Failure, stream: Stream) -> Floats:
    """When its packets were sent to the link, from the first deadline on. Where the gateway cannot
    steer a stream, it steers the requests that it answers."""
    steered = stream if evidence.script.kind.steers(stream.direction) else stream.opposite
    end = min(failure.end, evidence.script.span[1] - _TIMELY_SECONDS * (not failure.dead))
    rows = steered.sent_in((failure.leave_by, end))
    counts = rows["payload"] > 0 if steered is stream else rows["tcp_flags"] & RST == 0
    at_the_port = (rows["link"] == NO_LINK) & (rows["fate"] == Fate.DEAD_LINK)
    there = (rows["link"] == failure.link) | (at_the_port & (failure.cause is Cause.CARRIER))
    longest = float(evidence.gateway.longest_delay()) + _TIMELY_SECONDS
    timely = rows["left"] - rows["entered"] < longest
    return np.asarray(rows["sent"][counts & there & ~timely])


def _had_another_link(evidence: Evidence, failure: Failure, stream: Stream, times: Floats) -> Mask:
    """That it may use, and that was not rightly held out. A stopped trace only holds packets up, so
    leaving it is owed only where that serves more."""
    account, spans = evidence.account, []
    units = account.allocations[account.in_force(failure.start), :, stream.j, stream.d]
    for stretch in (s for s in evidence.stretches if overlap(s.span, (times[0], times[-1] + 1e-6))):
        out = stretch.down | (stretch.doubtful & account.distrusted(stretch.span))
        links = (link for i, link in enumerate(stretch.told[-1].uplinks) if i not in out)
        owed = not stretch.cut_off and any(map(stream.service.allows, links))
        if owed and not failure.dead:
            plan = evidence.referee.plan(stretch.beliefs(stretch.doubtful)[0])
            served = 0 if plan is None else plan[:, stream.j, stream.d].sum()
            owed = served > units.sum() - units[failure.link]
        spans += [stretch.span] if owed else []
    return within(times, spans)


def _sure_to_fit(evidence: Evidence, failure: Failure, stream: Stream) -> bool:
    """Whether one link has room for all that must move with its priority or a higher one. Anything
    else may stay on a silent link, until the plan without that is due."""
    if failure.cause is Cause.CARRIER:
        return True
    account, span = evidence.account, (failure.start, failure.plan_by)
    first = np.array([s.priority >= stream.service.priority for s in evidence.gateway.services])
    if any(within(np.array(span[0]), s.shed) for s in evidence.demanded if first[s.j]):
        return False
    claims = [account.claims[n] for n in account.during(span)]
    units = claims[0].plan.allocation[:, :, :FLOW_KINDS]
    stretches = [each for each in evidence.stretches if common([each.span], [span])]
    for i, uplink in enumerate(claims[0].believed(evidence.gateway).uplinks):
        crowd = units[i] + units[failure.link] * first[:, None]
        load = np.einsum("jd,jdr->r", crowd, evidence.usage[i])
        rates = np.min([(float(c.links[i].up), float(c.links[i].down)) for c in claims], axis=0)
        out = any(i in each.dead | each.doubtful or len(each.told) > 1 for each in stretches)
        fits = all(load <= [*rates, uplink.pps or np.inf])
        if fits and not out and stream.service.allows(uplink):
            return True
    return False


def not_yet_due(evidence: Evidence) -> Iterator[str]:
    """Notes: a run that ends before a deadline has not shown that the gateway would keep it."""
    end = evidence.script.span[1]
    held = {alarm.link for alarm in evidence.account.alarms if alarm.span[1] > end}
    for link, last in {failure.link: failure for failure in evidence.failures}.items():
        name = evidence.link_name(link)
        if last.dead and last.start < end < min(last.end, last.leave_by):
            yield f"the run ended before the gateway had to leave {name}, by {last.leave_by:.1f} s"
        elif link in held and last.end < end < last.back_by:
            yield f"the run ended while {name} was held out, and due back by {last.back_by:.1f} s"
