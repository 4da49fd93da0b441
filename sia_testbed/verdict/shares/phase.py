"""One phase's rates beside their prediction. Each service is read over a window of its own."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from ...description.gateway import DIRECTIONS
from ...model.numbers import Floats
from ...planning.plan import Plan
from ..causes.slow_links import held_up
from ..evidence import Evidence
from ..prediction.back_off import BackOff, back_offs
from ..prediction.course import Course
from ..prediction.steady import Prediction, Predictor
from ..readings.counters import Way
from ..readings.rates import Reader, Reading
from ..readings.recovery import reaches
from ..windows import warm_ups
from ..windows.script import Period
from ..windows.spans import Span
from ..windows.stretches import last_deadline


@dataclass(frozen=True)
class Window:
    span: Span
    long_enough: bool
    warm_from: float  # from when the service was past its warm-up and the deadlines
    settling: float  # the seconds that it needs after a move
    back_offs: tuple[BackOff, ...] = ()  # that may reach into the span
    back: float | None = None  # when TCP that had been out was seen to be back


@dataclass(frozen=True)
class Observed:
    period: Period
    plan: Plan  # that held longest in `span`
    span: Span  # in which all services were warm: the links' figures are of it
    even: bool  # whether rates change within that
    windows: dict[Way, Window]
    readings: dict[Way, Reading]
    predictor: Predictor
    course: Course
    prediction: Prediction  # each service's part is for its own window

    def predicted(self, way: Way) -> Floats:
        """By link."""
        return np.asarray(self.prediction.delivered[:, way.j, way.d])


def observe(evidence: Evidence, period: Period) -> Observed:
    end = period.span[1]
    windows = {way: _window(evidence, period, way) for way in evidence.ways}
    warm = [window.warm_from for window in windows.values() if window.long_enough]
    span = max(warm, default=sum(period.span) / 2), end
    readings = {way: _read(evidence, period, way, window) for way, window in windows.items()}
    starved = frozenset(
        way for way, reading in readings.items() if _starved(evidence, way, reading)
    )
    predictor = Predictor(evidence.usage, readings, starved)
    plans = evidence.plans.timeline(period.span)
    timeline = [(time, predictor.predict(period.real, plan)) for time, plan in plans]
    course = Course(period.real, timeline, period.span)
    prediction = course.over(span)
    by_span = {own: course.over(own) for own in {reading.span for reading in readings.values()}}
    for way, reading in readings.items():
        for name in ("planned", "delivered", "survival", "swing"):
            own = getattr(by_span[reading.span], name)
            getattr(prediction, name)[:, way.j, way.d] = own[:, way.j, way.d]
    plan, even = evidence.plans.held_longest(span), _even(evidence, span)
    return Observed(period, plan, span, even, windows, readings, predictor, course, prediction)


def _window(evidence: Evidence, period: Period, way: Way) -> Window:
    """It starts when the script's deadlines have passed and the service has settled.

    Where that leaves too little, it starts after the warm-up alone, and what may still be moving
    then is allowed for. Where even that is too little, the figures are of the phase's second half.
    """
    script, service, (start, end) = evidence.script, evidence.service(way), period.span
    used = sum(
        plan.allocation[:, way.j].sum(axis=1) for _, plan in evidence.plans.timeline((start, end))
    )
    delay = warm_ups.slowest_delay(period.real.uplinks[i] for i in np.flatnonzero(used))
    settling = warm_ups.settling(service, way.direction, delay, linux=script.linux)
    warm_up = warm_ups.warm_up(service, delay, adapt=script.adapt)
    warm = start + warm_up
    deadline = last_deadline(script, evidence.outages, period)
    settled = max(warm, deadline + settling) if deadline > start else warm
    warm_from = settled if warm_ups.long_enough((settled, end)) else warm
    window = Window((warm_from, end), warm_ups.long_enough((warm_from, end)), warm_from, settling)
    if not window.long_enough:
        return replace(window, span=((start + end) / 2, end))
    if service.protocol != "tcp" or service.command:
        return window
    plan = evidence.plans.held_longest(window.span)
    under_loss = start + warm_ups.under_loss(period.real, plan, way.j)[0]
    window = _from(window, min(under_loss, (warm_from + end) / 2))
    waits = back_offs(evidence.plans.flows_out(way), delay)
    waits = [wait for wait in waits if wait.until > start and wait.since < end]
    flows = int(plan.allocation[:, way.j, way.d].sum())
    if not waits or not flows:
        return window
    level = float(service.flow_rate(way.direction)) * (flows - 0.5)
    back = None
    if not service.sparse(way.direction):
        back = reaches(evidence.gateway, evidence.counters, way, level, period.span)
    if back is not None:
        waits = [replace(w, until=min(w.until, back)) if w.since <= back else w for w in waits]
    window = replace(window, back_offs=tuple(waits), back=back)
    return _from(window, max(wait.until for wait in waits) + settling)


def _from(window: Window, time: float) -> Window:
    """From a later time on, if that leaves enough."""
    span = max(window.span[0], time), window.span[1]
    return replace(window, span=span) if warm_ups.long_enough(span) else window


def _even(evidence: Evidence, span: Span) -> bool:
    first, *later = (plan.allocation for _, plan in evidence.plans.timeline(span))
    return bool(evidence.gateway.traces) or any((each != first).any() for each in later)


def _read(evidence: Evidence, period: Period, way: Way, window: Window) -> Reading:
    service, script = period.real.services[way.j], evidence.script
    reader = Reader(evidence.counters, service, way)
    if not service.sparse(way.direction):
        jolted = script.adapt and not evidence.gateway.traces
        return reader.by_rate(window.span, even=_even(evidence, window.span), jolted=jolted)
    # The senders of UDP know nothing of shedding, but TCP that is shed falls silent.
    carried = evidence.plans.held_longest(window.span).allocation[:, way.j, way.d].sum()
    flows = service.flows if evidence.even(way) or service.command else int(carried)
    span = window.span if period.changes else period.span  # at the start it needs no warm-up
    last = period is script.periods[-1]
    return reader.by_packets(span, flows if service.running else 0, to_the_end=last)


def _starved(evidence: Evidence, way: Way, reading: Reading) -> bool:
    """Whether a program's TCP was held back by a slow link, and not content with little."""
    service = evidence.service(way)
    if not service.command or service.protocol != "tcp":
        return False
    wires = itertools.product(np.flatnonzero(reading.offered).tolist(), range(len(DIRECTIONS)))
    return any(held_up(evidence, i, d, reading.span) for i, d in wires)
