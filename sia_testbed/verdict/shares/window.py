"""The part of a phase over which one service's rate is read."""

from dataclasses import dataclass, replace

from ..evidence import Evidence
from ..prediction.back_off import BackOff, back_offs
from ..readings.counters import Way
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

    def from_no_sooner_than(self, time: float) -> "Window":
        """Unless that leaves too little."""
        span = max(self.span[0], time), self.span[1]
        return replace(self, span=span) if warm_ups.long_enough(span) else self


def choose_window(evidence: Evidence, period: Period, way: Way) -> Window:
    """It starts when the script's deadlines have passed and the service has settled.

    Where that leaves too little, it starts after the warm-up alone, and what may still be moving
    then is allowed for. Where even that is too little, the figures are of the phase's second half.
    """
    script, service, (start, end) = evidence.script, evidence.service(way), period.span
    delay = _slowest_delay(evidence, period, way)
    settling = warm_ups.settling(service, way.direction, delay, linux=script.linux)
    warm = start + warm_ups.warm_up(service, delay, adapt=script.adapt)
    if not warm_ups.long_enough((warm, end)):
        return Window(((start + end) / 2, end), False, warm, settling)
    window = Window((warm, end), True, warm, settling)
    if (deadline := last_deadline(script, evidence.outages, period)) > start:
        window = window.from_no_sooner_than(deadline + settling)
        window = replace(window, warm_from=window.span[0])
    if service.protocol != "tcp" or service.command:
        return window
    # Under loss TCP takes longer to forget its slow start, but half the window is kept.
    under_loss, _ = warm_ups.under_loss(
        period.real, evidence.plans.held_longest(window.span), way.j
    )
    window = window.from_no_sooner_than(min(start + under_loss, sum(window.span) / 2))
    return _past_its_back_off(evidence, period, way, window, delay)


def _slowest_delay(evidence: Evidence, period: Period, way: Way) -> float:
    """Of the links that carry the service in this phase."""
    plans = [plan for _, plan in evidence.plans.timeline(period.span)]
    links = enumerate(period.real.uplinks)
    used = (link for i, link in links if any(plan.allocation[i, way.j].any() for plan in plans))
    return warm_ups.slowest_delay(used)


def _past_its_back_off(
    evidence: Evidence, period: Period, way: Way, window: Window, delay: float
) -> Window:
    """From when the counters show all its flows back, or else from when they must have retried."""
    service, (start, end) = evidence.service(way), period.span
    waits = back_offs(evidence.plans.units_out(way), delay)
    waits = [wait for wait in waits if wait.until > start and wait.since < end]
    units = int(evidence.plans.held_longest(window.span).allocation[:, way.j, way.d].sum())
    if not waits or not units:
        return window
    back = None
    if not service.sparse(way.direction):
        half_a_flow = min(service.units_per_flow, units) / 2
        all_but_half_a_flow = float(service.unit_rate(way.direction)) * (units - half_a_flow)
        back = reaches(
            evidence.gateway,
            evidence.counters,
            way,
            all_but_half_a_flow,
            period.span,
            for_good=True,
        )
    if back is not None:
        waits = [replace(w, until=min(w.until, back)) if w.since <= back else w for w in waits]
    window = replace(window, back_offs=tuple(waits), back=back)
    return window.from_no_sooner_than(max(wait.until for wait in waits) + window.settling)
