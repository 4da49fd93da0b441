"""Each phase's tables."""

from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np

from ...model import exact
from ...model.network import problem_of
from ...model.numbers import Floats
from ...planning.explaining import failover
from ...planning.live.events import Moved
from ...planning.plan import Plan, gateway_plan
from ...solver.solution import Solution
from .. import result
from ..checks.shares import errors, margins
from ..evidence import Evidence
from ..findings import Finding
from ..packets.outages import recovery
from ..packets.round_trips import link_round_trip
from ..packets.rows import Fate, count
from ..packets.streams import Stream
from ..plans.referee import Referee
from ..prediction import best
from ..prediction.capacity import real_mbit
from ..prediction.cost import paid
from ..prediction.phase import Phase
from ..result import (
    Cost,
    Drops,
    LinkResult,
    ServiceResult,
    ShareResult,
    Summary,
    Verdict,
    percent,
    rounded,
    worst,
)
from ..schedule.capacity import BYTES_PER_MBIT
from ..schedule.spans import length, within
from ..schedule.stretches import last_deadline
from .totals import Losses, losses

_AN_INSTANT = 0.001  # seconds, for a mean where two changes were made at once
_ALL_OF_IT = 0.999  # of what was wanted: no bound is worth a solve that could add less
_DROPS = {
    "meter": [Fate.METER],
    "shed": [Fate.SHED],
    "packet_limit": [Fate.PACKET_LIMIT],
    "loss": [Fate.LOSS],
    "dead_link": [Fate.DEAD_LINK],
    "queue": [Fate.OWN_QUEUE],
    "link_queue": [Fate.LINK_QUEUE],
    "moved": [Fate.MOVED],
    "nat": [Fate.NAT],
    "refused": [Fate.REFUSED],
    "unexplained": [Fate.IN_THE_GATEWAY, Fate.IN_THE_LINK, Fate.PAST_THE_LINK],
}


