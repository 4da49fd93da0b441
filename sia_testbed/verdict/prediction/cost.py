"""Equation (1) of the paper, on rates that were predicted or measured."""

import numpy as np

from ...description.gateway import DIRECTIONS, Gateway
from ...model.network import FLOW_KINDS
from ...model.numbers import Floats, Ints
from ..schedule.capacity import BYTES_PER_MBIT

_ACTIVE_PART_OF_A_FLOW = 0.05  # a stray packet, such as a flow's first, does not activate a link


def paid(
    gateway: Gateway,
    allocation: Ints,
    active: Floats,
    delivered: Floats,
    frames: Floats | None = None,
) -> float:
    """For the Mbit/s that are `delivered`, which is [link, service, direction].

    `active` is [link, service]: the part of the time for which the plans activate a link. `frames`
    is [link]: those a second up, by default in the services' declared sizes. Buffers and named
    resources count as planned.
    """
    services = gateway.services
    flow = np.array([[float(s.flow_rate(d)) for d in DIRECTIONS] for s in services])
    per_flow = np.array([[service.units_per_flow] for service in services])
    total = 0.0
    for i, uplink in enumerate(gateway.uplinks):
        flows, needs = allocation[i, :, :FLOW_KINDS] / per_flow, allocation[i, :, FLOW_KINDS:]
        frames_per_mbit = [s.on_wire(uplink).frames * BYTES_PER_MBIT / s.packet for s in services]
        amounts = {
            **dict(zip(DIRECTIONS, delivered[i].sum(axis=0), strict=True)),
            "pps": delivered[i, :, 0] @ frames_per_mbit if frames is None else frames[i],
            "buffer": flows.sum(axis=1) @ [service.buffer for service in services],
            **dict(zip(gateway.named_resources, needs.sum(axis=0), strict=True)),
        }
        least = np.where(flows > 0, 0, flow * _ACTIVE_PART_OF_A_FLOW)
        used = ((delivered[i] > least) & (flow > 0)).any(axis=1) | needs.any(axis=1)
        total += sum(float(uplink.price(resource)) * n for resource, n in amounts.items())
        total += float(uplink.activation) * (used * np.where(active[i], active[i], 1)).sum()
    return float(total)
