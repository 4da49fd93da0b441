"""Each phase's tables."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...description.gateway import DIRECTIONS
from ...planning.explaining import failover
from ..evidence import Evidence
from ..findings import Finding
from ..plans.referee import Referee
from ..prediction import best
from ..prediction.capacity import real_mbit
from ..prediction.cost import paid
from ..readings.counters import Way
from ..readings.recovery import recovery
from ..readings.round_trips import Pings, link_medians, pings_of
from ..result import (
    Cost,
    Drops,
    LinkResult,
    Phase,
    ServiceResult,
    ShareResult,
    Summary,
    Verdict,
    percent,
    rounded,
    worst,
)
from ..shares.comparison import Judged, predicted_range
from ..shares.phase import Observed
from ..windows.spans import length

_CARRYING = 0.01  # of a service's traffic: a stray packet does not make a link one of its own
_AN_INSTANT = 0.001  # seconds, for a trace's mean where two changes were made at once
_ALL_OF_IT = 0.999  # of what was wanted: no bound is worth a solve that could add less


@dataclass(frozen=True)
class PhaseTables:
    evidence: Evidence
    observed: Observed
    judged: dict[Way, Judged]
    findings: list[Finding]  # all that fall into the phase

    def phase(
        self, before: Observed | None, sia: Referee, said: list[str], notes: list[str]
    ) -> Phase:
        """`said` are the findings that are worth a sentence."""
        evidence, observed, period = self.evidence, self.observed, self.observed.period
        trips = self._medians(evidence.recording.round_trips)
        services = [self._service(way, trips) for way in evidence.ways]
        links, cost = self._links(trips), self._cost()
        # A phase that is too short for its rates can fail on the rest all the same.
        judged = any(row.judged for row in services) or bool(self.findings)
        verdict = worst(["pass", *(finding.verdict for finding in self.findings)])
        return Phase(
            start=period.scripted[0],
            end=period.scripted[1],
            changes=tuple(map(str, period.changes)),
            window=(round(observed.span[0], 3), round(observed.span[1], 3)),
            judged=judged,
            verdict=verdict if judged else "inconclusive",
            findings=tuple(said),
            recovery_seconds=self._recovery(before) if before else 0.0,
            moved_flows=evidence.account.moved_flows(period.span),
            plan=observed.plan,
            several_plans=evidence.plans.several(observed.span),
            shares=tuple(row for way in evidence.ways for row in self._shares(way)),
            services=tuple(services),
            links=tuple(links),
            cost=cost,
            summary=self._summary(services, links, cost, sia),
            broken_connections=sum(
                period.span[0] <= time < period.span[1] for time in evidence.recording.broken
            ),
            notes=(*self._plan_notices(first=not before), *notes),
        )

    def _plan_notices(self, *, first: bool) -> list[str]:
        """What slows failover is the same under every plan, and is said once."""
        slow = failover.notices(self.evidence.gateway)
        own = [notice for notice in self.observed.plan.notices if notice not in slow]
        return [*own, *slow] if first else own

    def _medians(self, by_link: Sequence[Pings]) -> list[float | None]:
        period = self.observed.period
        return link_medians(period.real, by_link, self.observed.span, period.span[0])

    def _recovery(self, before: Observed) -> float | None:
        real, observed = self.observed.period.real, self.observed
        was = before.course.over(before.span).delivered
        now = observed.course.over(observed.span).delivered
        return recovery(real, self.evidence.counters, was, now, observed.period.span)

    def _verdict(self, way: Way, link: int | None = None) -> Verdict:
        own = [
            finding.verdict
            for finding in self.findings
            if finding.way == way and (finding.in_all if link is None else link in finding.links)
        ]
        untold = self.judged[way].not_judged and not self.judged[way].by_the_second
        return worst(["inconclusive" if untold else "pass", *own])

    def _shares(self, way: Way) -> list[ShareResult]:
        evidence = self.evidence
        predicted, measured = self.observed.predicted(way), self.observed.readings[way].delivered
        return [
            ShareResult(
                service=evidence.service(way).name,
                link=uplink.name,
                direction=way.direction,
                predicted_mbit=rounded(predicted[i]),
                measured_mbit=rounded(measured[i]),
                error_percent=percent((measured[i] - predicted[i]) / evidence.demand(way)),
                verdict=self._verdict(way, i),
            )
            for i, uplink in enumerate(evidence.gateway.uplinks)
        ]

    def _service(self, way: Way, trips: list[float | None]) -> ServiceResult:
        evidence, observed, judged = self.evidence, self.observed, self.judged[way]
        service, reading = observed.period.real.services[way.j], observed.readings[way]
        predicted, measured = observed.predicted(way).sum(), reading.delivered.sum()
        if evidence.recording.service_trips:
            trips = self._medians(pings_of(evidence.recording, way.j))
        carrying = np.flatnonzero(reading.delivered > measured * _CARRYING).tolist()
        trip = max((ms for i in carrying if (ms := trips[i]) is not None), default=None)
        ledger, switch = evidence.ledgers[way], evidence.account.switch_drops(way, reading.span)
        sent, lost = (evidence.counters.rise(t, reading.span) for t in (ledger.sent, ledger.lost))
        own, shortfall = evidence.counters.own_queue(way), evidence.demand(way) - float(measured)
        shed = evidence.shedding[way].within(reading.span, reading.seconds, shortfall)
        return ServiceResult(
            service=service.name,
            direction=way.direction,
            protocol=service.protocol,
            demand_mbit=rounded(evidence.demand(way) if service.running else 0),
            sent_mbit=rounded(reading.sent),
            predicted_mbit=rounded(predicted),
            measured_mbit=rounded(measured),
            error_percent=percent((measured - predicted) / evidence.demand(way)),
            verdict=self._verdict(way),
            judged=not judged.not_judged or any(each.way == way for each in self.findings),
            backoff_seconds=backoff_seconds(evidence, observed, way),
            dropped=Drops(
                meter=switch["meter"] + switch["link_meter"],
                shed=switch["shed"],
                packet_limit=int(reading.link_drops["limit"].sum()),
                loss=int(reading.link_drops["loss"].sum()),
                dead_link=int(reading.link_drops["dead"].sum()),
                queue=int(evidence.counters.rise(own.drops, reading.span).sum()),
            ),
            rtt_ms=None if trip is None else rounded(trip),
            loss_percent=percent(float(np.clip(lost / sent, 0, 1))) if sent else None,
            predicted_range_mbit=[*map(rounded, predicted_range(evidence, observed, way) or ())]
            or None,
            shed_percent=percent(shed.rate / evidence.demand(way)),
            unshed_loss_percent=(
                percent(float(np.clip((lost - shed.dropped) / sent, 0, 1))) if sent else None
            ),
        )

    def _links(self, trips: list[float | None]) -> list[LinkResult]:
        counters, observed = self.evidence.counters, self.observed
        crossed = counters.slope(observed.span, varying=observed.varying)(counters.crossed)
        first, last = counters.between(observed.span)
        drops = counters.queue_drops[last] - counters.queue_drops[first]
        start, end = observed.span
        lasting = start, max(end, start + _AN_INSTANT)
        return [
            LinkResult(
                link=uplink.name,
                direction=direction,
                state=uplink.going(direction).state,
                capacity_mbit=float(uplink.capacity(direction)),
                predicted_wire_mbit=rounded(observed.prediction.wire[i, d]),
                measured_wire_mbit=rounded(crossed[i, d]),
                rtt_ms=None if (ms := trips[i]) is None else rounded(ms),
                queue_drops=int(drops[i, d]),
                price=float(uplink.price(direction)),
                real_capacity_mbit=rounded(real_mbit(uplink, direction, lasting)),
            )
            for i, uplink in enumerate(observed.period.real.uplinks)
            for d, direction in enumerate(DIRECTIONS)
        ]

    def _cost(self) -> Cost:
        observed, prediction = self.observed, self.observed.prediction
        measured, packets = np.zeros((2, *prediction.planned.shape))
        for (j, d), reading in observed.readings.items():
            measured[:, j, d], packets[:, j, d] = reading.delivered, reading.packets
        terms = observed.period.real, observed.plan, prediction.active
        predicted = paid(*terms, prediction.delivered)
        return Cost(rounded(predicted), rounded(paid(*terms, measured, packets[:, :, 0])))

    def _summary(
        self, services: list[ServiceResult], links: list[LinkResult], cost: Cost, sia: Referee
    ) -> Summary:
        observed = self.observed
        sent = sum(row.sent_mbit for row in services)
        delivered = sum(row.measured_mbit for row in services)
        timed = [(row.rtt_ms, row.measured_wire_mbit) for row in links if row.rtt_ms is not None]
        weight = sum(rate for _, rate in timed)
        least = best.best_cost(observed.period.real, observed.span, sia, observed.predictor)
        demand = sum(row.demand_mbit for row in services)
        shed = sum(row.demand_mbit * row.shed_percent for row in services)
        lost = sum(row.sent_mbit * (row.unshed_loss_percent or 0) for row in services)
        return Summary(
            demand_mbit=rounded(demand),
            delivered_mbit=rounded(delivered),
            loss_percent=percent(max(1 - delivered / sent, 0) if sent else 0),
            rtt_ms=rounded(sum(ms * rate for ms, rate in timed) / weight) if weight else None,
            cost=cost.measured,
            best_mbit=rounded(self._most_mbit(delivered)),
            best_cost=None if least is None else rounded(least),
            shed_percent=rounded(shed / demand) if demand else 0,
            unshed_loss_percent=rounded(lost / sent) if sent else 0,
        )

    def _most_mbit(self, delivered: float) -> float:
        """Whole packets and lucky loss can put a measurement a hair above the bound on the mean.
        What was delivered could be delivered, so the bound then yields."""
        evidence, observed = self.evidence, self.observed
        wanted = np.zeros(observed.prediction.planned.shape[1:])
        for way, reading in observed.readings.items():
            service = observed.period.real.services[way.j]
            wanted[way] = evidence.demand(way) if service.running else 0
            if service.command and way not in observed.predictor.starved:
                wanted[way] = min(wanted[way], reading.sent)
        if delivered >= wanted.sum() * _ALL_OF_IT or length(observed.span) <= 0:
            return max(delivered, float(wanted.sum()))
        bound = best.most_mbit(observed.period.real, observed.span, evidence.usage, wanted)
        return max(delivered, bound)


def backoff_seconds(evidence: Evidence, observed: Observed, way: Way) -> float | None:
    """From the plan that gave TCP's flows a live link again, until they were seen to be back."""
    back, (start, end) = observed.windows[way].back, observed.period.span
    claims = evidence.account.claims
    units = [np.delete(c.plan.allocation[:, way.j, way.d], list(c.out)).sum() for c in claims]
    returns = [
        claims[n].span[0]
        for n in range(1, len(claims))
        if units[n] > units[n - 1]
        and claims[n - 1].believed.services[way.j].running
        and start <= claims[n].span[0] < end
    ]
    return round(max(back - returns[-1], 0), 3) if returns and back is not None else None
