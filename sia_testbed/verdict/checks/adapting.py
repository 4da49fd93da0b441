"""Did an adapting gateway come near to what its policy would do, knowing the real links?

Its plans rest on estimates, so they are not weighed. It is held to its results, by the counters:
what it delivered of each priority and those above it, of each service that there was room for, and
what it paid.
"""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ...description.digits import figure_text
from ...description.gateway import DIRECTIONS, Gateway
from ...description.units import rate_text, rates_apart
from ...errors import quoted
from ...model.numbers import Floats, Mask
from ...planning.plan import Plan
from ..allowance import Reason, burst_packets, chance
from ..evidence import Evidence
from ..findings import Excuse, Finding, Remark, verdict_unless
from ..plans.careful import STEP_SECONDS, History
from ..prediction.cost import paid
from ..prediction.steady import Prediction, Predictor
from ..readings.counters import MBIT_PER_BYTE, Way
from ..windows import warm_ups
from ..windows.spans import Span, length, overlap
from .misled import Misled

_DELIVERED_PART = 0.9  # of what the careful plan delivers
_TCP_ALONE_PART = 0.5  # of one TCP service, which yields to all the others when a queue fills
_COST_PART = 1.25  # of what it costs
_WINDOW_SECONDS = 4  # long enough for whole flows and TCP, short enough to show one fade
_MOVE_ROUND_TRIPS = 3  # of its traffic, that TCP loses when it is moved to a longer link
_TCP_RECOVERY_SECONDS = 2  # for which TCP stays slow once its link no longer overflows
_TIMEOUT_WAITS = 2  # TCP's timeout is about twice a round trip that has just grown
_LONGEST_WAIT_SECONDS = 2  # the gateway has had to notice by then, and move the flows


@dataclass(frozen=True)
class _Step:
    span: Span
    due: Floats  # Mbit/s, by service
    due_alone: Floats  # the same, as far as no other service had a right to its room
    delivered: Floats
    fair_cost: float
    cost: float


@dataclass(frozen=True)
class _Group:
    """Services whose delivery is summed."""

    services: list[int]
    words: str
    alone: bool = False
    part: float = _DELIVERED_PART


@dataclass(frozen=True)
class _Yardstick:
    """The policy's plan for one picture of the links."""

    gateway: Gateway
    plan: Plan
    prediction: Prediction

    @property
    def planned(self) -> Floats:
        """[service, direction]: Mbit/s."""
        return np.asarray(self.prediction.planned.sum(axis=0))

    @property
    def arriving(self) -> Floats:
        """The least part of that which arrives."""
        planned = self.planned
        least = (self.prediction.delivered - self.prediction.swing).sum(axis=0)
        return np.asarray(np.divide(least, planned, out=np.ones(planned.shape), where=planned > 0))

    def due_alone(self, due: Floats, delivered: Floats) -> Floats:
        """By service. Where the plan sheds, any service of that priority may be the one to go; and
        a gateway that delivers more of it may need the room that the plan left to lower ones."""
        services = self.gateway.services
        priorities = np.array([service.priority for service in services])
        shed = {each.service for each in self.plan.shed}
        short = np.isin(priorities, [s.priority for s in services if s.name in shed])
        beyond = np.maximum(delivered.sum(axis=(0, 2)) - self.planned.sum(axis=1), 0) * short
        taken = np.array([beyond[priorities > own].sum() for own in priorities])
        return np.where(short, 0, np.maximum(due - taken, 0))

    def fair_cost(self, delivered: Floats) -> float:
        """What the gateway delivered may go by the dearest link, as far as the plan sheds it or
        loss would hold it back."""
        gateway, predicted = self.gateway, self.prediction
        cost = paid(gateway, self.plan, predicted.active, predicted.planned)
        if self.plan.shed or predicted.swing.any():
            beyond = np.maximum(delivered.sum(axis=(0, 1)) - self.planned.sum(axis=0), 0)
            dearest = [max(float(link.price(d)) for link in gateway.uplinks) for d in DIRECTIONS]
            cost += float(beyond @ dearest)
        return cost


_Miss = tuple[float, Finding]  # with its size


def check(evidence: Evidence) -> Iterator[Remark]:
    history = History(evidence.script, evidence.outages, evidence.usage)
    steps = [step for n in range(len(history.spans)) if (step := _step(evidence, history, n))]
    if len(steps) < len(history.spans):
        text = "the policy gave no plan for the real links, to hold the gateway to"
        yield Finding("gateway", "inconclusive", None, text)
        return
    windows, misled = _windows(steps), Misled(evidence, history)
    cases = itertools.product(_groups(evidence), windows)
    outcomes = [_delivery(evidence, window, group, misled) for group, window in cases]
    yield from _worst(each for each in outcomes if not isinstance(each, Excuse))
    yield from {each.way: each for each in outcomes if isinstance(each, Excuse)}.values()
    yield from _worst(_cost(window, misled) for window in windows)


