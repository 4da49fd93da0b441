"""One phase's rates beside their prediction. Each service is read over a window of its own."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from ...description.gateway import DIRECTIONS
from ...model.numbers import Floats
from ...planning.plan import Plan
from ..causes.slow_links import held_up
from ..evidence import Evidence
from ..plans.admitted import Timeline
from ..prediction.course import Course
from ..prediction.steady import Prediction, Predictor
from ..readings.counters import Way
from ..readings.rates import Reader, Reading
from ..windows.script import Period
from ..windows.spans import Span
from .window import Window, choose_window


@dataclass(frozen=True)
class Observed:
    period: Period
    plan: Plan  # that held longest in `span`
    span: Span  # in which all services were warm: the links' figures are of it
    varying: bool  # whether rates change within that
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
    windows = {way: choose_window(evidence, period, way) for way in evidence.ways}
    warm = [window.warm_from for window in windows.values() if window.long_enough]
    span = max(warm, default=sum(period.span) / 2), end
    readings = {way: _read(evidence, period, way, window) for way, window in windows.items()}
    starved = frozenset(
        way for way, reading in readings.items() if _starved(evidence, way, reading)
    )
    predictor = Predictor(
        evidence.usage, readings, starved, _lent(evidence, readings), evidence.script.adapt
    )
    plans = _without_the_failover(period, evidence.plans.timeline(period.span))
    timeline = [(time, predictor.predict(period.real, plan)) for time, plan in plans]
    course = Course(period.real, timeline, period.span)
    prediction = course.over(span)
    by_span = {own: course.over(own) for own in {reading.span for reading in readings.values()}}
    for way, reading in readings.items():
        for name in ("planned", "delivered", "survival", "swing"):
            own = getattr(by_span[reading.span], name)
            getattr(prediction, name)[:, way.j, way.d] = own[:, way.j, way.d]
    plan, varying = evidence.plans.held_longest(span), varies(evidence, span)
    return Observed(period, plan, span, varying, windows, readings, predictor, course, prediction)


def _without_the_failover(period: Period, plans: Timeline) -> Timeline:
    """What is predicted after a link's death is the plan without it, from the first moment."""
    dead = [i for i, uplink in enumerate(period.real.uplinks) if uplink.state != "up"]
    first = next((n for n, (_, plan) in enumerate(plans) if not plan.allocation[dead].any()), 0)
    return [(period.span[0], plans[first][1]), *plans[first + 1 :]]


def varies(evidence: Evidence, span: Span) -> bool:
    return bool(evidence.gateway.traces) or evidence.plans.several(span)


def _read(evidence: Evidence, period: Period, way: Way, window: Window) -> Reading:
    service, script = period.real.services[way.j], evidence.script
    reader = Reader(evidence.counters, service, way)
    if not service.sparse(way.direction):
        jolted = script.adapt and not evidence.gateway.traces
        return reader.by_rate(window.span, varying=varies(evidence, window.span), jolted=jolted)
    # The senders of UDP know nothing of shedding, but TCP that is shed falls silent.
    carried = evidence.plans.held_longest(window.span).allocation[:, way.j, way.d].sum()
    flows = math.ceil(carried / service.units_per_flow)
    flows = service.flows if evidence.even(way) or service.command else flows
    span = window.span if period.changes else period.span  # at the start it needs no warm-up
    last = period is script.periods[-1]
    return reader.by_packets(span, flows if service.running else 0, to_the_end=last)


def _lent(evidence: Evidence, readings: dict[Way, Reading]) -> dict[Way, Floats]:
    """What each program should get of each link, where its own queues let it borrow: what it sent
    there, or if its queue stood, all that it was owed."""
    found = {}
    for way, reading in readings.items():
        if not evidence.borrows(way):
            continue
        steps, mbit = evidence.counters.steps(reading.span), reading.offered.copy()
        for i in () if evidence.script.adapt else np.flatnonzero(mbit).tolist():
            lending = evidence.lending(i, way.d)
            carried = lending.carried[steps, way.j]
            owed = lending.owed(way.j, steps) + carried @ ~lending.standing[steps, way.j]
            mbit[i] *= owed / carried.sum() if carried.any() else 1
        planned = evidence.plans.held_longest(reading.span).allocation[:, way.j, way.d].sum()
        if mbit.sum() > planned * float(evidence.service(way).unit_rate(way.direction)):
            found[way] = mbit
    return found


def _starved(evidence: Evidence, way: Way, reading: Reading) -> bool:
    """Whether a program's TCP was held back by a slow link, and not content with little."""
    service = evidence.service(way)
    if not service.command or service.protocol != "tcp":
        return False
    wires = itertools.product(np.flatnonzero(reading.offered).tolist(), range(len(DIRECTIONS)))
    return any(held_up(evidence, i, d, reading.span) for i, d in wires)
