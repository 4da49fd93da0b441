"""Equation (1) of the paper, on rates that were predicted or measured."""

import numpy as np

from ...description.gateway import DIRECTIONS, Gateway
from ...model.network import FLOW_KINDS
from ...model.numbers import Floats
from ...planning.plan import Plan
from ..readings.counters import MBIT_PER_BYTE

_ACTIVE_PART_OF_A_FLOW = 0.05  # a stray packet, such as a flow's first, does not activate a link


def packets_up(gateway: Gateway, delivered: Floats) -> Floats:
    """[link, service]: the packets a second of so much payload, in its declared size."""
    per_mbit = [
        [s.on_wire(uplink).frames / (s.packet * MBIT_PER_BYTE) for s in gateway.services]
        for uplink in gateway.uplinks
    ]
    return np.asarray(delivered[:, :, 0] * per_mbit)


def paid(
    gateway: Gateway, plan: Plan, planned: Floats, delivered: Floats, packets: Floats | None = None
) -> float:
    """For what is delivered, in `packets` up. Buffers and named resources count as planned.

    `planned` is [link, service]: the part of the time for which the plans activate it.
    """
    packets = packets_up(gateway, delivered) if packets is None else packets
    flow = np.array([[float(s.flow_rate(d)) for d in DIRECTIONS] for s in gateway.services])
    per_flow = np.array([[service.units_per_flow] for service in gateway.services])
    total = 0.0
    for i, uplink in enumerate(gateway.uplinks):
        units, needs = plan.allocation[i, :, :FLOW_KINDS], plan.allocation[i, :, FLOW_KINDS:]
        flows = units / per_flow
        amounts = {
            **dict(zip(DIRECTIONS, delivered[i].sum(axis=0), strict=True)),
            "pps": packets[i].sum(),
            "buffer": flows.sum(axis=1) @ [service.buffer for service in gateway.services],
            **dict(zip(gateway.named_resources, needs.sum(axis=0), strict=True)),
        }
        least = np.where(flows > 0, 0, flow * _ACTIVE_PART_OF_A_FLOW)
        active = ((delivered[i] > least) & (flow > 0)).any(axis=1) | needs.any(axis=1)
        total += sum(float(uplink.price(resource)) * n for resource, n in amounts.items())
        total += float(uplink.activation) * (active * np.where(planned[i], planned[i], 1)).sum()
    return float(total)
