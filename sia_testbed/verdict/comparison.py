"""Each service's shares beside their prediction."""

from dataclasses import dataclass, field

import numpy as np

from ..description.gateway import DIRECTIONS, MTU
from ..description.units import rate_text
from ..errors import quoted
from ..model.numbers import Floats
from . import timing
from .causes import Evidence, Miss
from .result import Drops, ServiceResult, ShareResult, Verdict, percent, rounded

# Random loss may stray this many standard deviations from its mean before the link is doubted.
_CHANCE = 4


@dataclass
class Comparison:
    shares: list[ShareResult] = field(default_factory=list)
    services: list[ServiceResult] = field(default_factory=list)
    verdicts: list[Verdict] = field(default_factory=list)  # of the services that could be judged
    findings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def compare(evidence: Evidence) -> Comparison:
    found = Comparison()
    for j, d in evidence.readings:
        _add(found, evidence, j, d)
    return found


def _add(found: Comparison, evidence: Evidence, j: int, d: int) -> None:
    gateway, reading = evidence.gateway, evidence.readings[j, d]
    service, direction = gateway.services[j], DIRECTIONS[d]
    who, demand = f"{quoted(service.name)} {direction}", float(service.rate(direction))
    predicted, measured = evidence.prediction.delivered[:, j, d], reading.delivered
    errors, margin = measured - predicted, evidence.settings.tolerance * demand
    fair = errors - _luck(evidence, j, d)
    slack = reading.slack * (np.count_nonzero(predicted) > 1) * (predicted > 0)
    off = np.flatnonzero(np.minimum(abs(errors), abs(fair)) > margin + slack).tolist()
    total_off = min(abs(errors.sum()), abs(fair.sum())) > margin + reading.slack
    verdict: Verdict = "pass"
    if not reading.judged:
        verdict, off, total_off = "inconclusive", list(range(len(errors))), True
        found.notes.append(f"{who} is not judged: {_why_not(evidence, j, d)}")
    elif off or total_off:
        links = off if off and not total_off else np.flatnonzero(predicted + measured).tolist()
        verdict, cause = Miss(evidence, j, d, links).blame()
        i = int(abs(errors).argmax())
        where, was, due = f" on {quoted(gateway.uplinks[i].name)}", measured[i], predicted[i]
        if not off:
            where, was, due = "", measured.sum(), predicted.sum()
        figures = f"{rate_text(was, demand)} measured, {rate_text(due, demand)} predicted"
        found.findings.append(f"{who}{where}: {figures}: {cause}")
    elif max(abs(errors).max(), abs(errors.sum())) > margin:
        lost = int(reading.link_drops["loss"].sum())
        if reading.lost.any() and not measured.any():
            verdict, total_off = "inconclusive", True
            found.findings.append(f"{who}: all its packets were lost by chance; raise --duration")
        elif abs(errors - fair).any():
            found.notes.append(f"{who} is off by chance alone: random loss took {lost:,} packets")
        else:
            found.notes.append(f"{who} is off only because packets are whole")
    if reading.judged:
        found.verdicts.append(verdict)
    if reading.backoff is not None:
        found.notes.append(
            f"{who} returned {reading.backoff:.1f} s after its link did: TCP backs off while it is "
            "out, and that time is not judged"
        )
    for i, uplink in enumerate(gateway.uplinks):
        numbers = rounded(predicted[i]), rounded(measured[i]), percent(errors[i] / demand)
        own = verdict if i in off else "pass"
        found.shares.append(ShareResult(service.name, uplink.name, direction, *numbers, own))
    found.services.append(
        ServiceResult(
            service=service.name,
            direction=direction,
            protocol=service.protocol,
            demand_mbit=rounded(demand * service.running),
            sent_mbit=rounded(reading.sent),
            predicted_mbit=rounded(predicted.sum()),
            measured_mbit=rounded(measured.sum()),
            error_percent=percent(errors.sum() / demand),
            verdict=verdict if total_off else "pass",
            judged=reading.judged,
            backoff_seconds=reading.backoff,
            dropped=Drops(
                meter=reading.switch_drops["meter"] + reading.switch_drops["link_meter"],
                shed=reading.switch_drops["shed"],
                packet_limit=int(reading.link_drops["limit"].sum()),
                loss=int(reading.link_drops["loss"].sum()),
                dead_link=int(reading.link_drops["dead"].sum()),
            ),
        )
    )


def _luck(evidence: Evidence, j: int, d: int) -> Floats:
    """By link: how much less than its mean the random loss took, as far as chance can explain."""
    reading, odds = evidence.readings[j, d], 1 - evidence.prediction.survival[:, j, d]
    arrived = reading.delivered + reading.lost
    size = evidence.gateway.services[j].packet
    if evidence.gateway.services[j].command:
        size = max(size, max(reading.fragmented, default=0) * MTU)
    packet = size * 8e-6 / reading.seconds
    most = _CHANCE * np.sqrt(arrived * packet * odds * (1 - odds)) + packet * (odds > 0)
    return np.clip(arrived * odds - reading.lost, -most, most)


def _why_not(evidence: Evidence, j: int, d: int) -> str:
    service = evidence.gateway.services[j]
    if service.sparse(DIRECTIONS[d]):
        return timing.too_sparse(evidence.gateway, service)
    return "TCP may still be backing off after its outage; raise --duration"