def _groups(evidence: Evidence) -> Iterator[_Group]:
    services = evidence.gateway.services
    for n, priority in enumerate(sorted({service.priority for service in services})):
        chosen = [j for j, service in enumerate(services) if service.priority >= priority]
        yield _Group(chosen, f" of priority {priority} and above" if n else "")
    for j, service in enumerate(services):
        part = _TCP_ALONE_PART if service.protocol == "tcp" else _DELIVERED_PART
        yield _Group([j], f" of {quoted(service.name)}", alone=True, part=part)


def _step(evidence: Evidence, history: History, n: int) -> _Step | None:
    span, real = history.spans[n], history.real[n]
    careful = _yardstick(evidence, history.careful(n))
    exact, wary = _yardstick(evidence, real), _yardstick(evidence, history.wary(n))
    if not (careful and exact and wary):
        return None
    # With more room on a cheap link that is lossy, the policy itself would deliver less.
    due = careful.planned * np.minimum(careful.arriving, exact.arriving)
    # What a link has only just lost is not held against the gateway.
    kept = {
        "udp": 1 - history.fall(n, history.noticing),
        "tcp": 1 - _fall_for_tcp(evidence, history, n),
    }
    kept["tcp"] *= 1 - _lost_to_a_move(evidence, span)
    delivered, crossed = np.zeros((2, len(real.uplinks), *due.shape))
    for way, ledger in evidence.ledgers.items():
        delivered[:, way.j, way.d] = _rate(evidence, ledger.goodput, span)
        crossed[:, way.j, way.d] = _rate(evidence, ledger.delivered, span)
        due[way] = (
            min(due[way], _wanted(evidence, way, span)) * kept[evidence.service(way).protocol]
        )

    in_force = evidence.plans.held_longest(span)
    # A multipath service's bytes are paid for as they cross, however long they then wait.
    not_lent = _without_what_was_lent(evidence, in_force, crossed)
    planned_for = not_lent * _plan_is_due(evidence, span)[:, None]
    return _Step(
        span,
        due=due.sum(axis=1),
        due_alone=careful.due_alone(due.sum(axis=1), not_lent),
        delivered=delivered.sum(axis=(0, 2)),
        fair_cost=max(each.fair_cost(not_lent) for each in (careful, exact, wary)),
        cost=paid(real, in_force, np.ones(in_force.allocation.shape[:2]), planned_for),
    )


def _plan_is_due(evidence: Evidence, span: Span) -> Mask:
    """By service. One that has just started takes any link, until the deadline for its plan."""
    periods = evidence.script.during((span[0] - evidence.script.announced, span[1]))
    running = np.array([[s.running for s in period.real.services] for period in periods])
    return np.asarray(running.all(axis=0))


def _without_what_was_lent(evidence: Evidence, plan: Plan, delivered: Floats) -> Floats:
    """What a program borrows is its own choice, and no cost of the plan's."""
    found = delivered.copy()
    for way in evidence.ways:
        service = evidence.service(way)
        if evidence.borrows(way):
            shares = plan.allocation[:, way.j, way.d] * float(service.unit_rate(way.direction))
            found[:, way.j, way.d] = np.minimum(found[:, way.j, way.d], shares)
    return found


def _yardstick(evidence: Evidence, gateway: Gateway) -> _Yardstick | None:
    if not (plan := evidence.referee.plan(gateway)):
        return None
    return _Yardstick(gateway, plan, Predictor(evidence.usage).predict(gateway, plan))


def _fall_for_tcp(evidence: Evidence, history: History, n: int) -> float:
    """TCP feels a fall for longer, and after a long wait in a queue it sits out a timeout too."""
    now = history.spans[n][0]
    lately = evidence.counters.touched((now - history.believing, now))
    wait = min(evidence.longest_wait[lately].max(initial=0), _LONGEST_WAIT_SECONDS)
    since = min([now - _TIMEOUT_WAITS * wait, *_outages_sat_out(evidence, now)])
    steps = [m for m in range(n + 1) if history.spans[m][0] >= since]
    return max(history.fall(m, history.noticing + _TCP_RECOVERY_SECONDS) for m in steps)


def _outages_sat_out(evidence: Evidence, now: float) -> Iterator[float]:
    """The starts of those after which TCP may not have tried again yet."""
    delay = float(evidence.gateway.longest_delay())
    for outage in (outage for outage in evidence.outages if outage.dead):
        over = min(outage.end, outage.leave_by)
        if outage.start <= now < over + warm_ups.back_off(over - outage.start, delay):
            yield outage.start


def _lost_to_a_move(evidence: Evidence, span: Span) -> float:
    """The part of a window that TCP may lose, where the script gives cause to move it."""
    trip = 2 * float(evidence.gateway.longest_delay())
    seconds = min(_MOVE_ROUND_TRIPS * trip, _WINDOW_SECONDS / 2)
    lately = span[0] - _WINDOW_SECONDS, span[1]
    changing = (each for each in evidence.learning if each[0] > 0 or evidence.gateway.traces)
    return seconds / _WINDOW_SECONDS if any(overlap(each, lately) for each in changing) else 0


