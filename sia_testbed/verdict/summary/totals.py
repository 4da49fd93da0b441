"""The figures of the run as a whole."""

from dataclasses import fields
from typing import Any

import numpy as np

from ..evidence import Evidence
from ..readings.counters import Way
from ..readings.receipts import agrees
from ..readings.reordering import longest_stall, wait_ms
from ..result import Phase, ReceiverResult, ServiceRun, Summary, WholeRun, percent, rounded
from ..windows.spans import length

_QUIET = 0.25  # of its rate: a program that sends less has hardly tried its share
_NOISE = 1e-4  # of a rate, from rounding it


def overall(phases: list[Phase]) -> Summary:
    """The phases' summaries, by their length."""

    def mean(name: str) -> Any:
        known = [p for p in phases if getattr(p.summary, name) is not None]
        values = [getattr(p.summary, name) for p in known]
        weights = [p.end - p.start for p in known]
        return rounded(np.average(values, weights=weights)) if known else None

    return Summary(*(mean(field.name) for field in fields(Summary)))


def whole_run(evidence: Evidence, phases: list[Phase]) -> WholeRun:
    rows = [_service_run(evidence, way) for way in evidence.ways]
    quiet = (way for way in evidence.ways if _quiet(evidence, way))
    lossy = (way for n, way in enumerate(evidence.ways) if _predicted_loss(evidence, phases, n))
    failed = {program.service for program in evidence.recording.failed_programs}
    return WholeRun(
        demand_mbit=rounded(sum(row.demand_mbit for row in rows)),
        delivered_mbit=rounded(sum(row.delivered_mbit for row in rows)),
        services=rows,
        quiet_programs=list(dict.fromkeys(evidence.service(way).name for way in quiet)),
        predicted_loss=list(dict.fromkeys(evidence.service(way).name for way in lossy)),
        failed_programs=[evidence.gateway.services[j].name for j in sorted(failed)],
    )


def _service_run(evidence: Evidence, way: Way) -> ServiceRun:
    got = evidence.got[way]
    stall = longest_stall(evidence.recording, way, got.outages)
    return ServiceRun(
        service=evidence.service(way).name,
        direction=way.direction,
        demand_mbit=rounded(got.demand),
        sent_mbit=rounded(got.sent),
        delivered_mbit=rounded(got.delivered),
        loss_percent=percent(got.loss),
        shed_percent=percent(got.shed / got.demand) if got.demand else 0,
        rtt_p95_ms=rounded(got.trip.ms) if got.trip else None,
        longest_outage_seconds=round(length(got.longest_outage), 3),
        unshed_loss_percent=percent(got.unshed_loss),
        reordering_median_ms=wait_ms(evidence.recording, way, 0.5),
        reordering_p95_ms=wait_ms(evidence.recording, way, 0.95),
        longest_stall_seconds=None if stall is None else round(stall, 3),
    )


def _quiet(evidence: Evidence, way: Way) -> bool:
    got = evidence.got[way]
    return bool(evidence.service(way).command) and got.sent < _QUIET * (got.demand - got.shed)


def _predicted_loss(evidence: Evidence, phases: list[Phase], n: int) -> bool:
    """Whether the nth way would have failed, had it been held to all that it asked or sent."""
    way = evidence.ways[n]
    got = evidence.got[way]
    lost = evidence.even(way) and got.loss > evidence.tolerance
    tried = min(got.demand, got.sent + got.shed) if evidence.service(way).command else got.demand
    if lost or got.shed > evidence.tolerance * tried:
        return True
    for row in (phase.services[n] for phase in phases if phase.services[n].judged):
        wanted = row.demand_mbit
        if evidence.service(way).command:
            wanted = min(wanted, row.sent_mbit)
        short = row.measured_mbit < wanted - evidence.tolerance * row.demand_mbit
        if short and row.predicted_mbit < wanted * (1 - _NOISE):
            return True
    return False


def receivers(evidence: Evidence) -> list[ReceiverResult]:
    return [
        ReceiverResult(
            service=evidence.gateway.services[receipt.service].name,
            direction=receipt.direction,
            received_bytes=receipt.received or 0,
            link_bytes=[receipt.least, receipt.most],
            agrees=agrees(evidence.gateway, receipt, evidence.tolerance),
        )
        for receipt in evidence.recording.receipts
    ]
