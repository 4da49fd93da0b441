"""The stretches between changes, each predicted, measured and judged."""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

from ..boundary.recording import Recording
from ..description.gateway import DIRECTIONS, Gateway
from ..planning.backoff import Backoff, backoffs
from ..planning.events import Event, Installed, LinkChanged, Moved
from ..planning.live import REPLAN_SECONDS, LivePlanner
from ..planning.plan import Plan
from . import timing, totals
from .best import Best
from .causes import Evidence
from .comparison import compare
from .course import Course, follow, steady
from .prediction import Readings, predict
from .rates import Rates, Span
from .reading import Reader, Reading
from .recovery import reaches, recovery
from .result import Phase, Settings, worst
from .timing import SHORTEST_WINDOW

E = TypeVar("E", bound=Event)
_WATCHER_SECONDS = 3  # in which the Linux gateway must have noticed a change


@dataclass(frozen=True)
class Phases:
    gateway: Gateway
    live: LivePlanner
    recording: Recording
    rates: Rates
    settings: Settings

    def all(self) -> list[tuple[Phase, Course]]:
        groups = [list(g) for _, g in itertools.groupby(self.gateway.changes, lambda c: c.time)]
        scripted = [0.0, *(float(group[0].time) for group in groups), self.recording.duration]
        actual = [0.0, *self.recording.applied, self._last_sample]
        truth = told = self.gateway
        plan, before, best = self.live.decisions[0].plan, None, Best(self.live)
        phases = []
        for n, changes in enumerate([[], *groups]):
            whole = actual[n], actual[n + 1]
            truth, told = truth.after(changes), told.after(c for c in changes if not c.of_quality)
            span, long_enough = self._window(whole)
            if changes and not self.live.adapt:
                plan = self._right_plan(told, plan, whole[1])
            plans = self._installed(whole) if self.live.adapt else [(0.0, plan)]
            plan = _longest(plans, span)
            evidence, course = self._evidence(truth, plans, plan, whole, span)
            found = compare(evidence)
            judged = long_enough and bool(found.verdicts)
            links, cost = totals.links(evidence), totals.cost(evidence, plan)
            after = evidence.prediction.delivered
            back = 0.0 if before is None else recovery(truth, self.rates, before, after, whole)
            summary = totals.summary(
                found.services, links, cost, best.over(truth, span, evidence.readings)
            )
            phase = Phase(
                start=scripted[n],
                end=scripted[n + 1],
                changes=tuple(map(str, changes)),
                window=(round(span[0], 3), round(span[1], 3)),
                judged=judged,
                verdict=worst(found.verdicts) if judged else "inconclusive",
                findings=tuple(found.findings) if judged else (),
                recovery_seconds=back,
                moved_flows=sum(event.flows for event in self._events(Moved, whole)),
                plan=plan,
                shares=tuple(found.shares),
                services=tuple(found.services),
                links=tuple(links),
                cost=cost,
                summary=summary,
                broken_connections=sum(whole[0] <= t < whole[1] for t in self.recording.broken),
                notes=(*plan.notices, *(found.notes if long_enough else ())),
            )
            phases.append((phase, course))
            before = after
        return phases

    def _evidence(
        self, truth: Gateway, plans: list[tuple[float, Plan]], main: Plan, whole: Span, span: Span
    ) -> tuple[Evidence, Course]:
        settled = [plan for time, plan in plans if time <= span[0]][-1]
        moving = any((p.allocation != settled.allocation).any() for t, p in plans if t > span[0])
        even = moving or bool(truth.traces)
        readings = self._readings(truth, main, whole, span, even=even)
        timeline = [(time, predict(truth, plan, readings)) for time, plan in plans]
        prediction, course = timeline[0][1], steady(timeline[0][1], whole)
        if len(plans) > 1 or truth.traces:
            first, last = self.rates.between(span)
            sampled = float(self.rates.times[first]), float(self.rates.times[last])
            prediction, course = follow(
                truth, timeline, (min(whole[0], sampled[0]), whole[1]), sampled
            )
        trips = totals.round_trips(truth, self.recording, span, whole[0])
        window = self.rates.window(span, even=even)
        return Evidence(truth, prediction, window, readings, self.settings, trips), course

    def _installed(self, whole: Span) -> list[tuple[float, Plan]]:
        """The plans that were in force during a phase, each with its start."""
        plans = [(0.0, self.live.decisions[0].plan)]
        for event in self._events(Installed, (0, whole[1])):
            entry = event.time, self.live.decisions[event.serial - 1].plan
            plans = [*plans, entry] if event.time > whole[0] else [entry]
        return plans

    @property
    def _last_sample(self) -> float:
        """The time of the last before the stragglers."""
        times = self.rates.times
        return float(times[min(int(times.searchsorted(self.recording.duration)), len(times) - 1)])

    @cached_property
    def _backoffs(self) -> list[Backoff]:
        return backoffs(self.live.decisions, self.recording.started)

    def _events(self, kind: type[E], span: Span) -> list[E]:
        own = (event for event in self.recording.events if span[0] <= event.time < span[1])
        return [event for event in own if isinstance(event, kind)]

    def _right_plan(self, told: Gateway, previous: Plan, end: float) -> Plan:
        """The plan for the links as the script left them, whatever the gateway believed.

        A link that is back but held out for flapping counts as down. Plans of equal cost can
        differ, so where the gateway planned for this very state, its plan is the one.
        """
        states = {event.link: event.state for event in self._events(LinkChanged, (0, end))}
        dead = [u.name for u in told.uplinks if u.state != "up" or states.get(u.name) == "held"]
        state = told.with_dead(dead)
        last = [d for d in self.live.decisions if d.time - self.recording.started < end][-1]
        if (last.gateway.uplinks, last.gateway.services) == (state.uplinks, state.services):
            return last.plan
        return self.live.planner.plan(state, previous)

    def _window(self, whole: Span) -> tuple[Span, bool]:
        """The stretch to measure, and whether it is long enough to judge."""
        (start, end), warm_up = whole, self.settings.warm_up
        settled = start + warm_up
        if start:
            # A link's return is put off on purpose, and the solver has its allowance. Nothing
            # else may be late.
            returns = [e.time for e in self._events(LinkChanged, whole) if e.state == "up"]
            settled = max([settled, *(time + warm_up for time in returns)])
            plans = self._events(Installed, (start, min(settled + REPLAN_SECONDS, end)))
            if self.settings.gateway == "linux":
                # A client learns that its connection is ended only when it next tries.
                plans = self._events(Installed, (start, min(start + _WATCHER_SECONDS, end)))
                settled = max(
                    [settled, *(e.time + min(e.time - start, 1.5) + warm_up for e in plans)]
                )
            elif not self.live.adapt:  # or else the prediction follows the plans
                settled = max([settled, *(event.time + SHORTEST_WINDOW for event in plans)])
        if _long_enough((settled, end)):
            return (settled, end), True
        return ((start + end) / 2, end), False

    def _readings(
        self, truth: Gateway, plan: Plan, whole: Span, span: Span, *, even: bool
    ) -> Readings:
        readings, jolted = {}, self.live.adapt and not truth.traces
        for j, service in enumerate(truth.services):
            for direction in service.directions:
                d = DIRECTIONS.index(direction)
                reader = Reader(self.rates, self.recording, j, service, direction, even, jolted)
                settled = min(whole[0] + timing.tcp_seconds(truth, plan, j)[0], sum(span) / 2)
                own = (max(span[0], settled), span[1]) if service.protocol == "tcp" else span
                readings[j, d] = self._read(reader, int(plan.allocation[:, j, d].sum()), whole, own)
        return readings

    def _read(self, reader: Reader, carried: int, whole: Span, span: Span) -> Reading:
        """`carried` is the number of flows that the plan does not shed."""
        service, direction, took = reader.service, reader.direction, None
        sparse, start = service.sparse(direction), span[0]
        waits = [
            wait
            for wait in self._backoffs
            if (wait.service, wait.direction) == (service.name, direction)
            and wait.returned < whole[1]
            and wait.until > start
        ]
        if waits and carried:
            start = waits[-1].until
            level = float(service.flow_rate(direction)) * (carried - 0.5)
            way, since = (reader.index, DIRECTIONS.index(direction)), waits[-1].returned
            looking = max(since, whole[0]), whole[1]
            if not sparse and (back := reaches(self.gateway, self.rates, way, level, looking)):
                start = max(min(start, back + self.settings.warm_up), span[0])
                took = round(back - since, 3) if since >= whole[0] else None
        if not _long_enough((start, span[1])) and waits and carried:
            return replace(reader.by_rate(span), judged=False, backoff=took)
        if not sparse:
            return replace(reader.by_rate((start, span[1])), backoff=took)
        flows = carried if service.protocol == "tcp" else service.flows * service.running
        return reader.by_packets((start if whole[0] else 0, span[1]), flows)


def _longest(plans: list[tuple[float, Plan]], span: Span) -> Plan:
    """The one that was in force for most of a span."""
    edges = [min(max(time, span[0]), span[1]) for time, _ in plans] + [span[1]]
    return plans[max(range(len(plans)), key=lambda n: edges[n + 1] - edges[n])][1]


def _long_enough(span: Span) -> bool:
    return span[1] - span[0] >= SHORTEST_WINDOW * 0.9