class PhaseTables:
    def __init__(self, evidence: Evidence, phase: Phase) -> None:
        self._evidence, self._phase, self._period = evidence, phase, phase.period
        self._span = phase.span[0], max(phase.span[1], phase.span[0] + _AN_INSTANT)

    def phase(self, findings: list[tuple[Finding, str]], sia: Referee) -> result.Phase:
        """`findings` are those that fall into the phase, each with its sentence."""
        evidence, phase, period = self._evidence, self._phase, self._period
        services = list(map(self._service, evidence.demanded))
        links, cost, plan = self._links(), self._cost(), self._plan()
        verdicts = [finding.verdict for finding, _ in findings]
        verdicts += [row.verdict for row in services if row.judged]
        # A phase that is too short for its rates can fail on the rest all the same.
        judged = bool(verdicts) or any(each.not_judged for each in phase.readings.values())
        start, end = period.span
        moves = (e for e in evidence.recording.events if isinstance(e, Moved))
        return result.Phase(
            start=period.scripted[0],
            end=period.scripted[1],
            changes=tuple(map(str, period.changes)),
            window=(round(phase.span[0], 3), round(phase.span[1], 3)),
            judged=judged,
            verdict=worst(["pass", *verdicts]) if judged else "inconclusive",
            findings=tuple(text for _, text in findings),
            recovery_seconds=self._recovery(),
            moved_flows=sum(move.flows for move in moves if start <= move.time < end),
            plan=plan,
            several_plans=phase.several_plans,
            shares=tuple(row for stream in evidence.demanded for row in self._shares(stream)),
            services=tuple(services),
            links=tuple(links),
            cost=cost,
            summary=self._summary(services, links, cost, sia),
            broken_connections=sum(start <= time < end for time in evidence.recording.broken),
            notes=tuple(self._notes(plan, services)),
        )

    def _notes(self, plan: Plan, services: list[ServiceResult]) -> Iterator[str]:
        # What slows failover is the same under every plan, and is said once.
        slow = failover.notices(self._evidence.gateway)
        yield from (each for each in plan.notices if each not in slow)
        if self._period is self._evidence.script.periods[0]:
            yield from slow
        for stream, row in zip(self._evidence.demanded, services, strict=True):
            if why := self._phase.readings[stream.key].not_judged:
                yield f"{stream.name} is not compared with its prediction: {why}"
            if seconds := round(row.backoff_seconds or 0, 1):
                text = f"{stream.name} returned {seconds:.1f} s after its link did"
                yield f"{text}: TCP backs off while it is out"

    def _plan(self) -> Plan:
        if self._phase.claim is not None:
            return self._evidence.account.claims[self._phase.claim].plan
        gateway, plan = self._period.told, self._phase.plan
        solution = Solution(plan, exact.cost(problem_of(gateway), plan), Fraction(0), "referee", 0)
        return gateway_plan(gateway, solution, self._evidence.settings.policy)

    def _recovery(self) -> float | None:
        evidence, period = self._evidence, self._period
        if not period.span[0]:
            return 0.0
        running = [s for s in evidence.demanded if period.real.services[s.j].running]
        delivered = [each.delivered for each in self._phase.readings.values()]
        if running and not self._phase.prediction.delivered.any() and not np.any(delivered):
            return None
        due = last_deadline(evidence.script, evidence.failures, period)
        due = max(due, period.span[0] + evidence.script.announced)
        return recovery([stream.outages for stream in running], period.span, due)

    def _back_off(self, stream: Stream) -> float | None:
        """From the plan that gave TCP's flows a live link again, until they were back."""
        account, outages = self._evidence.account, stream.outages
        claims, units = (
            account.during(self._period.span),
            account.allocations[..., stream.j, stream.d],
        )
        live = [np.delete(units[n], list(account.claims[n].out)).sum() for n in claims]
        rises = np.flatnonzero(np.diff(live) > 0)
        if not stream.kind.is_waited_for or not len(rises):
            return None
        since, _ = account.spans[claims[rises[-1] + 1]]
        ends = outages.end[outages.during((since, since + _AN_INSTANT)) & outages.over]
        return round(float(ends.max()) - since, 3) if len(ends) else None

    def _verdicts(self, stream: Stream) -> list[Verdict]:
        """Of each share, and last of the total. They are of the comparison alone."""
        reading = self._phase.readings[stream.key]
        off = abs(errors(reading)) > margins(self._evidence, stream, reading)
        if reading.not_judged is not None:
            return ["inconclusive"] * len(off)
        return [reading.verdict if each else "pass" for each in off]

    def _figures(self, stream: Stream, predicted: float, measured: float) -> dict[str, Any]:
        return {
            "service": stream.service.name,
            "direction": stream.direction,
            "predicted_mbit": rounded(predicted),
            "measured_mbit": rounded(measured),
            "error_percent": percent((measured - predicted) / stream.kind.rate),
        }

    def _shares(self, stream: Stream) -> list[ShareResult]:
        reading = self._phase.readings[stream.key]
        links, verdicts = self._evidence.gateway.uplinks, self._verdicts(stream)
        columns = links, verdicts, reading.predicted, reading.delivered
        return [
            ShareResult(link=uplink.name, verdict=verdict, **self._figures(stream, *rates))
            for uplink, verdict, *rates in zip(*columns, strict=False)
        ]

    def _service(self, stream: Stream) -> ServiceResult:
        reading, rate = self._phase.readings[stream.key], stream.kind.rate
        rows, predicted = reading.rows, reading.predicted.sum()
        margin = margins(self._evidence, stream, reading)[-1]
        bounds = [rounded(max(predicted - margin, 0)), rounded(min(predicted + margin, rate))]
        dropped = np.bincount(rows["fate"], rows["weight"] * (rows["payload"] > 0), len(Fate))
        first, after = np.searchsorted(stream.rows["sent"], reading.span)
        trips = self._evidence.round_trips[stream.key][first:after]
        links = np.unique(rows["link"][~np.isnan(trips)])
        medians = [float(np.nanmedian(trips[rows["link"] == i])) * 1000 for i in links]
        lost = losses(stream, reading.span)
        return ServiceResult(
            protocol=stream.service.protocol,
            demand_mbit=rounded(rate * self._period.real.services[stream.j].running),
            sent_mbit=rounded(reading.sent),
            verdict=self._verdicts(stream)[-1],
            judged=reading.not_judged is None,
            has_a_link=not within(np.array(sum(reading.span) / 2), stream.without_a_link),
            backoff_seconds=self._back_off(stream),
            dropped=Drops(**{name: int(dropped[fates].sum()) for name, fates in _DROPS.items()}),
            rtt_ms=rounded(max(medians)) if medians else None,
            loss_percent=lost.percent if lost.sent else None,
            unshed_loss_percent=lost.unshed_percent if lost.sent else None,
            shed_percent=percent(min(lost.shed / rate / max(length(reading.span), _AN_INSTANT), 1)),
            predicted_range_mbit=bounds if reading.swing.any() else None,
            **self._figures(stream, predicted, reading.delivered.sum()),
        )

    def _links(self) -> list[LinkResult]:
        wires, span, found = self._evidence.wires, self._span, []
        for (i, d), wire in wires.items():
            uplink = self._period.real.uplinks[i]
            trip = link_round_trip(wires[i, 0], wires[i, 1], span, self._period.span)
            then, carried = wire.entered_in(span), float(np.ptp(wire.carried(np.array(span))))
            found.append(
                LinkResult(
                    link=uplink.name,
                    direction=wire.direction,
                    state=uplink.going(wire.direction).state,
                    capacity_mbit=float(uplink.capacity(wire.direction)),
                    predicted_wire_mbit=rounded(float(self._phase.prediction.wire[i, d])),
                    measured_wire_mbit=rounded(carried / BYTES_PER_MBIT / length(span)),
                    rtt_ms=rounded(trip * 1000) if trip and uplink.state == "up" else None,
                    queue_drops=count(then[then["fate"] == Fate.LINK_QUEUE]),
                    price=float(uplink.price(wire.direction)),
                    real_capacity_mbit=rounded(real_mbit(uplink, wire.direction, span)),
                )
            )
        return found

    def _by_stream(self, figure: str) -> Floats:
        """[link, service, direction]"""
        found = np.zeros(self._phase.prediction.planned.shape)
        for (j, d), reading in self._phase.readings.items():
            found[:, j, d] = getattr(reading, figure)
        return found

    def _cost(self) -> Cost:
        terms = self._period.real, self._phase.plan, self._phase.prediction.active
        packets = self._by_stream("frames")[:, :, 0].sum(axis=1)
        measured = paid(*terms, self._by_stream("delivered"), packets)
        return Cost(rounded(paid(*terms, self._by_stream("predicted"))), rounded(measured))

    def _summary(
        self, services: list[ServiceResult], links: list[LinkResult], cost: Cost, sia: Referee
    ) -> Summary:
        demand = sum(row.demand_mbit for row in services)
        delivered = sum(row.measured_mbit for row in services)
        timed = [(row.rtt_ms, row.measured_wire_mbit) for row in links if row.rtt_ms is not None]
        weight = sum(rate for _, rate in timed)
        least = best.best_cost(self._period.real, self._span, sia, self._phase.predictor)
        lost = Losses(
            sent=sum(row.sent_mbit for row in services),
            lost=sum(row.sent_mbit * (row.loss_percent or 0) for row in services) / 100,
            unshed=sum(row.sent_mbit * (row.unshed_loss_percent or 0) for row in services) / 100,
            shed=sum(row.demand_mbit * row.shed_percent for row in services) / 100,
        )
        return Summary(
            demand_mbit=rounded(demand),
            delivered_mbit=rounded(delivered),
            loss_percent=lost.percent,
            rtt_ms=rounded(sum(ms * rate for ms, rate in timed) / weight) if weight else None,
            cost=cost.measured,
            best_mbit=rounded(self._most_mbit(delivered)),
            best_cost=None if least is None else rounded(least),
            shed_percent=percent(lost.shed / demand) if demand else 0,
            unshed_loss_percent=lost.unshed_percent,
        )

    def _most_mbit(self, delivered: float) -> float:
        """Whole packets and lucky loss can put a measurement a hair above the bound on the mean.
        What was delivered could be delivered, so the bound then yields."""
        wanted = np.zeros(self._phase.prediction.planned.shape[1:])
        for stream in self._evidence.demanded:
            rate = stream.kind.rate * self._period.real.services[stream.j].running
            if stream.key in self._phase.predictor.observed:
                rate = min(rate, stream.asks([self._span]) / length(self._span))
            wanted[stream.key] = rate
        most = float(wanted.sum())
        if delivered < most * _ALL_OF_IT:
            most = best.most_mbit(self._period.real, self._span, self._evidence.usage, wanted)
        return max(delivered, most)
