"""Whether a link carried its rate while packets were waiting for it."""

import numpy as np

from ...description.gateway import DIRECTIONS, ETHERNET_HEADER, MTU, Gateway
from ...description.units import rates_apart
from ...model.numbers import Floats
from ..evidence import Evidence
from ..readings.counters import MBIT_PER_BYTE, NEXT_TO_NOTHING
from ..windows.spans import Span, runs

_ALWAYS = 0.9  # of the samples: a queue that stands for so many is never worked off
_SMALL_PACKET = 100  # bytes: pings and handshakes are no larger
_MOSTLY = 0.5  # as under TCP, whose sawtooth empties a short queue now and then
_ALIKE_SAMPLES = 5  # in a row: an adapting gateway has worked a real queue off by then
_PARTS_OF_A_STEP = 10  # of 10 ms each, which is as much capacity as an idle wire keeps


def held_up(evidence: Evidence, link: int, d: int, span: Span) -> bool:
    """Whether a wire's queue stood for most of a span, though it carried less than it owes."""
    counters = evidence.counters
    first, last = counters.between(span)
    carried = counters.carried[last, link, d] - counters.carried[first, link, d]
    owed = _usable(evidence, link, d, slice(first, last)).sum()
    # Samples may fall just after each burst of a paced flow, and see a queue that never stands.
    waiting, left = counters.waiting[first:last, link, d], np.diff(counters.carried[:, link, d])
    dropped = counters.queue_drops[last, link, d] > counters.queue_drops[first, link, d]
    if not dropped and not (waiting > left[first:last]).any():
        return False
    standing = float(np.mean(counters.waiting[first : last + 1, link, d] > 0))
    used = carried / owed if owed else 1
    always = standing >= _ALWAYS and used < standing - evidence.tolerance
    return bool(always or (standing >= _MOSTLY and used < standing / 2))


def unused(evidence: Evidence, link: int, d: int, steps: slice) -> float:
    """The Mbit that a wire owed and did not carry, while packets were waiting for it."""
    counters = evidence.counters
    standing = counters.standing(link, d)[steps]
    carried = np.diff(counters.carried[:, link, d])[steps]
    short = (_usable(evidence, link, d, steps) - carried)[standing].sum()
    # A wire that was held up makes up for it at once, and may empty its queue by that.
    beyond = np.maximum(carried - evidence.capacity.owed[steps, link, d], 0)
    made_up = beyond[1:][standing[:-1] & ~standing[1:]].sum()
    # A frame that was being sent at the end of a stretch is counted only after it.
    return float(short - max(made_up, frame_mbit(evidence.gateway, link) * len(runs(standing))))


def same_bursts(evidence: Evidence, link: int, d: int, steps: slice) -> list[slice]:
    """The steps in which a queue only seemed to stand. Flows whose period fits that of the samples
    are met at the same point of each burst: the queue is always as long, and less than leaves."""
    counters, found = evidence.counters, []
    waiting, carried = counters.waiting[:, link, d], np.diff(counters.carried[:, link, d])
    for first, after in runs(counters.standing(link, d)[steps]):
        spell = slice(steps.start + first, steps.start + after)
        level = np.ptp(waiting[spell]) < frame_mbit(evidence.gateway, link)
        if after - first >= _ALIKE_SAMPLES and level and (waiting[spell] < carried[spell]).all():
            found.append(spell)
    return found


def _usable(evidence: Evidence, link: int, d: int, steps: slice) -> Floats:
    """[step]: the Mbit that a wire owed, less what its trace offered before packets came for it.

    A burst of a trace can empty a queue that is long again at the next sample.
    """
    counters, owed = evidence.counters, evidence.capacity.owed[steps, link, d]
    if not (trace := evidence.gateway.uplinks[link].trace(DIRECTIONS[d])):
        return owed
    waiting = counters.waiting[:, link, d]
    joined = np.diff(counters.carried[:, link, d] + waiting)[steps]
    parts = np.linspace(0, 1, _PARTS_OF_A_STEP + 1)
    times = counters.times[:-1][steps, None] + counters.seconds[steps, None] * parts
    traced = np.vectorize(trace.carried, otypes=[float])(times)
    traced -= traced[:, :1]
    # Both are [step, part], from the step's start. Packets are taken to come evenly.
    offered = traced * (owed / np.maximum(traced[:, -1], NEXT_TO_NOTHING))[:, None]
    come = waiting[:-1][steps, None] + joined[:, None] * parts
    too_early = (offered - come).max(axis=1, initial=0)
    # A queue that ran empty also wasted what its wire had saved towards the next frame.
    wasted = np.where(too_early > 0, too_early + frame_mbit(evidence.gateway, link), 0)
    return np.asarray(np.maximum(owed - wasted, 0))


def frame_mbit(gateway: Gateway, link: int) -> float:
    """The largest that its services may send."""
    uplink = gateway.uplinks[link]
    sizes = (s.packet + s.headers if s.keeps_its_size else MTU for s in gateway.services)
    largest = max(min(max(sizes), MTU), _SMALL_PACKET)
    return (largest + ETHERNET_HEADER + uplink.framing) * MBIT_PER_BYTE


def too_slow(evidence: Evidence, link: int, d: int, mbit: float, span: Span) -> str:
    uplink, steps = (
        evidence.script.at(sum(span) / 2).real.uplinks[link].going(DIRECTIONS[d]),
        evidence.counters.touched(span),
    )
    owed = float(uplink.capacity(DIRECTIONS[d]))
    if traced := uplink.trace(DIRECTIONS[d]):
        owed = evidence.capacity.owed[steps, link, d].sum() / evidence.counters.seconds[steps].sum()
    derate = f" (derate={float(uplink.derate):g})" if uplink.derate != 1 else ""
    carried, due = rates_apart(mbit, owed)
    return (
        f"{evidence.link_name(link)} is slower than {'its trace' if traced else 'it declares'}: "
        f"its wire carried {carried} of {due} {DIRECTIONS[d]}{derate}"
    )
