"""A phase's links, its cost and its summary."""

import statistics
from dataclasses import fields
from typing import Any

import numpy as np

from ..boundary.recording import Recording
from ..description.gateway import DIRECTIONS, Gateway
from ..model.network import FLOW_KINDS
from ..model.numbers import Floats
from ..planning.plan import Plan
from .causes import Evidence
from .prediction import Prediction
from .rates import Span
from .result import Cost, LinkResult, Phase, ServiceResult, Summary, percent, rounded

# A stray packet, such as a flow's first, does not activate a link.
_ACTIVE_PART_OF_A_FLOW = 0.05
_FIRST_PING_SECONDS = 1  # by which it may leave before the clock starts


def round_trips(
    gateway: Gateway, recording: Recording, span: Span, start: float
) -> list[float | None]:
    """Each link's median, in ms. A slow link's few pings are taken from the phase's `start` on."""
    found = []
    for uplink, pings in zip(gateway.uplinks, recording.round_trips, strict=True):
        trips = [ms for at, ms in pings if span[0] <= at <= span[1]]
        trips = trips or [
            ms for at, ms in pings if start - _FIRST_PING_SECONDS * (not start) <= at <= span[1]
        ]
        # A ping that left a dead link's phase may have been answered in the next.
        found.append(rounded(statistics.median(trips)) if trips and uplink.state == "up" else None)
    return found


def links(evidence: Evidence) -> list[LinkResult]:
    return [
        LinkResult(
            link=uplink.name,
            direction=direction,
            state=uplink.state,
            capacity_mbit=float(uplink.capacity(direction)),
            predicted_wire_mbit=rounded(evidence.prediction.wire[i, d]),
            measured_wire_mbit=rounded(evidence.window.delivered_wire[i, d]),
            rtt_ms=evidence.round_trips[i],
            queue_drops=int(evidence.window.queue_drops[i, d]),
            price=float(uplink.price(direction)),
        )
        for i, uplink in enumerate(evidence.gateway.uplinks)
        for d, direction in enumerate(DIRECTIONS)
    ]


def cost(evidence: Evidence, plan: Plan) -> Cost:
    gateway, prediction = evidence.gateway, evidence.prediction
    measured, packets = np.zeros(prediction.planned.shape), np.zeros(prediction.planned.shape)
    for (j, d), reading in evidence.readings.items():
        measured[:, j, d], packets[:, j, d] = reading.delivered, reading.packets
    paid = _paid(gateway, plan, prediction.active, measured, packets[:, :, 0])
    return Cost(predicted_cost(gateway, plan, prediction), paid)


def predicted_cost(gateway: Gateway, plan: Plan, prediction: Prediction) -> float:
    per_mbit = [
        [s.on_wire(uplink).frames / (s.packet * 8e-6) for s in gateway.services]
        for uplink in gateway.uplinks
    ]
    delivered = prediction.delivered
    return _paid(gateway, plan, prediction.active, delivered, delivered[:, :, 0] * per_mbit)


def _paid(
    gateway: Gateway, plan: Plan, planned: Floats, delivered: Floats, packets_up: Floats
) -> float:
    """Equation (1) on what is delivered. Buffers and named resources count as planned.

    `planned` is [link, service]: the part of the time for which the plans activate it.
    """
    flow = np.array([[float(s.flow_rate(d)) for d in DIRECTIONS] for s in gateway.services])
    paid = 0.0
    for i, uplink in enumerate(gateway.uplinks):
        flows, needs = plan.allocation[i, :, :FLOW_KINDS], plan.allocation[i, :, FLOW_KINDS:]
        amounts = {
            **dict(zip(DIRECTIONS, delivered[i].sum(axis=0), strict=True)),
            "pps": packets_up[i].sum(),
            "buffer": flows.sum(axis=1) @ [service.buffer for service in gateway.services],
            **dict(zip(gateway.named_resources, needs.sum(axis=0), strict=True)),
        }
        least = np.where(flows > 0, 0, flow * _ACTIVE_PART_OF_A_FLOW)
        active = ((delivered[i] > least) & (flow > 0)).any(axis=1) | needs.any(axis=1)
        paid += sum(float(uplink.price(resource)) * n for resource, n in amounts.items())
        paid += float(uplink.activation) * (active * np.where(planned[i], planned[i], 1)).sum()
    return rounded(paid)


def summary(
    services: list[ServiceResult],
    rows: list[LinkResult],
    paid: Cost,
    best: tuple[float, float] | None,
) -> Summary:
    sent, delivered = sum(s.sent_mbit for s in services), sum(s.measured_mbit for s in services)
    timed = [(row.rtt_ms, row.measured_wire_mbit) for row in rows if row.rtt_ms is not None]
    weight = sum(rate for _, rate in timed)
    return Summary(
        demand_mbit=rounded(sum(s.demand_mbit for s in services)),
        delivered_mbit=rounded(delivered),
        loss_percent=percent(max(1 - delivered / sent, 0) if sent else 0),
        rtt_ms=rounded(sum(ms * rate for ms, rate in timed) / weight) if weight else None,
        cost=paid.measured,
        best_mbit=rounded(best[0]) if best else None,
        best_cost=rounded(best[1]) if best else None,
    )


def overall(phases: list[Phase]) -> Summary:
    """The phases' summaries, by their length."""

    def mean(name: str) -> Any:
        known = [p for p in phases if getattr(p.summary, name) is not None]
        values = [getattr(p.summary, name) for p in known]
        weights = [p.end - p.start for p in known]
        return rounded(np.average(values, weights=weights)) if known else None

    return Summary(*(mean(field.name) for field in fields(Summary)))
