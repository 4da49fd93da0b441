"""One stretch between changes: predicted, measured and judged."""

import statistics

import numpy as np

from ..boundary.recording import Recording
from ..description.gateway import DIRECTIONS, Gateway
from ..errors import quoted
from ..model.network import FLOW_KINDS
from ..model.numbers import Floats
from ..planning.plan import Plan
from .causes import Evidence
from .prediction import Prediction, predict
from .rates import Window
from .result import Cost, LinkResult, ServiceResult, ShareResult, Summary, Verdict

# A stray packet, such as a flow's first, does not activate a link.
_ACTIVE_PART_OF_A_FLOW = 0.05


def rounded(value: float) -> float:
    return round(float(value), 6) + 0.0


def demands(gateway: Gateway) -> Floats:
    """[service, direction], as declared."""
    return np.array([[float(s.rate(d)) for d in DIRECTIONS] for s in gateway.services])


def expect(gateway: Gateway, plan: Plan, window: Window) -> Prediction:
    """A program's demand is a ceiling, so its shares are predicted as parts of what it sends."""
    activity = np.ones(window.sent.shape)
    planned = predict(gateway, plan, activity).planned.sum(axis=0)
    for j, service in enumerate(gateway.services):
        if service.command:
            # TCP sends again what its meter drops, so only what passed the meter was wanted.
            sent = window.offered[:, j].sum(axis=0) if service.protocol == "tcp" else window.sent[j]
            activity[j] = np.minimum(sent / np.maximum(planned[j], 1e-12), 1)
    return predict(gateway, plan, activity)


def compare(evidence: Evidence) -> tuple[list[ShareResult], list[ServiceResult], list[str]]:
    """Every share and service, and a finding for each service that is out of tolerance."""
    gateway, window = evidence.gateway, evidence.window
    shares, services, findings = [], [], []
    for j, d in zip(*np.nonzero(demands(gateway)), strict=True):
        service, direction = gateway.services[j], DIRECTIONS[d]
        demand = float(service.rate(direction))
        predicted, measured = evidence.prediction.delivered[:, j, d], window.delivered[:, j, d]
        errors = (measured - predicted) / demand
        off = np.flatnonzero(abs(errors) > evidence.tolerance).tolist()
        verdict: Verdict = "pass"
        if off or abs(errors.sum()) > evidence.tolerance:
            verdict, cause = evidence.blame(
                j, d, off or np.flatnonzero(predicted + measured).tolist()
            )
            i = int(abs(errors).argmax())
            where, was, due = f" on {quoted(gateway.uplinks[i].name)}", measured[i], predicted[i]
            if not off:
                where, was, due = "", measured.sum(), predicted.sum()
            findings.append(
                f"{quoted(service.name)} {direction}{where}: {was:.4g} Mbit/s measured, "
                f"{due:.4g} predicted: {cause}"
            )
        for i, uplink in enumerate(gateway.uplinks):
            numbers = rounded(predicted[i]), rounded(measured[i]), rounded(errors[i] * 100)
            own = verdict if i in off else "pass"
            shares.append(ShareResult(service.name, uplink.name, direction, *numbers, own))
        services.append(
            ServiceResult(
                service=service.name,
                direction=direction,
                protocol=service.protocol,
                demand_mbit=rounded(demand * service.running),
                sent_mbit=rounded(window.sent[j, d]),
                predicted_mbit=rounded(predicted.sum()),
                measured_mbit=rounded(measured.sum()),
                error_percent=rounded(errors.sum() * 100),
                verdict=verdict if abs(errors.sum()) > evidence.tolerance else "pass",
            )
        )
    return shares, services, findings


def links(evidence: Evidence, recording: Recording, span: tuple[float, float]) -> list[LinkResult]:
    rows = []
    for i, uplink in enumerate(evidence.gateway.uplinks):
        trips = [ms for at, ms in recording.round_trips[i] if span[0] <= at <= span[1]]
        for d, direction in enumerate(DIRECTIONS):
            rows.append(
                LinkResult(
                    link=uplink.name,
                    direction=direction,
                    state=uplink.state,
                    capacity_mbit=float(uplink.capacity(direction)),
                    predicted_wire_mbit=rounded(evidence.prediction.wire[i, d]),
                    measured_wire_mbit=rounded(evidence.window.delivered_wire[i, :, d].sum()),
                    rtt_ms=rounded(statistics.median(trips)) if trips else None,
                )
            )
    return rows


def cost(evidence: Evidence, plan: Plan) -> Cost:
    """Equation (1) on what is delivered. Buffers and named resources count as planned."""
    gateway, window = evidence.gateway, evidence.window
    demand = demands(gateway)
    flow = demand / np.array([[service.flows] for service in gateway.services])
    packet_mbit = np.array([service.packet * 8e-6 for service in gateway.services])

    def total(delivered: Floats, packets_up: Floats) -> float:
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
            active = ((delivered[i] > least) & (demand > 0)).any(axis=1) | needs.any(axis=1)
            paid += sum(float(uplink.price(resource)) * n for resource, n in amounts.items())
            paid += float(uplink.activation) * active.sum()
        return rounded(paid)

    predicted = evidence.prediction.delivered
    return Cost(
        total(predicted, predicted[:, :, 0] / packet_mbit),
        total(window.delivered, window.packets[:, :, 0]),
    )


def summary(services: list[ServiceResult], rows: list[LinkResult], paid: Cost) -> Summary:
    sent, delivered = sum(s.sent_mbit for s in services), sum(s.measured_mbit for s in services)
    timed = [(row.rtt_ms, row.measured_wire_mbit) for row in rows if row.rtt_ms is not None]
    weight = sum(rate for _, rate in timed)
    return Summary(
        demand_mbit=rounded(sum(s.demand_mbit for s in services)),
        delivered_mbit=rounded(delivered),
        loss_percent=rounded(max(1 - delivered / sent, 0) * 100 if sent else 0),
        rtt_ms=rounded(sum(ms * rate for ms, rate in timed) / weight) if weight else None,
        cost=paid.measured,
    )
