"""What each link can carry, and what a unit of a service takes of it."""

import numpy as np

from ...description.gateway import DIRECTIONS, Gateway, Uplink
from ...model.numbers import Floats
from ..schedule.spans import Span

RESOURCES = ("up", "down", "pps")


def usage(gateway: Gateway) -> Floats:
    """[link, service, direction of the unit, resource]. No change of the script's alters it."""
    found = np.zeros((len(gateway.uplinks), len(gateway.services), len(DIRECTIONS), len(RESOURCES)))
    for i, uplink in enumerate(gateway.uplinks):
        for j, service in enumerate(gateway.services):
            for direction in service.directions:
                takes = service.unit_takes(uplink, direction)
                found[i, j, DIRECTIONS.index(direction)] = [takes[r] for r in RESOURCES]
    return found


def real_mbit(uplink: Uplink, direction: str, span: Span) -> float:
    uplink = uplink.going(direction)
    trace = uplink.trace(direction)
    rate = trace.mean(*span) if trace else float(uplink.capacity(direction))
    return rate * float(uplink.derate) * (uplink.state == "up")
