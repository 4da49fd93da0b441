"""What a plan should deliver, from the links as they are declared."""

from dataclasses import dataclass

import numpy as np

from ..description.gateway import DIRECTIONS, Gateway
from ..model.network import FLOW_KINDS, flow_usage
from ..model.numbers import Floats
from ..planning.plan import Plan


@dataclass(frozen=True)
class Prediction:
    planned: Floats  # [link, service, direction]: payload Mbit/s that enter the link
    delivered: Floats  # the same, past it
    wire: Floats  # [link, direction]: the load on the wire
    overloaded: set[int]  # links that the plan asks too much of, as a rival's may


def predict(gateway: Gateway, plan: Plan, activity: Floats) -> Prediction:
    """`activity` [service, direction] is the part of its planned rate that a service sends."""
    flows = plan.allocation[:, :, :FLOW_KINDS] * activity
    each = np.array([[float(s.flow_rate(d)) for d in DIRECTIONS] for s in gateway.services])
    through = np.ones(flows.shape)
    wire = np.zeros((len(gateway.uplinks), len(DIRECTIONS)))
    tcp = np.array([service.protocol == "tcp" for service in gateway.services])
    for i, uplink in enumerate(gateway.uplinks):
        usage = [[flow_usage(s, d, uplink) for d in DIRECTIONS] for s in gateway.services]
        for resource, kind in (("pps", 0), ("up", 0), ("down", 1)):
            takes = np.array([[float(u[resource]) for u in row] for row in usage])
            load = (takes * flows[i] * through[i])[:, kind]
            room = float(getattr(uplink, resource) or np.inf)
            # On an overloaded link UDP loses in proportion, and TCP yields to it.
            for group in (~tcp, tcp):
                if load[group].sum() > room * (1 + 1e-9):
                    through[i, group, kind] *= room / load[group].sum()
                room = max(room - load[group].sum(), 0)
            if resource != "pps":
                total = (takes * flows[i] * through[i]).sum()
                wire[i, kind] = min(total, float(uplink.capacity(resource)))
    kept = np.array([1 - float(uplink.loss) for uplink in gateway.uplinks])
    overloaded = set(np.flatnonzero((through < 1).any(axis=(1, 2))).tolist())
    planned = flows * each
    return Prediction(
        planned, planned * through * kept[:, None, None], wire * kept[:, None], overloaded
    )
