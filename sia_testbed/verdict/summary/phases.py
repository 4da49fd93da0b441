"""Each phase's tables."""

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
        services, links, cost = (
            list(map(self._service, evidence.demanded)),
            self._links(),
            self._cost(),
        )
        verdicts = [each.verdict for each, _ in findings] + [
            row.verdict for row in services if row.judged
        ]
        # A phase that is too short for its rates can fail on the rest all the same.
        judged = bool(verdicts) or any(each.not_judged for each in phase.readings.values())
        plan, moves = self._plan(), (e for e in evidence.recording.events if isinstance(e, Moved))
        # What slows failover is the same under every plan, and is said once.
        slow = failover.notices(evidence.gateway)
        notes = [each for each in plan.notices if each not in slow] + list(slow) * (
            period is evidence.script.periods[0]
        )
        for stream, row in zip(evidence.demanded, services, strict=True):
            if why := phase.readings[stream.key].not_judged:
                notes.append(f"{stream.name} is not compared with its prediction: {why}")
            if seconds := round(row.backoff_seconds or 0, 1):
                notes.append(
                    f"{stream.name} returned {seconds:.1f} s after its link did: TCP backs off while it is out"
                )
        return result.Phase(
            start=period.scripted[0],
            end=period.scripted[1],
            changes=tuple(map(str, period.changes)),
            window=(round(phase.span[0], 3), round(phase.span[1], 3)),
            judged=judged,
            verdict=worst(["pass", *verdicts]) if judged else "inconclusive",
            findings=tuple(text for _, text in findings),
            recovery_seconds=self._recovery(),
            moved_flows=sum(
                move.flows for move in moves if period.span[0] <= move.time < period.span[1]
            ),
            plan=plan,
            several_plans=phase.several_plans,
            shares=tuple(row for stream in evidence.demanded for row in self._shares(stream)),
            services=tuple(services),
            links=tuple(links),
            cost=cost,
            summary=self._summary(services, links, cost, sia),
            broken_connections=int(
                within(np.array(evidence.recording.broken), [period.span]).sum()
            ),
            notes=tuple(notes),
        )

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
        if (
            running
            and not self._phase.prediction.delivered.any()
            and not any(r.delivered.any() for r in self._phase.readings.values())
        ):
            return None
        due = max(
            last_deadline(evidence.script, evidence.failures, period),
            period.span[0] + evidence.script.announced,
        )
        return recovery([stream.outages for stream in running], period.span, due)

    def _back_off(self, stream: Stream) -> float | None:
        """From the plan that gave TCP's flows a live link again, until they were back."""
        account, outages, (start, end) = self._evidence.account, stream.outages, self._period.span
        if not stream.kind.is_waited_for:
            return None
        claims = account.during((start, end))
        live = [
            np.delete(
                account.allocations[n, :, stream.j, stream.d], list(account.claims[n].out)
            ).sum()
            for n in claims
        ]
        if not (
            returns := [
                account.spans[n][0]
                for n, rise in zip(claims[1:], np.diff(live), strict=True)
                if rise > 0
            ]
        ):
            return None
        ends = outages.end[outages.during((returns[-1], returns[-1] + _AN_INSTANT)) & outages.over]
        return round(float(ends.max()) - returns[-1], 3) if len(ends) else None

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
        columns = (
            self._evidence.gateway.uplinks,
            self._verdicts(stream),
            reading.predicted,
            reading.delivered,
        )
        return [
            ShareResult(link=uplink.name, verdict=verdict, **self._figures(stream, *rates))
            for uplink, verdict, *rates in zip(*columns, strict=False)
        ]

    def _service(self, stream: Stream) -> ServiceResult:
        reading, rate = self._phase.readings[stream.key], stream.kind.rate
        rows, predicted, margin = (
            reading.rows,
            reading.predicted.sum(),
            margins(self._evidence, stream, reading)[-1],
        )
        dropped = np.bincount(rows["fate"], rows["weight"] * (rows["payload"] > 0), len(Fate))
        trips = self._evidence.round_trips[stream.key][
            slice(*np.searchsorted(stream.rows["sent"], reading.span))
        ]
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
            predicted_range_mbit=[
                rounded(max(predicted - margin, 0)),
                rounded(min(predicted + margin, rate)),
            ]
            if reading.swing.any()
            else None,
            **self._figures(stream, predicted, reading.delivered.sum()),
        )

    def _links(self) -> list[LinkResult]:
        wires, span, found = self._evidence.wires, self._span, []
        for (i, d), wire in wires.items():
            uplink = self._period.real.uplinks[i]
            trip = (
                link_round_trip(wires[i, 0], wires[i, 1], span, self._period.span)
                if uplink.state == "up"
                else None
            )
            then = wire.entered_in(span)
            found.append(
                LinkResult(
                    link=uplink.name,
                    direction=wire.direction,
                    state=uplink.going(wire.direction).state,
                    capacity_mbit=float(uplink.capacity(wire.direction)),
                    predicted_wire_mbit=rounded(self._phase.prediction.wire[i, d]),
                    measured_wire_mbit=rounded(
                        np.ptp(wire.carried(np.array(span))) / BYTES_PER_MBIT / length(span)
                    ),
                    rtt_ms=None if trip is None else rounded(trip * 1000),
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
        measured = paid(
            *terms, self._by_stream("delivered"), self._by_stream("frames")[:, :, 0].sum(axis=1)
        )
        return Cost(rounded(paid(*terms, self._by_stream("predicted"))), rounded(measured))

    def _summary(
        self, services: list[ServiceResult], links: list[LinkResult], cost: Cost, sia: Referee
    ) -> Summary:
        demand, delivered = (
            sum(row.demand_mbit for row in services),
            sum(row.measured_mbit for row in services),
        )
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
            asked = (
                stream.asks([self._span]) / length(self._span)
                if stream.key in self._phase.predictor.observed
                else np.inf
            )
            wanted[stream.key] = (
                min(stream.kind.rate, asked) * self._period.real.services[stream.j].running
            )
        if delivered >= wanted.sum() * _ALL_OF_IT:
            return max(delivered, float(wanted.sum()))
        return max(
            delivered, best.most_mbit(self._period.real, self._span, self._evidence.usage, wanted)
        )
