"""A part of `steering`: did a multipath program that sent less than its shares want no more?

Its rows predict what it sent, so a gateway that held it back would pass them.
"""

from collections.abc import Iterator

import numpy as np

from ...boundary.recording import LASTING_SECONDS
from ...description.units import rates_apart
from ...model.numbers import Floats, Mask
from ..causes import subflows
from ..evidence import Evidence
from ..findings import Finding, Note, Remark, verdict_unless
from ..readings.counters import Way
from ..windows.spans import Span, length
from ..windows.stretches import Stretch

_NEARLY_ALL = 0.8  # of its shares, with its start counted: a program that gets so much is not held
_MOSTLY = 0.5  # of the time: TCP's sawtooth empties a short queue now and then
_IDLE = 0.02  # of a share: the kernel deals to an empty subflow first, so one in use gets far more


def check(evidence: Evidence, way: Way) -> Iterator[Remark]:
    for stretch in evidence.stretches if evidence.service(way).command else ():
        if length(stretch.span) > LASTING_SECONDS:
            program = _Program(evidence, way, stretch)
            if remark := program.held_up() or program.idle_share() or program.unproven():
                yield remark


class _Program:
    """In one stretch. Rates are Mbit/s."""

    def __init__(self, evidence: Evidence, way: Way, stretch: Stretch) -> None:
        self._evidence, self._way, self._stretch = evidence, way, stretch
        self._counters, self._ledger = evidence.counters, evidence.ledgers[way]
        units = evidence.plans.bounds(way).least[self._counters.steps(stretch.span)].min(axis=0)
        self._shares = units * float(evidence.service(way).unit_rate(way.direction))
        self._later_half = sum(stretch.span) / 2, stretch.span[1]  # when it has settled
        self._crossed = self._rate(self._ledger.delivered, self._later_half)

    def held_up(self) -> Finding | None:
        """By bytes that waited too long, while nothing was wrong with the links."""
        span, planned = self._stretch.span, float(self._shares.sum())
        got = float(self._rate(self._ledger.goodput, span).sum())
        if got >= planned * _NEARLY_ALL or self._stretch.doubtful or self._lossy().any():
            return None
        steps = self._counters.steps(span)
        waiting = self._evidence.waiting(self._way, span).too_long[steps].any(axis=1)
        if (seconds := float(self._counters.seconds[steps] @ waiting)) <= LASTING_SECONDS:
            return None
        why = f"for {seconds:.1f} s its bytes waited for earlier ones, which no link had lost"
        return self._finding(f"{self._only(got, planned)}: {why}", seconds)

    def idle_share(self) -> Finding | None:
        """A queue that stands for one link shows that it had something to send by the others."""
        own, steps = self._counters.own_queue(self._way), self._counters.steps(self._later_half)
        stood = np.mean(own.packets[steps] > 1, axis=0) > _MOSTLY
        stood &= self._shares > 0
        idle = (self._crossed < self._shares * _IDLE) & ~stood & ~self._lossy()
        idle[list(self._stretch.doubtful)] = False
        lasting = subflows.lasting_in(self._evidence, self._way, self._stretch.span)
        if not (lasting and stood.any() and idle.any()):
            return None
        unused, full = (self._evidence.link_name(int(each.argmax())) for each in (idle, stood))
        text = f"{self._evidence.who(self._way)}: its share on {unused} was idle"
        return self._finding(f"{text}, while its queue for {full} stood", length(self._later_half))

    def unproven(self) -> Note | None:
        margin = self._evidence.tolerance * self._evidence.demand(self._way)
        if np.count_nonzero(self._shares) < 2 or (self._crossed >= self._shares - margin).all():
            return None
        text = (
            f"{self._only(float(self._crossed.sum()), float(self._shares.sum()))}, so it was held "
            "to at most each share, and its split is not proven; "
            "give it a min_rate if it needs more"
        )
        return Note(self._stretch.span, text)

    def _lossy(self) -> Mask:
        """By link: whether its `loss` took a packet, for which a subflow may have timed out."""
        start, end = self._stretch.span
        return self._counters.lost_to_chance(self._way, (start - LASTING_SECONDS, end))

    def _rate(self, total: Floats, span: Span) -> Floats:
        seconds = self._counters.seconds[self._counters.steps(span)].sum()
        return np.asarray(self._counters.rise(total, span) / seconds)

    def _only(self, got: float, planned: float) -> str:
        got_text, planned_text = rates_apart(got, planned)
        return f"{self._evidence.who(self._way)} delivered only {got_text} of its {planned_text}"

    def _finding(self, text: str, seconds: float) -> Finding:
        span = self._stretch.span
        verdict, trouble = verdict_unless(self._evidence.machine.explains(span, seconds))
        return Finding("steering", verdict, span, text + trouble, self._way)