def _wanted(evidence: Evidence, way: Way, span: Span) -> float:
    """The Mbit/s that a source had to send. TCP that is held back has more than it does send."""
    service, ledger = evidence.service(way), evidence.ledgers[way]
    delay = float(evidence.gateway.longest_delay())
    starting = span[0] - max(
        warm_ups.warm_up(service, delay, adapt=False), evidence.script.announced
    )
    periods = evidence.script.during((starting, span[1]))
    if starting < 0 or not all(period.real.services[way.j].running for period in periods):
        return 0
    lately = span[0] - _TCP_RECOVERY_SECONDS, span[1]
    held_back = evidence.counters.rise(ledger.lost - ledger.random.sum(axis=1), lately) > 0
    if service.protocol == "tcp" and (held_back or not service.command):
        return np.inf
    return float(_rate(evidence, ledger.sent, span))


def _rate(evidence: Evidence, total: Floats, span: Span) -> Floats:
    times = evidence.counters.times
    ends = np.apply_along_axis(lambda column: np.interp(span, times, column), 0, total)
    return np.asarray((ends[1] - ends[0]) / length(span))


def _windows(steps: list[_Step]) -> list[list[_Step]]:
    """One from each step on; a run that is shorter than a window is one."""
    found: list[list[_Step]] = []
    for n, first in enumerate(steps):
        end = first.span[0] + _WINDOW_SECONDS
        if end <= steps[-1].span[1] + STEP_SECONDS / 2 or not found:
            found.append([step for step in steps[n:] if sum(step.span) / 2 < end])
    return found


def _mean(window: list[_Step], values: list[float]) -> float:
    return float(np.average(values, weights=[length(step.span) for step in window]))


def _delivery(
    evidence: Evidence, window: list[_Step], group: _Group, misled: Misled
) -> _Miss | Excuse | None:
    span, chosen = (window[0].span[0], window[-1].span[1]), group.services
    due = _mean(window, [(s.due_alone if group.alone else s.due)[chosen].sum() for s in window])
    delivered = _mean(window, [step.delivered[chosen].sum() for step in window])
    least = group.part * due
    if delivered >= least:
        return None
    short = least - _few_packets(evidence, chosen, length(span)) - delivered
    if short <= 0:
        return None
    waiting = _began_to_wait(evidence, chosen, span)
    if delivered and short <= sum(waiting.values()):
        way = max(waiting, key=lambda way: waiting[way])
        return Excuse(way, span, Reason.REORDERING, f"{rate_text(short)} under its goal")
    doubt = evidence.machine.explains(span, (1 - delivered / due) * length(span))
    verdict, trouble = verdict_unless(doubt or misled.during(span))
    got, would = rates_apart(delivered, due)
    text = (
        f"the adapting gateway delivered {got}{group.words}, under "
        f"{group.part:.0%} of the {would} that its policy would, knowing the links"
    )
    return due - delivered, Finding("gateway", verdict, span, text + trouble)


def _began_to_wait(evidence: Evidence, chosen: list[int], span: Span) -> dict[Way, float]:
    """The Mbit/s of each multipath service that crossed in a span, and came in order after it."""
    ways = (way for way in evidence.ways if way.j in chosen and evidence.service(way).multipath)
    return {w: float(_rate(evidence, evidence.waiting(w, span).rightly, span).sum()) for w in ways}


def _few_packets(evidence: Evidence, chosen: list[int], seconds: float) -> float:
    """The Mbit/s of a packet of each flow, which may be just short of a window's end, and of those
    that a link's declared loss may take by chance."""
    odds = np.array(max(float(uplink.loss) for uplink in evidence.gateway.uplinks))
    mbit = 0.0
    for way in (way for way in evidence.ways if way.j in chosen):
        service = evidence.service(way)
        sent = np.array(float(service.flow_packets(way.direction)) * service.flows * seconds)
        burst = burst_packets(evidence.gateway.uplinks, float(sent) / seconds)
        mbit += (service.flows + float(chance(sent, odds, burst))) * service.packet * MBIT_PER_BYTE
    return mbit / seconds


def _cost(window: list[_Step], misled: Misled) -> _Miss | None:
    cost = _mean(window, [step.cost for step in window])
    fair = _mean(window, [step.fair_cost for step in window])
    if cost <= _COST_PART * fair:
        return None
    span = window[0].span[0], window[-1].span[1]
    paid, would = figure_text(cost, fair), figure_text(fair, cost)
    text = (
        f"the adapting gateway paid {paid}, over "
        f"{_COST_PART:.0%} of the {would} that its policy would, knowing the links"
    )
    verdict, trouble = verdict_unless(misled.during(span) or misled.before(span))
    return cost - fair, Finding("gateway", verdict, span, text + trouble)


def _worst(found: Iterable[_Miss | None]) -> list[Finding]:
    """A failure before a doubt, and then the largest."""
    worst = max(filter(None, found), key=lambda m: (m[1].verdict == "fail", m[0]), default=None)
    return [worst[1]] if worst else []
