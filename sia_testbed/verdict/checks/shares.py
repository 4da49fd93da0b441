"""From end to end: in each phase, did every share deliver what the plan predicts?

The other checks take what a source sent as given. This comparison does not, so it alone catches a
gateway that makes TCP send less. It is no fifth check: a miss that no stage explains fails
`steering`, or `links` if their queues dropped what the plan had room for.

Arrays have a value for each link, and last one for the stream's total.
"""

from collections.abc import Iterator

import numpy as np

from ...description.units import rates_apart
from ...model.network import FLOW_KINDS
from ...model.numbers import Floats
from ..evidence import Evidence
from ..findings import Finding
from ..packets.rows import WANT_OF_ROOM, Fate, count
from ..packets.streams import Stream
from ..prediction.phase import Phase, Reading
from ..result import Check, worst
from ..schedule.spans import common, length, overlap, seconds_in, within

_FEW_LOSSES = 30  # with fewer, TCP's rate swings by more than its range
_CROWDED_MISS = 0.1  # of its rate: the most that a sender loses by waiting for busy cores
_UNLUCKY_TCP = 0.25  # of its prediction: no run of bad luck leaves it less


def _with_total(by_link: Floats) -> Floats:
    return np.append(by_link, by_link.sum())


def errors(reading: Reading) -> Floats:
    return _with_total(reading.delivered - reading.predicted)


def margins(evidence: Evidence, stream: Stream, reading: Reading) -> Floats:
    """The tolerance of its demand; or where loss holds TCP back, its range."""
    predicted, swing = _with_total(reading.predicted), _with_total(reading.swing)
    usual = evidence.tolerance * max(stream.kind.rate, predicted[-1])
    # The range of a small subflow may be less than one packet.
    return np.where(swing > 0, np.maximum(swing, evidence.tolerance * predicted[-1]), usual)


def check(evidence: Evidence, phase: Phase, of_the_stages: list[Finding]) -> Iterator[Finding]:
    """It gives each reading its verdict. A miss has a finding of its own if no stage has one."""
    during = [f for f in of_the_stages if not f.span or overlap(f.span, phase.period.span)]
    for stream in evidence.demanded:
        reading = phase.readings[stream.key]
        misses = abs(errors(reading)) - margins(evidence, stream, reading)
        if reading.not_judged is not None or (misses <= 0).all():
            continue
        links = None, *np.flatnonzero(reading.predicted + reading.entered).tolist()
        causes = [f for f in during if f.stream in (None, stream.key) and f.link in links]
        if not causes:
            reading.not_judged = _why_unsteady(evidence, phase, stream, misses)
            causes = [] if reading.not_judged else [_miss(evidence, phase, stream, misses)]
            yield from causes
        reading.verdict = worst([finding.verdict for finding in causes])


def _miss(evidence: Evidence, phase: Phase, stream: Stream, misses: Floats) -> Finding:
    reading, machine = phase.readings[stream.key], evidence.machine
    link = int(misses[:-1].argmax()) if misses[:-1].max() > 0 else None
    n = -1 if link is None else link
    got, due = _with_total(reading.delivered)[n], _with_total(reading.predicted)[n]
    measured, predicted = rates_apart(got, due, due if reading.swing.any() else stream.kind.rate)
    where = "" if link is None else f" on {evidence.link_name(link)}"
    cause = stream.kind.why_off(reading.rows)
    dropped = reading.rows[np.isin(reading.rows["fate"], (Fate.LINK_QUEUE, Fate.PACKET_LIMIT))]
    if len(dropped):
        cause = f"{stream.taken_by(Fate(dropped['fate'][0]))} dropped {count(dropped):,}"
        cause += " of its packets: more came at once than they hold"
    text = f"{stream.name}{where}: {measured} measured, {predicted} predicted: {cause}"
    seconds = abs(got - due) / stream.kind.rate * length(reading.span)
    doubt = machine.explains(reading.span, seconds)
    if seconds < _CROWDED_MISS * length(reading.span):
        doubt = doubt or machine.crowded(reading.span)
    check: Check = "links" if len(dropped) else "steering"
    return Finding(check, text, phase.period.span, stream.key, link, stall=None, doubt=doubt)


def _why_unsteady(evidence: Evidence, phase: Phase, stream: Stream, misses: Floats) -> str | None:
    """Why a reading that `misses` its margins by so much says nothing of the gateway."""
    reading, kind = phase.readings[stream.key], stream.kind
    span, lately = reading.span, (reading.span[0] - kind.memory, reading.span[1])
    luck = abs(_with_total(reading.lost - reading.mean_loss))
    if (misses <= luck + kind.cost_of_a_loss * _with_total(reading.mean_loss)).all():
        return "random loss strayed from its mean, or made TCP wait"
    if (abs(errors(reading)) <= luck + kind.grain(reading.rows) / length(span))[misses > 0].all():
        return "it has too few packets to tell by; raise --duration"
    # TCP gets over the drops before its window only within it.
    recent = np.concatenate([each.sent_in(lately) for each in (stream, stream.opposite)])
    full = recent["sent"][np.isin(recent["fate"], WANT_OF_ROOM)].max(initial=-np.inf)
    unsteady = stream.unsteady + [(full, full + kind.memory)] * bool(full < span[0])
    if misses.max() * length(span) <= kind.rate * seconds_in(common([span], unsteady)):
        return "its flows were still moving, or TCP was backing off"
    recovering = kind.memory and within(np.array(lately[0]), stream.crowded)
    if common([span], stream.crowded) and (recovering or _overloaded(evidence, phase, stream)):
        return "a link was overloaded, and a full queue does not drop in proportion"
    lost = (
        rows["fate"][within(rows["sent"], [lately])] == Fate.LOSS for rows in stream.with_replies()
    )
    losses = sum(np.count_nonzero(each[1:] > each[:-1]) for each in lost)  # a burst is one
    unlucky = reading.delivered.sum() >= _UNLUCKY_TCP * reading.predicted.sum()
    if kind.cost_of_a_loss and 0 < losses < _FEW_LOSSES and unlucky:
        return f"TCP swings with each loss, and {losses} are too few to judge by; raise --duration"
    return None


def _overloaded(evidence: Evidence, phase: Phase, stream: Stream) -> bool:
    """Whether more may be put on one of its links than that has: by the plan, a trace, an estimate,
    or a program that is partly shed and still has its meter's bucket."""
    load = np.einsum("ijd,ijdr->ir", phase.plan[:, :, :FLOW_KINDS], evidence.usage)
    for i in np.flatnonzero(phase.plan[:, stream.j].any(axis=1)).tolist():
        link = phase.period.real.uplinks[i]
        traced = link.up_trace or link.down_trace
        if traced or any(load[i] > [link.up, link.down, link.pps or np.inf]):
            return True
    partly_shed = common(stream.shed, [phase.readings[stream.key].span])
    return evidence.script.adapt or bool(stream.is_metered and partly_shed)
